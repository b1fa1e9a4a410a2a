//! The measures that a kernel may be unable to give. Vendors backport, so its version says nothing about that.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    DeviceTime,
    QueueTime,
    Requeues,
    MappedDevices,
    MappedDeviceTime,
    Files,
    Processes,
    Tenants,
}

/// A measure, and the hook or the field that this kernel does not have for it.
#[derive(Clone, Copy, Debug)]
pub struct Lack {
    pub measure: Measure,
    pub missing: &'static str,
}

/// The tracepoints that only some measures need.
pub(super) const OPTIONAL_HOOKS: [(&str, Measure); 5] = [
    ("block_rq_issue", Measure::DeviceTime),
    ("block_rq_requeue", Measure::Requeues),
    ("block_bio_queue", Measure::MappedDevices),
    ("block_bio_queue", Measure::Processes),
    ("block_bio_complete", Measure::MappedDeviceTime),
];

impl std::fmt::Display for Lack {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let loss = match self.measure {
            Measure::DeviceTime => "requests have no latency",
            Measure::QueueTime => "requests have no queue time",
            Measure::Requeues => "a request that the driver hands back may count as lost",
            Measure::MappedDevices => {
                "LVM, md and other mapped devices cannot be watched, only the disks below them"
            }
            Measure::MappedDeviceTime => "mapped devices have no latency",
            Measure::Files => "files cannot be named",
            Measure::Processes => "processes cannot be named",
            Measure::Tenants => "tenants cannot be told apart",
        };
        write!(formatter, "{loss}, since this kernel has no {}", self.missing)
    }
}
