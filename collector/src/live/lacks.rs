//! The measures that a kernel may be unable to give. Vendors backport, so its version says nothing about that.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ability {
    DeviceTime,
    QueueTime,
    Requeues,
    MappedDevices,
    MappedDeviceTime,
    Files,
    Processes,
    Tenants,
    Waits,
    Syncs,
    /// Syncs on other filesystems than these.
    SyncsBeyond(&'static str),
    Writeback,
}

/// A measure, and the hook or the field that this kernel does not have for it.
#[derive(Clone, Copy, Debug)]
pub struct Lack {
    pub measure: Ability,
    pub missing: &'static str,
}

impl std::fmt::Display for Lack {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let loss = match self.measure {
            Ability::DeviceTime => "requests have no latency",
            Ability::QueueTime => "requests have no queue time",
            Ability::Requeues => "a request that the driver hands back may count as lost",
            Ability::MappedDevices => {
                "LVM, md and other mapped devices cannot be watched, only the disks below them"
            }
            Ability::MappedDeviceTime => "mapped devices have no latency",
            Ability::Files => "files cannot be named",
            Ability::Processes => "processes cannot be named",
            Ability::Tenants => "tenants cannot be told apart",
            Ability::Waits => "who waits cannot be told",
            Ability::Syncs => "syncs cannot be timed",
            Ability::SyncsBeyond(timed) => &format!("syncs can be timed only on {timed}"),
            Ability::Writeback => "writeback is credited to the kernel's workers",
        };
        write!(formatter, "{loss}, since this kernel has no {}", self.missing)
    }
}
