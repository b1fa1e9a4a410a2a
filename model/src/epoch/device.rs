//! The device that an epoch is about, and where its data came from.

use crate::units::Bytes;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, strum::IntoStaticStr, strum::EnumString,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Origin {
    #[default]
    Live,
    /// A trace that also tells of flushes and discards.
    KernelTrace,
    /// A trace of reads and writes alone.
    RequestTrace,
    Demo,
}

impl Origin {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn is_trace(self) -> bool {
        matches!(self, Self::KernelTrace | Self::RequestTrace)
    }

    /// Whether the source can tell flushes, discards and errors. If not, they are unknown rather than zero.
    pub fn sees_events(self) -> bool {
        self != Self::RequestTrace
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Device {
    pub host: String,
    /// The name that people know: `sda`, or `vg-lv` for a mapped device.
    pub name: String,
    /// The kernel's name, where that differs: `dm-3`.
    pub alias: Option<String>,
    /// What survives a reboot: a WWID, a serial number, a UUID or a backing file.
    pub identity: Option<String>,
    pub capacity: Bytes,
    /// False where the highest offset of a trace stands in for the capacity.
    pub capacity_known: bool,
    pub origin: Origin,
}

impl Device {
    /// The same device, though it may have grown.
    pub fn is(&self, other: &Self) -> bool {
        self.name == other.name && self.identity == other.identity && self.host == other.host
    }
}
