//! Tells a device's class and settings from sysfs. It never asks the device itself.

use std::sync::LazyLock;

use blkheat_model::epoch::{DeviceClass, Mounted, Setup};

use super::Block;
use super::blocks::read_line;
use super::mount_points::{MountPoint, MountPoints};

/// Parts of the models that hypervisors and clouds give their disks.
const VIRTUAL_MODELS: [&str; 8] = [
    "QEMU",
    "Amazon Elastic Block Store",
    "nvme_card-pd",
    "PersistentDisk",
    "MSFT NVMe",
    "Virtual",
    "VMware",
    "VBOX",
];
/// Parts of the paths of devices behind iSCSI and Fibre Channel.
const NETWORK_PATHS: [&str; 2] = ["/session", "/rport-"];

static IS_IN_A_GUEST: LazyLock<bool> = LazyLock::new(|| {
    let cpus = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    cpus.contains(" hypervisor") || read_line("/sys/hypervisor/type").is_some()
});

/// What sysfs says of a disk.
#[derive(Default)]
struct Signs {
    name: String,
    path: String,
    model: String,
    transport: Option<String>,
    rotates: bool,
    is_in_a_guest: bool,
}

/// The class, and what it was told from. Where that is not sure, the class is the more lenient.
fn classify(signs: &Signs) -> (DeviceClass, &'static str) {
    let is_networked = signs.transport.as_deref().is_some_and(|transport| transport != "pcie")
        || NETWORK_PATHS.iter().any(|part| signs.path.contains(part));
    let is_virtual =
        signs.is_in_a_guest || VIRTUAL_MODELS.iter().any(|model| signs.model.contains(model));
    let is_nvme = signs.name.starts_with("nvme");
    if signs.name.starts_with("loop") {
        (DeviceClass::Unknown, "a loop device can lie on anything")
    } else if signs.path.contains("/usb") || signs.name.starts_with("mmcblk") {
        (DeviceClass::Unknown, "sticks and cards come in all speeds")
    } else if signs.rotates && (is_virtual || is_networked) {
        (DeviceClass::Unknown, "it is virtual or networked, and may lie on hard disks")
    } else if is_networked {
        (DeviceClass::Virtual, "it is reached over a network")
    } else if is_virtual {
        (
            DeviceClass::Virtual,
            "a hypervisor provides it, and it says that it does not rotate",
        )
    } else if is_nvme {
        (DeviceClass::Nvme, "it is an NVMe drive in this machine")
    } else if !signs.name.starts_with("sd") {
        (DeviceClass::Unknown, "its driver does not tell")
    } else if signs.rotates {
        (DeviceClass::HardDisk, "it says that it rotates")
    } else {
        (DeviceClass::Ssd, "it says that it does not rotate")
    }
}

/// The word in brackets, as in `none [mq-deadline] bfq`.
fn chosen(choices: &str) -> &str {
    choices.split(['[', ']']).nth(1).unwrap_or(choices)
}

impl Block {
    fn mounts_at_or_above<'a>(&self, mounts: &'a MountPoints) -> Vec<&'a MountPoint> {
        let mut found = Vec::from_iter(mounts.on(self));
        for upper in [self.partitions(), self.holders()].concat() {
            found.extend(upper.mounts_at_or_above(mounts));
        }
        found
    }

    pub(crate) fn setup(&self, mounts: &MountPoints, takes_limits: bool) -> Setup {
        let disk = self.disk();
        let (class, sign) = classify(&Signs {
            name: disk.kernel_name(),
            path: disk.folder().to_string_lossy().into_owned(),
            model: disk.text("device/model").unwrap_or_default(),
            // A multipath head has its controllers below its subsystem, and each may be far away.
            transport: disk.controller().and_then(|folder| read_line(folder.join("transport"))),
            rotates: disk.number_in("queue/rotational") == Some(1),
            is_in_a_guest: *IS_IN_A_GUEST,
        });
        let mount = self.mounts_at_or_above(mounts).into_iter().min_by_key(|mount| !mount.discards);
        Setup {
            disk: disk.kernel_name().into(),
            disk_number: disk.number().unwrap_or_default().into(),
            is_partition: disk != *self,
            class,
            class_sign: sign.into(),
            scheduler: disk.text("queue/scheduler").map(|choices| chosen(&choices).into()),
            readahead_bytes: disk
                .number_in("queue/read_ahead_kb")
                .map(|kibibytes| kibibytes.saturating_mul(1024)),
            takes_limits,
            mounted: mount.map(|mount| Mounted {
                point: Some(
                    if mount.point.is_empty() {
                        "/"
                    } else {
                        &mount.point
                    }
                    .into(),
                ),
                filesystem: mount.kind.as_str().into(),
                discards: mount.discards,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_that_is_not_sure_is_the_more_lenient() {
        let disk = |name: &str| Signs { name: name.into(), ..Signs::default() };
        for (signs, class) in [
            (disk("nvme0n1"), DeviceClass::Nvme),
            (Signs { transport: Some("tcp".into()), ..disk("nvme0n1") }, DeviceClass::Virtual),
            (
                Signs {
                    model: "Amazon Elastic Block Store".into(),
                    ..disk("nvme1n1")
                },
                DeviceClass::Virtual,
            ),
            (disk("sda"), DeviceClass::Ssd),
            (Signs { rotates: true, ..disk("sda") }, DeviceClass::HardDisk),
            (
                Signs {
                    path: "/sys/devices/pci0/usb2/block/sdb".into(),
                    ..disk("sdb")
                },
                DeviceClass::Unknown,
            ),
            (
                Signs { rotates: true, is_in_a_guest: true, ..disk("vda") },
                DeviceClass::Unknown,
            ),
            (disk("loop3"), DeviceClass::Unknown),
            (disk("rbd0"), DeviceClass::Unknown),
        ] {
            assert_eq!(classify(&signs).0, class, "{}", signs.name);
        }
    }
}
