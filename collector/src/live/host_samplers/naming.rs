//! Puts names to the tasks and files that the probe reports. It asks no filesystem, since that may be the one that hangs.

use std::sync::Arc;

use blkheat_model::epoch::{Program, Target};
use blkheat_probe::waits::Subject;
use rustc_hash::FxHashMap;

use crate::host::Block;
use crate::host::cgroups::Tenants;
use crate::host::mount_points::{MountPoints, device_number};
use crate::live::probe::Probe;
use crate::live::processes::process_name;

/// How the kinds of filesystem begin that a server answers for.
const REMOTE: [&str; 10] = [
    "fuse", "nfs", "9p", "ceph", "cifs", "smb", "virtiofs", "afs", "lustre", "gluster",
];

#[derive(Clone, Default)]
pub(super) struct Filesystem {
    mount: Option<Arc<str>>,
    device: Option<Arc<str>>,
    pub is_remote: bool,
}

/// What has been looked up in this second.
#[derive(Default)]
pub(in crate::live) struct Targets {
    watched: Vec<String>,
    /// By device number.
    known: FxHashMap<u32, Filesystem>,
}

impl Targets {
    pub fn among(watched: Vec<String>) -> Self {
        Self { watched, known: FxHashMap::default() }
    }

    pub fn forget(&mut self) {
        self.known.clear();
    }

    /// The name of the nearest device that is watched: this one, its disk, or one below it.
    fn watched_name(&self, block: &Block) -> Arc<str> {
        let own = [block.clone(), block.disk()].into_iter();
        let below = std::iter::once(block)
            .flat_map(Block::below)
            .flat_map(|below| [below.clone(), below.disk()]);
        let mut names = own.chain(below).map(|block| block.name());
        names
            .find(|name| self.watched.contains(name))
            .unwrap_or_else(|| block.name())
            .into()
    }

    fn look_up(&mut self, number: u32, mounts: &MountPoints) -> Filesystem {
        if let Some(known) = self.known.get(&number) {
            return known.clone();
        }
        let mount = mounts.widest(number);
        // Btrfs has a made-up number, and names its device as its source.
        let block = match mount {
            Some(mount) if mount.kind == "btrfs" => Block::find(&mount.source).ok(),
            _ => Block::numbered(&device_number(number)),
        };
        let filesystem = Filesystem {
            mount: mount.map(|mount| {
                if mount.point.is_empty() {
                    "/".into()
                } else {
                    mount.point.as_str().into()
                }
            }),
            device: block.map(|block| self.watched_name(&block)),
            is_remote: mount
                .is_some_and(|mount| REMOTE.iter().any(|kind| mount.kind.starts_with(kind))),
        };
        self.known.insert(number, filesystem.clone());
        filesystem
    }
}

pub(in crate::live) struct Naming<'a> {
    pub probe: &'a mut Probe,
    pub tenants: &'a mut Tenants,
    pub targets: &'a mut Targets,
    /// The process that is kept apart from its namesakes.
    pub focus: Option<u64>,
}

/// The recorder's own syncs would crowd every list, and say nothing about the host's programs.
pub(super) fn is_blkheat(subject: &Subject) -> bool {
    static OWN: std::sync::LazyLock<u64> = std::sync::LazyLock::new(|| std::process::id().into());
    subject.pid == *OWN
}

impl Naming<'_> {
    pub(super) fn program(&mut self, subject: &Subject) -> Program {
        Program {
            tenant: self.tenants.of(subject.cgroup as u32).name.clone(),
            process: process_name([subject.name_start, subject.name_end]),
            pid: self.focus.filter(|&pid| pid == subject.pid),
        }
    }

    pub(super) fn filesystem(&mut self, number: u64) -> Filesystem {
        if number == 0 {
            return Filesystem::default();
        }
        self.targets.look_up(number as u32, &self.probe.names.mounts)
    }

    pub(super) fn target(&mut self, subject: &Subject) -> Target {
        if subject.raw_device != 0 {
            return Target {
                device: self.filesystem(subject.raw_device).device,
                ..Target::default()
            };
        }
        let Filesystem { mount, device, .. } = self.filesystem(subject.filesystem);
        if !self.probe.names_files {
            return Target { device, ..Target::default() };
        }
        let file = self.probe.names.of(subject.owner).name;
        // The root of a filesystem has no name of its own.
        let path = file.path.filter(|path| !path.ends_with(&format!("/(inode {})", file.inode)));
        Target { device, mount, path }
    }
}
