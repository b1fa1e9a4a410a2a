//! The disks of a staging, what is stacked on them, and the filesystem on top.

use std::net::TcpListener;

use crate::support::disks::{guest, null_disk, volume};
use crate::support::{Lab, provided, wait_for};

#[derive(Clone, Copy)]
pub enum Disk {
    /// A loop device that QEMU holds to these limits, as a cloud volume is held. Only this one needs no guest.
    Capped { iops: u32, mebibytes_a_second: u32 },
    /// It serves one request of at most 32 KiB at a time.
    Serial { milliseconds: u32 },
    /// A name, and the settings of `null_blk`.
    Null(&'static str, &'static str),
    /// The serial number of one of QEMU's slow, sick or capped disks.
    Odd(&'static str),
}

#[derive(Clone, Copy)]
pub enum Stack {
    Plain,
    Lvm,
    LvmStripe,
    LvmMirror,
    MdMirror,
    Multipath,
    /// A table for the device mapper, which a shell expands.
    Mapped(&'static str),
}

#[derive(Clone, Copy)]
pub struct Storage {
    pub disk: Disk,
    pub second_disk: Option<Disk>,
    /// Only for disks in memory.
    pub scheduler: &'static str,
    pub stack: Stack,
    /// It is mounted on `data`, and holds the small file `data/table`.
    pub filesystem: Option<&'static str>,
}

/// Storage that has been made, and the folder in which scripts run with `tools.sh`.
pub struct Stage {
    pub lab: Lab,
    /// The device that programs use.
    pub device: String,
    pub disks: Vec<String>,
}

impl Disk {
    fn name(self) -> String {
        match self {
            Self::Capped { iops, .. } => format!("{iops}iops"),
            Self::Serial { milliseconds } => format!("{milliseconds}ms"),
            Self::Null(name, _) | Self::Odd(name) => name.into(),
        }
    }

    fn make(self, lab: &Lab, name: &str, scheduler: &str) -> String {
        let settings = match self {
            Self::Capped { iops, mebibytes_a_second } => {
                return capped_disk(lab, iops, mebibytes_a_second);
            }
            Self::Odd(serial) => return odd_disk(lab, serial),
            Self::Serial { milliseconds } => format!(
                "irqmode=2 completion_nsec={milliseconds}000000 hw_queue_depth=1 max_sectors=64 discard=1"
            ),
            Self::Null(_, settings) => settings.into(),
        };
        let disk = null_disk(lab, name, 16_384, &settings);
        lab.run(&format!("echo {scheduler} > /sys/block/{name}/queue/scheduler"));
        disk
    }
}

/// QEMU's own FUSE export reorders writes that wait at its throttle, so the way goes through NBD.
fn capped_disk(lab: &Lab, iops: u32, mebibytes_a_second: u32) -> String {
    let bytes = mebibytes_a_second << 20;
    lab.finally("kill $(cat qemu.pid)");
    lab.run(&format!(
        "mkdir export; truncate -s 4G image
         qemu-storage-daemon --daemonize --pidfile qemu.pid --nbd-server addr.type=unix,addr.path=$PWD/nbd.socket \
           --object throttle-group,id=limits,x-iops-total={iops},x-bps-total={bytes} \
           --blockdev driver=throttle,node-name=capped,throttle-group=limits,file.driver=file,file.filename=$PWD/image,file.cache.no-flush=on \
           --export type=nbd,id=export,node-name=capped,writable=on
         setsid nbdfuse -P nbdfuse.pid export/disk 'nbd+unix:///capped?socket=nbd.socket' > /dev/null 2>&1 &"
    ));
    lab.finally("for try in $(seq 300); do umount export && break; sleep 0.2; done");
    wait_for("nbdfuse", || lab.path("export/disk").exists().then_some(()));
    let device = lab.run("losetup --find --show --direct-io=on export/disk");
    lab.finally(&format!("losetup --detach {device}"));
    device
}

fn odd_disk(lab: &Lab, serial: &str) -> String {
    provided("BLKHEAT_ODD_DISKS");
    lab.run("modprobe -a nvme virtio_blk");
    // To look at a dozen idle disks would take a recorder much of an emulated CPU.
    lab.finally("modprobe -r nvme virtio_blk");
    let listing = format!(
        "grep -lx '{serial} *' /sys/block/*/serial /sys/block/*/device/serial | cut -d/ -f4 | grep -v 'nvme.*c' || true"
    );
    wait_for("the disk", || {
        lab.run(&listing).lines().next().map(|name| format!("/dev/{name}"))
    })
}

impl Stack {
    fn name(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Lvm => Some("lvm"),
            Self::LvmStripe => Some("lvm-stripe"),
            Self::LvmMirror => Some("lvm-mirror"),
            Self::MdMirror => Some("md-mirror"),
            Self::Multipath => Some("multipath"),
            Self::Mapped(_) => Some("dm"),
        }
    }

