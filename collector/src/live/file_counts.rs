//! Counts one device's requests by file, between two ticks.

use blkheat_model::epoch::{
    ByDirection, Direction, Epoch, FileExtent, FileFlow, FileKind, FileLoad, FileName, FileTally,
    Files,
};
use blkheat_model::units::Extent;
use blkheat_probe::counting::UNKNOWN;
use blkheat_probe::record::Access;
use rustc_hash::FxHashMap;

use super::deletions::Deletions;
use super::names::{Named, Names};
use crate::host::cgroups::Tenants;

/// With more files or extents than this in one tick, they are added to the tally at once.
const MOST_ENTRIES: usize = 4096;
const MOST_PLACES: usize = 100_000;

struct Entry {
    file: Named,
    cgroup: u32,
    flows: ByDirection<FileFlow>,
}

/// Counting goes by numbers alone. Paths are compared only when the entries join the tally.
pub(super) struct FileCounts {
    entries: Vec<Entry>,
    /// Positions in `entries`, by owner and cgroup.
    positions: FxHashMap<(u64, u32), u32>,
    /// Requests, by position in `entries` and extent.
    places: FxHashMap<(u32, u32), ByDirection<u32>>,
    tally: FileTally,
    deletions: Deletions,
}

pub(super) fn direction_of(access: &Access) -> Direction {
    Direction::BOTH[access.direction() as usize]
}

impl FileCounts {
    pub fn new() -> Self {
        Self {
            entries: Vec::new(),
            positions: FxHashMap::default(),
            places: FxHashMap::default(),
            tally: FileTally::new(Files::MOST),
            deletions: Deletions::default(),
        }
    }

    #[inline]
    fn position(&mut self, access: &Access, names: &mut Names) -> u32 {
        let cgroup = access.transfer.cgroup as u32;
        *self.positions.entry((access.owner, cgroup)).or_insert_with(|| {
            self.entries.push(Entry {
                file: names.of(access.owner),
                cgroup,
                flows: ByDirection::default(),
            });
            self.entries.len() as u32 - 1
        })
    }

    #[inline]
    pub fn count(
        &mut self,
        access: &Access,
        extent: Extent,
        names: &mut Names,
        tenants: &mut Tenants,
    ) {
        if self.entries.len() >= MOST_ENTRIES || self.places.len() >= MOST_PLACES {
            self.join_tally(tenants);
        }
        let position = self.position(access, names);
        let direction = direction_of(access);
        let known = |time: u64| if time == UNKNOWN { 0 } else { time };
        let wait_ns = known(access.transfer.latency) + known(access.transfer.queued);
        self.entries[position as usize].flows[direction].add(&FileFlow {
            requests: 1,
            bytes: access.transfer.bytes,
            wait_ns,
        });
        self.places.entry((position, extent.0 as u32)).or_default()[direction] += 1;
    }

    /// Moves some bytes of a merged request from the file that it was counted for to their own.
    pub fn share_out(&mut self, share: &Access, first_owner: u64, names: &mut Names) {
        let direction = direction_of(share);
        let first = self.position(&Access { owner: first_owner, ..*share }, names);
        let own = self.position(share, names);
        let given = &mut self.entries[first as usize].flows[direction].bytes;
        let bytes = share.transfer.bytes.min(*given);
        *given -= bytes;
        self.entries[own as usize].flows[direction].bytes += bytes;
    }

    fn join_tally(&mut self, tenants: &mut Tenants) {
        let mut extents = vec![Vec::new(); self.entries.len()];
        for ((position, extent), requests) in self.places.drain() {
            extents[position as usize].push(FileExtent {
                extent: Extent(extent.into()),
                requests: requests.map(|&count| count.into()),
            });
        }
        self.positions.clear();
        for (Entry { file, cgroup, flows }, mut extents) in self.entries.drain(..).zip(extents) {
            extents.sort_unstable_by_key(|part| part.extent);
            let tenant = Some(tenants.of(cgroup).name.clone());
            let load = FileLoad {
                name: file.name,
                tenant,
                deleted: file.is_unlinked,
                rolled_up: 0,
                flows,
                extents,
            };
            if let Some(filesystem) = file.reachable_on {
                self.deletions.saw(&load, filesystem);
            }
            if !load.is_idle() {
                self.tally.add(load);
            }
        }
    }

    /// Moves all counts into `tick`, which must have its cells. What those hold beyond the files is unknown.
    pub fn drain(&mut self, tick: &mut Epoch, names: &Names, tenants: &mut Tenants, is_last: bool) {
        self.join_tally(tenants);
        for deletion in self.deletions.next_tick(&names.mounts, is_last) {
            self.tally.add(deletion);
        }
        tick.files = std::mem::replace(&mut self.tally, FileTally::new(Files::MOST)).into_files();
        let all = tick.totals();
        let named = tick.files.totals();
        let flows = ByDirection::from_fn(|direction| FileFlow {
            requests: all[direction].requests.saturating_sub(named[direction].requests),
            bytes: all[direction].bytes.saturating_sub(named[direction].bytes),
            wait_ns: 0,
        });
        let unknown = FileLoad {
            name: FileName::pathless(FileKind::Unknown),
            flows,
            ..FileLoad::default()
        };
        if !unknown.is_idle() {
            tick.files.add(Files(vec![unknown]), Files::MOST);
        }
    }
}
