//! What sort of device it is, and how it is set up. A remedy takes its names and numbers from here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum DeviceClass {
    Nvme,
    Ssd,
    HardDisk,
    /// Virtual or networked.
    Virtual,
    /// It may be any of the others.
    #[default]
    Unknown,
}

impl DeviceClass {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// A filesystem on the device, or on one that is built from it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mounted {
    /// `None` where paths are left out.
    pub point: Option<Arc<str>>,
    pub filesystem: Arc<str>,
    /// Whether it discards what is deleted.
    pub discards: bool,
}

/// It is known only for epochs in which the device did something.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    /// The kernel's name for the whole disk, and its `major:minor`.
    pub disk: Arc<str>,
    pub disk_number: Arc<str>,
    pub is_partition: bool,
    pub class: DeviceClass,
    /// What the class was told from.
    pub class_sign: Arc<str>,
    pub scheduler: Option<Arc<str>>,
    pub readahead_bytes: Option<u64>,
    /// Whether the host's cgroups have `io.max`.
    pub takes_limits: bool,
    /// Of several, one that discards.
    pub mounted: Option<Mounted>,
}

impl Measured for Setup {
    fn add(&mut self, later: &Self) {
        *self = later.clone();
    }

    fn hide_paths(&mut self) {
        if let Some(mounted) = &mut self.mounted {
            mounted.point = None;
        }
    }
}