    /// Returns the device on top.
    fn make(self, lab: &Lab, disks: &[String]) -> String {
        let disks: Vec<_> = disks.iter().map(String::as_str).collect();
        let mapped = |table: &str| {
            lab.finally("dmsetup remove --retry mapped");
            lab.run(&format!(
                "DISK1={}; modprobe -a dm-delay dm-multipath dm-round-robin; printf \"{table}\\n\" | dmsetup create mapped; dmsetup mknodes",
                disks[0]
            ));
            "/dev/mapper/mapped"
        };
        match self {
            Self::Plain => disks[0],
            Self::Lvm => volume(lab, &disks, 500, disks[0]),
            Self::LvmStripe => volume(lab, &disks, 500, "--stripes 2"),
            Self::LvmMirror => {
                lab.run("modprobe -a crc32c_generic dm-raid raid1");
                volume(lab, &disks, 1000, "--type raid1 -m 1 --nosync")
            }
            Self::MdMirror => {
                lab.finally("mdadm --stop /dev/md0");
                lab.run(&format!(
                    "modprobe raid1; mdadm -q --create /dev/md0 --run --level 1 --raid-devices 2 --assume-clean --bitmap none {}",
                    disks.join(" ")
                ));
                "/dev/md0"
            }
            Self::Multipath => mapped(&format!(
                "0 131072 multipath 1 queue_if_no_path 0 1 1 round-robin 0 {} 1 {} 1",
                disks.len(),
                disks.join(" 1 ")
            )),
            Self::Mapped(table) => mapped(table),
        }
        .into()
    }
}

fn mount_data(lab: &Lab, filesystem: &str, device: &str) {
    let (making, mounting) = match filesystem {
        "ext4" => (
            "-F -E nodiscard,lazy_journal_init=1 -O uninit_bg -b 4096 -N 16000 -J size=8",
            ",noinit_itable",
        ),
        _ => ("-f -K", ""),
    };
    lab.run(&format!(
        "[ -z \"$BLKHEAT_GUEST\" ] || modprobe -a crc32c_generic fuse {filesystem}
         mkfs.{filesystem} -q {making} {device}; mkdir data; mount -o noatime,nodiscard{mounting} {device} data"
    ));
    // A program that has been killed takes a moment to let go.
    lab.finally("for try in $(seq 300); do umount data && break; sleep 0.2; done");
    lab.run("dd if=/dev/zero of=data/table bs=1M count=4 oflag=direct");
}

impl Storage {
    pub const fn raw(disk: Disk) -> Self {
        Self {
            disk,
            second_disk: None,
            scheduler: "mq-deadline",
            stack: Stack::Plain,
            filesystem: None,
        }
    }

    pub const fn serial(milliseconds: u32) -> Self {
        Self::raw(Disk::Serial { milliseconds })
    }

    pub const fn capped(iops: u32, mebibytes_a_second: u32) -> Self {
        Self::raw(Disk::Capped { iops, mebibytes_a_second })
    }

    pub const fn and(self, disk: Disk) -> Self {
        Self { second_disk: Some(disk), ..self }
    }

    /// With a second disk like the first.
    pub const fn twice(self) -> Self {
        self.and(self.disk)
    }

    pub const fn without_a_scheduler(self) -> Self {
        Self { scheduler: "none", ..self }
    }

    pub const fn under(self, stack: Stack) -> Self {
        Self { stack, ..self }
    }

    pub const fn with(self, filesystem: &'static str) -> Self {
        Self { filesystem: Some(filesystem), ..self }
    }

    /// Such as `xfs-lvm-3ms`.
    pub fn name(self) -> String {
        let disk = self.disk.name();
        let scheduler = (self.scheduler == "none").then_some("none");
        let parts = [self.filesystem, self.stack.name(), Some(&disk), scheduler];
        parts.into_iter().flatten().collect::<Vec<_>>().join("-")
    }

    pub fn needs_a_guest(self) -> bool {
        !matches!((self.disk, self.stack), (Disk::Capped { .. }, Stack::Plain))
    }

    pub fn make(self) -> Stage {
        let lab = if self.needs_a_guest() {
            guest()
        } else {
            Lab::new()
        };
        let mut disks = vec![self.disk.make(&lab, "nullbdata", self.scheduler)];
        disks.extend(self.second_disk.map(|disk| disk.make(&lab, "nullbsecond", self.scheduler)));
        let device = self.stack.make(&lab, &disks);
        if let Some(filesystem) = self.filesystem {
            mount_data(&lab, filesystem, &device);
        }
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0"));
        // A guest has no network.
        let [port1, port2] = listeners.map(|listener| {
            listener.and_then(|bound| bound.local_addr()).map_or(0, |at| at.port())
        });
        let variables = format!(
            "DISK={device} DISK1={} DISK2={} PORT1={port1} PORT2={port2}",
            disks[0],
            disks[disks.len() - 1]
        );
        lab.write("tools.sh", format!("{variables}\n{}", include_str!("tools.sh")));
        lab.write("victim.py", include_str!("../python/victim.py"));
        lab.run("chmod 755 .; touch undo.sh; ln -s /usr/bin/python3 .bin/app");
        lab.finally(Stage::UNDO);
        Stage { lab, device, disks }
    }
}

impl Stage {
    /// Runs what the scripts have left for `later`, and only once.
    pub const UNDO: &str = "tac undo.sh | bash; : > undo.sh";

    pub fn run(&self, script: &str) -> String {
        self.lab.run(&format!(". ./tools.sh; {script}"))
    }
}

/// The name that blkheat has for a device.
pub fn name_of(device: &str) -> String {
    device
        .trim_start_matches("/dev/")
        .trim_start_matches("mapper/")
        .replace('/', "-")
}
