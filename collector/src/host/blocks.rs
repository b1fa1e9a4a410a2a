//! Block devices as sysfs describes them, and the names that people type for them.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use blkheat_model::epoch::{Device, Origin};
use blkheat_model::units::{Bytes, Sectors};

use super::mounts;

const DISKS: &str = "/sys/block";

/// A disk, a partition or a mapped volume.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    folder: PathBuf,
}

/// What must stay the same for a table to keep describing its device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Geometry {
    pub disk_sequence: u64,
    /// Where a partition starts on its disk.
    pub start: Option<Sectors>,
    pub capacity: Bytes,
}

pub fn read_line(path: impl AsRef<Path>) -> Option<String> {
    let text = String::from_utf8_lossy(&fs::read(path).ok()?)
        .trim_matches(['\0', ' ', '\n'])
        .to_owned();
    (!text.is_empty()).then_some(text)
}

pub fn children(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

/// `BLKHEAT_HOST` overrides it, since a container has a name of its own.
pub fn host_name() -> String {
    let given = std::env::var("BLKHEAT_HOST").ok().filter(|name| !name.is_empty());
    given.unwrap_or_else(|| rustix::system::uname().nodename().to_string_lossy().into_owned())
}

impl Block {
    fn at(link: impl AsRef<Path>) -> Option<Self> {
        let folder = fs::canonicalize(link).ok()?;
        folder.join("size").exists().then_some(Self { folder })
    }

    pub fn numbered(number: &str) -> Option<Self> {
        Self::at(Path::new("/sys/dev/block").join(number))
    }

    fn from_dev(dev: u64) -> Option<Self> {
        Self::numbered(&format!("{}:{}", rustix::fs::major(dev), rustix::fs::minor(dev)))
    }

    /// Every whole disk and mapped volume that holds anything.
    pub fn all() -> Vec<Self> {
        let disks = children(DISKS).into_iter().map(|folder| Self { folder });
        disks
            .filter(|disk| disk.number_in("size") > Some(0) && disk.number_in("hidden") != Some(1))
            .collect()
    }

    /// Finds `sda`, `/dev/sda2`, `vg-lv`, `/dev/vg/lv`, a link, `259:0` or a mount point.
    pub fn find(typed: &str) -> Result<Self> {
        let by_name = || {
            let volume = typed.strip_prefix("/dev/mapper/").unwrap_or(typed);
            let plain = typed.strip_prefix("/dev/").unwrap_or(typed);
            // A thin pool and its hidden volumes have no link under /dev.
            let mapped = plain.split_once('/').map(|(group, name)| {
                format!("{}-{}", group.replace('-', "--"), name.replace('-', "--"))
            });
            (!plain.contains('/'))
                .then(|| {
                    Self::numbered(plain)
                        .or_else(|| Self::at(Path::new("/sys/class/block").join(plain)))
                })
                .flatten()
                .or_else(|| {
                    Self::all().into_iter().find(|block| {
                        block.text("dm/name").is_some_and(|name| {
                            name == volume
                                || mapped.as_ref() == Some(&name) && !Path::new(typed).exists()
                        })
                    })
                })
        };
        let block = match (
            by_name(),
            fs::metadata(typed).or_else(|_| fs::metadata(Path::new("/dev").join(typed))),
        ) {
            (Some(block), _) => block,
            (None, Ok(node)) if node.file_type().is_block_device() => Self::from_dev(node.rdev())
                .with_context(|| {
                format!("{typed} names a device that the kernel does not have")
            })?,
            (None, Ok(folder)) if folder.is_dir() && !typed.is_empty() => {
                Self::from_dev(folder.dev())
                    .or_else(|| mounts::device_under(Path::new(typed)))
                    .with_context(|| {
                        format!("{typed} is not on a block device; {}", Self::choices())
                    })?
            }
            (None, Ok(_)) => {
                bail!(
                    "{typed} is not a block device or a mount point; for a trace or an archive, use `blkheat view {typed}`"
                )
            }
            (None, Err(_)) => bail!("there is no device {typed}; {}", Self::choices()),
        };
        ensure!(block.number_in("size") > Some(0), "{typed} has no medium; {}", Self::choices());
        Ok(block)
    }

    /// The device of the file system that is mounted at exactly this folder.
    pub fn mounted_at(folder: &Path) -> Option<Self> {
        let folder = fs::canonicalize(folder).ok().filter(|folder| folder.is_dir())?;
        mounts::all().iter().find(|mount| mount.point == folder)?;
        Self::find(&folder.to_string_lossy()).ok()
    }

    /// The device of a recording, if it is on this host now.
    pub fn of(device: &Device) -> Option<Self> {
        let block = (device.origin == Origin::Live && device.host == host_name())
            .then(|| Self::find(&device.name).ok())??;
        let is_it = match block.identity() {
            Some(identity) => device.has_identity(&identity),
            None => device.identity.is_none(),
        };
        is_it.then_some(block)
    }

    fn choices() -> String {
        let names: Vec<_> = Self::all().iter().map(Self::name).collect();
        format!(
            "this host has: {}",
            if names.is_empty() {
                "none".to_owned()
            } else {
                names.join(", ")
            }
        )
    }

    pub fn text(&self, file: &str) -> Option<String> {
        read_line(self.folder.join(file))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn number_in(&self, file: &str) -> Option<u64> {
        self.text(file)?.parse().ok()
    }

    pub fn kernel_name(&self) -> String {
        self.folder.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn name(&self) -> String {
        self.text("dm/name").unwrap_or_else(|| self.kernel_name())
    }

    /// `major:minor`.
    pub fn number(&self) -> Option<String> {
        self.text("dev")
    }

    pub fn capacity(&self) -> Option<Bytes> {
        self.number_in("size")
            .filter(|&size| size > 0)
            .map(|size| Sectors(size).bytes())
    }

    /// The logical block size.
    pub fn sector_size(&self) -> Option<Bytes> {
        self.disk().number_in("queue/logical_block_size").map(Bytes)
    }

    /// The disk that a partition lies on, or the device itself.
    pub fn disk(&self) -> Self {
        match self.folder.parent() {
            Some(parent) if self.folder.join("partition").exists() => {
                Self { folder: parent.to_owned() }
            }
            _ => self.clone(),
        }
    }

    pub(super) fn partitions(&self) -> Vec<Self> {
        let partitions = children(&self.folder)
            .into_iter()
            .filter(|folder| folder.join("partition").exists());
        partitions.map(|folder| Self { folder }).collect()
    }

    /// The mapped devices that are built on this one.
    pub(super) fn holders(&self) -> Vec<Self> {
        children(self.folder.join("holders")).into_iter().filter_map(Self::at).collect()
    }

    /// The devices that this one is built on.
    pub fn members(&self) -> Vec<Self> {
        children(self.disk().folder.join("slaves"))
            .into_iter()
            .filter_map(Self::at)
            .collect()
    }

    /// Whether this is a mapping that cryptsetup has made.
    pub fn is_crypt(&self) -> bool {
        self.text("dm/uuid").is_some_and(|uuid| {
            ["CRYPT-LUKS", "CRYPT-PLAIN", "CRYPT-TCRYPT", "CRYPT-BITLK"]
                .iter()
                .any(|kind| uuid.starts_with(kind))
        })
    }

    /// Whether all that is written to this device is encrypted before it reaches a disk.
    pub fn is_encrypted(&self) -> bool {
        let members = self.members();
        self.is_crypt() || !members.is_empty() && members.iter().all(Self::is_encrypted)
    }

    /// Whether it survives the loss of a disk, as far as sysfs tells. A controller's own RAID does not show there.
    pub fn is_redundant(&self) -> bool {
        let members = self.disk().members();
        let is_an_array = self
            .disk()
            .text("md/level")
            .is_some_and(|level| level.starts_with("raid") && level != "raid0");
        // LVM's stripes without redundancy mostly have no such volumes.
        let is_lvms = members
            .iter()
            .any(|member| ["_rmeta_", "_mimage_"].iter().any(|part| member.name().contains(part)));
        is_an_array || is_lvms || !members.is_empty() && members.iter().all(Self::is_redundant)
    }

    /// The encrypted mappings that lie on this device or its partitions, at any height, but not on one another.
    pub fn crypts_above(&self) -> Vec<Self> {
        let mut found = Vec::new();
        for holder in self.partitions().iter().chain([self]).flat_map(Self::holders) {
            for crypt in if holder.is_crypt() {
                vec![holder]
            } else {
                holder.crypts_above()
            } {
                if !found.contains(&crypt) {
                    found.push(crypt);
                }
            }
        }
        found
    }

    /// All the whole devices below this one, down to the disks.
    pub fn below(&self) -> Vec<Self> {
        self.members()
            .iter()
            .flat_map(|member| [member.disk()].into_iter().chain(member.below()))
            .collect()
    }

    pub(crate) fn geometry(&self) -> Option<Geometry> {
        let capacity = self.capacity()?;
        let start = self.number_in("start").map(Sectors);
        let disk_sequence = self.number_in(if start.is_some() {
            "../diskseq"
        } else {
            "diskseq"
        })?;
        Some(Geometry { disk_sequence, start, capacity })
    }

    /// What names this device across reboots, where the kernel knows such a thing.
    pub fn identity(&self) -> Option<String> {
        if let Some(partition) = self.text("partition") {
            return Some(format!("{}-part{partition}", self.disk().identity()?));
        }
        let files = [
            "dm/uuid",
            "md/uuid",
            "wwid",
            "device/wwid",
            "serial",
            "device/serial",
            "loop/backing_file",
        ];
        files.into_iter().find_map(|file| self.text(file))
    }

    pub(crate) fn describe(&self, capacity: Bytes) -> Device {
        let name = self.name();
        let kernel_name = self.kernel_name();
        Device {
            has_namesake: false,
            host: host_name(),
            alias: (name != kernel_name).then_some(kernel_name),
            name,
            identity: self.identity(),
            capacity,
            capacity_known: true,
            origin: Origin::Live,
        }
    }

    /// Whether the driver gets bios directly, as LVM and md do, and so never sees a request.
    pub fn takes_bios(&self) -> bool {
        !self.disk().folder.join("mq").exists() && !self.is_multipath_head()
    }

    /// Without statistics, md hands bios down as they are and never sees them end.
    pub(crate) fn hides_completions(&self) -> bool {
        let disk = self.disk();
        disk.folder.join("md").exists() && disk.number_in("queue/iostats") == Some(0)
    }

    /// Whether the kernel keeps statistics of this disk, and they show nothing in flight.
    pub(crate) fn is_idle(&self) -> bool {
        self.number_in("queue/iostats") == Some(1)
            && self
                .text("inflight")
                .is_some_and(|counts| counts.split_whitespace().all(|count| count == "0"))
    }

    pub fn is_multipath_head(&self) -> bool {
        let disk = self.disk();
        disk.kernel_name().starts_with("nvme") && !disk.folder.join("mq").exists()
    }

    /// The sequence numbers of the hidden disks (`nvme0c1n2`) that serve a multipath head (`nvme0n2`).
    pub(crate) fn path_sequences(&self) -> Vec<u64> {
        let head = self.disk().kernel_name();
        let Some((subsystem, namespace)) = head.rsplit_once('n') else {
            return Vec::new();
        };
        let prefix = format!("{subsystem}c");
        let suffix = format!("n{namespace}");
        let disks = children(DISKS).into_iter().map(|folder| Self { folder });
        disks
            .filter(|disk| {
                disk.kernel_name()
                    .strip_prefix(&prefix)
                    .is_some_and(|rest| rest.ends_with(&suffix))
            })
            .filter_map(|path| path.number_in("diskseq"))
            .collect()
    }
}
