//! What all measures have in common, and the records that hold a list of them.

use super::Direction;

/// One thing that a sampler finds out about some time.
pub trait Measured: Clone + Default {
    /// Makes it stand for the time of `later` too.
    fn add(&mut self, later: &Self);

    /// Drops what it says about requests of one direction.
    fn forget(&mut self, _direction: Direction) {}

    /// Drops the paths of files.
    fn hide_paths(&mut self) {}

    /// The bytes of memory that it holds beyond its own size.
    fn weight(&self) -> usize {
        0
    }
}

/// Declares a record with a field for each measure, which is `None` where that was not measured.
///
/// A method of the field's name gives an empty measure in that case, for readers that only add things up.
macro_rules! measures {
    ($(#[$about:meta])* pub struct $record:ident { $($(#[$doc:meta])* $name:ident: $measure:ty,)+ }) => {
        $(#[$about])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct $record {
            $(
                $(#[$doc])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $name: Option<$measure>,
            )+
        }

        impl $record {
            $(
                pub fn $name(&self) -> &$measure {
                    static EMPTY: std::sync::LazyLock<$measure> = std::sync::LazyLock::new(Default::default);
                    self.$name.as_ref().unwrap_or_else(|| &EMPTY)
                }
            )+

            pub fn add(&mut self, later: &Self) {
                $(match (&mut self.$name, &later.$name) {
                    (Some(sum), Some(more)) => $crate::epoch::Measured::add(sum, more),
                    (None, Some(more)) => self.$name = Some(more.clone()),
                    (_, None) => {}
                })+
            }

            pub fn forget(&mut self, direction: $crate::epoch::Direction) {
                $(if let Some(measure) = &mut self.$name {
                    $crate::epoch::Measured::forget(measure, direction);
                })+
            }

            pub fn hide_paths(&mut self) {
                $(if let Some(measure) = &mut self.$name {
                    $crate::epoch::Measured::hide_paths(measure);
                })+
            }

            pub fn weight(&self) -> usize {
                0 $(+ self.$name.as_ref().map_or(0, $crate::epoch::Measured::weight))+
            }
        }
    };
}

pub(super) use measures;
