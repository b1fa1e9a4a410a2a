//! The names of the files that the probe has met lately.

use std::mem::offset_of;
use std::os::fd::AsFd;
use std::path::PathBuf;

use anyhow::Result;
use aya::maps::{Array, MapData, RingBuf};
use blkheat_model::epoch::{FileKind, FileName};
use blkheat_model::text::from_bytes;
use blkheat_probe::files::{FactWords, Facts, NameNote, owner};
use rustc_hash::FxHashMap;
use tokio::io::Interest;

use super::kernel_layout::{self, FactValues, KernelLayout};
use crate::host::mount_points::MountPoints;
use crate::pipeline::Alarm;

/// An era ends after so many names or ticks. Each file that is still in use is then named again, which also
/// notices that a folder above it has been renamed.
const ERA_NAMES: usize = 16_384;
const ERA_TICKS: u32 = 16;

#[derive(Clone, Default)]
pub(super) struct Named {
    pub name: FileName,
    pub is_unlinked: bool,
    /// The filesystem's device number, if this process can follow the path to it.
    pub reachable_on: Option<u32>,
    /// Counts up as the probe meets files. Unlike their requests, their notes come in order from all CPUs.
    pub met: u64,
}

pub(super) struct Names {
    notes: RingBuf<MapData>,
    shared_facts: Array<MapData, FactWords>,
    facts: Facts,
    modules: Vec<PathBuf>,
    pub mounts: MountPoints,
    /// By the number that the probe gave.
    of_this_era: FxHashMap<u64, Named>,
    of_last_era: FxHashMap<u64, Named>,
    ticks_in_era: u32,
    notes_read: u64,
}

impl Names {
    pub fn new(
        notes: RingBuf<MapData>,
        mut shared_facts: Array<MapData, FactWords>,
        values: FactValues,
    ) -> Result<Self> {
        let facts = Facts { era: 1, values };
        shared_facts.set(0, facts.words(), 0)?;
        Ok(Self {
            notes,
            shared_facts,
            facts,
            modules: kernel_layout::modules(),
            mounts: MountPoints::new(),
            of_this_era: FxHashMap::default(),
            of_last_era: FxHashMap::default(),
            ticks_in_era: 0,
            notes_read: 0,
        })
    }

    /// It rings when the probe wants its rings to be emptied.
    #[allow(unsafe_code)]
    pub fn alarm(&self) -> Result<Alarm> {
        let descriptor = self.notes.as_fd().try_clone_to_owned()?;
        // SAFETY: the alarm owns this descriptor of the map, so it stays open and the same.
        Ok(unsafe { Alarm::register_with_interest(descriptor, Interest::READABLE) }
            .map_err(std::io::Error::from)?)
    }

    pub fn read_notes(&mut self) {
        self.mounts.refresh();
        while let Some(note) = self.notes.next() {
            self.notes_read += 1;
            self.of_this_era.extend(parse(&note, &self.mounts, self.notes_read));
        }
    }

    pub fn of(&mut self, number: u64) -> Named {
        let kind = match number {
            owner::METADATA => FileKind::Metadata,
            owner::JOURNAL => FileKind::Journal,
            owner::SWAP => FileKind::Swap,
            owner::RAW => FileKind::Raw,
            owner::FILE_BIT.. => {
                if !self.of_this_era.contains_key(&number)
                    && !self.of_last_era.contains_key(&number)
                {
                    self.read_notes();
                }
                return self
                    .of_this_era
                    .get(&number)
                    .or(self.of_last_era.get(&number))
                    .cloned()
                    .unwrap_or_default();
            }
            _ => FileKind::Unknown,
        };
        Named { name: FileName::pathless(kind), ..Named::default() }
    }

    /// Call this only when the rings have just been emptied, since their records need the old names.
    pub fn forget_old(&mut self) {
        let is_over = self.of_this_era.len() >= ERA_NAMES || self.ticks_in_era >= ERA_TICKS;
        let next = Facts { era: self.facts.era.wrapping_add(1), ..self.facts };
        if is_over && self.shared_facts.set(0, next.words(), 0).is_ok() {
            self.facts = next;
            self.of_last_era = std::mem::take(&mut self.of_this_era);
            self.ticks_in_era = 0;
        }
    }

    pub fn next_tick(&mut self) {
        self.ticks_in_era += 1;
    }

    /// Learns the layout of any module that has been loaded since the last call.
    pub fn follow_modules(&mut self) -> Result<()> {
        let earlier = std::mem::replace(&mut self.modules, kernel_layout::modules());
        if self.modules.iter().any(|module| !earlier.contains(module)) {
            self.facts.values = KernelLayout::read()?.facts;
            kernel_layout::return_freed_memory();
            self.shared_facts.set(0, self.facts.words(), 0)?;
        }
        Ok(())
    }
}

fn parse(note: &[u8], mounts: &MountPoints, met: u64) -> Option<(u64, Named)> {
    let (head, parts) = note.split_at_checked(size_of::<NameNote>())?;
    macro_rules! field {
        ($name:ident: $kind:ty) => {
            <$kind>::from_ne_bytes(*head[offset_of!(NameNote, $name)..].first_chunk()?)
        };
    }
    let owner = field!(owner: u64);
    if u32::from(field!(mode: u16)) & libc::S_IFMT == libc::S_IFBLK {
        return Some((
            owner,
            Named {
                name: FileName::pathless(FileKind::Raw),
                ..Named::default()
            },
        ));
    }
    let inode = field!(inode: u64);
    let mut path = String::new();
    for part in parts.rsplit(|&byte| byte == 0).filter(|part| !part.is_empty()) {
        path.push('/');
        path += &from_bytes(part);
    }
    let is_whole = field!(is_whole: u32) != 0 && !path.is_empty();
    if !is_whole {
        // The kernel no longer knows the name, or the path is too deep to be copied.
        path = if path.is_empty() {
            format!("/(inode {inode})")
        } else {
            format!("/…{path}")
        };
    }
    let filesystem = field!(filesystem: u32);
    let located = mounts.locate(filesystem, &path);
    let name = FileName {
        inode,
        generation: field!(generation: u32),
        ..FileName::file(located.path)
    };
    let is_reachable = is_whole && located.is_reachable && std::str::from_utf8(parts).is_ok();
    Some((
        owner,
        Named {
            name,
            is_unlinked: field!(is_unlinked: u16) != 0,
            reachable_on: is_reachable.then_some(filesystem),
            met,
        },
    ))
}
