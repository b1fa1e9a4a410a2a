//! Counts one device's requests by file, between two ticks.

use blkheat_model::epoch::{
    ByDirection, Direction, Epoch, FileExtent, FileFlow, FileKind, FileLoad, FileName, FileTally,
    Files, Purpose, PurposeMix,
};
use blkheat_model::units::Extent;
use blkheat_probe::pace::Weight;
use blkheat_probe::record::Access;
use rustc_hash::FxHashMap;

use super::deletions::Deletions;
use super::names::{Named, Names};
use super::purpose::purpose_of;
use super::weighing::{Weighing, direction_of, weighed};
use crate::host::cgroups::Tenants;

/// With more files or requests than this in one tick, they are added to the tally at once.
const MOST_ENTRIES: usize = 4096;
const MOST_PLACES: usize = 100_000;

struct Entry {
    file: Named,
    cgroup: u32,
    flows: ByDirection<FileFlow>,
    purposes: ByDirection<PurposeMix>,
}

/// A position in the entries, an extent, a direction and a weight, as one number that sorts in that order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place(u64);

impl Place {
    const WEIGHT_BITS: u32 = 4;

    #[inline]
    fn new(position: u32, extent: Extent, direction: Direction, weight: Weight) -> Self {
        let place = u64::from(position) << 33 | u64::from(extent.0 as u32) << 1 | direction as u64;
        Self(place << Self::WEIGHT_BITS | u64::from(weight.0))
    }

    fn parts(self) -> (usize, Extent, Direction, Weight) {
        let place = self.0 >> Self::WEIGHT_BITS;
        let extent = Extent(u64::from((place >> 1) as u32));
        let weight = Weight(self.0 as u8 % (1 << Self::WEIGHT_BITS));
        ((place >> 33) as usize, extent, Direction::BOTH[place as usize & 1], weight)
    }
}

/// Counting goes by numbers alone. Paths are compared only when the entries join the tally.
pub(super) struct FileCounts {
    entries: Vec<Entry>,
    /// Positions in `entries`, by owner and cgroup.
    positions: FxHashMap<(u64, u32), u32>,
    /// One for each examined request. They are appended and sorted rather than counted in a table, since the
    /// processor's caches would have lost that table in the second between two ticks.
    places: Vec<Place>,
    /// That of the latest request, which the shares that follow it have too.
    last_purpose: Purpose,
    tally: FileTally,
    deletions: Deletions,
}

impl FileCounts {
    pub fn new() -> Self {
        Self {
            entries: Vec::new(),
            positions: FxHashMap::default(),
            places: Vec::new(),
            last_purpose: Purpose::default(),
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
                purposes: ByDirection::default(),
            });
            self.entries.len() as u32 - 1
        })
    }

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
        let flow = weighed(access);
        self.last_purpose = purpose_of(access);
        let entry = &mut self.entries[position as usize];
        entry.purposes[direction].count(self.last_purpose, flow.bytes);
        entry.flows[direction].add(&flow);
        self.places.push(Place::new(position, extent, direction, access.weight));
    }

    /// Moves some bytes of a merged request from the file that it was counted for to their own.
    pub fn share_out(&mut self, share: &Access, first_owner: u64, names: &mut Names) {
        let direction = direction_of(share);
        let first = self.position(&Access { owner: first_owner, ..*share }, names);
        let own = self.position(share, names);
        let given = &mut self.entries[first as usize].flows[direction].bytes;
        let bytes = weighed(share).bytes.min(*given);
        *given -= bytes;
        self.entries[own as usize].flows[direction].bytes += bytes;
        let moved =
            self.entries[first as usize].purposes[direction].remove(self.last_purpose, bytes);
        self.entries[own as usize].purposes[direction].count(self.last_purpose, moved);
    }

    fn join_tally(&mut self, tenants: &mut Tenants) {
        let mut extents = vec![Vec::<FileExtent>::new(); self.entries.len()];
        self.places.sort_unstable();
        for alike in self.places.chunk_by(|left, right| left == right) {
            let (position, extent, direction, weight) = alike[0].parts();
            let of_entry = &mut extents[position];
            let known = of_entry.pop_if(|last| last.extent == extent);
            let part = of_entry
                .push_mut(known.unwrap_or(FileExtent { extent, requests: ByDirection::default() }));
            part.requests[direction] += alike.len() as u64 * weight.get();
        }
        self.places.clear();
        self.positions.clear();
        for (Entry { file, cgroup, flows, purposes }, extents) in
            self.entries.drain(..).zip(extents)
        {
            let tenant = Some(tenants.of(cgroup).name.clone());
            let load = FileLoad {
                name: file.name,
                tenant,
                deleted: file.is_unlinked,
                rolled_up: 0,
                flows,
                purposes,
                extents,
            };
            if let Some(filesystem) = file.reachable_on {
                self.deletions.saw(&load, filesystem, file.met);
            }
            if !load.is_idle() {
                self.tally.add(load);
            }
        }
    }

    /// Moves all counts into `tick`, which must have its cells. What those hold beyond the files is unknown.
    pub fn drain(
        &mut self,
        tick: &mut Epoch,
        weighing: &Weighing,
        names: &Names,
        tenants: &mut Tenants,
        is_last: bool,
    ) {
        self.join_tally(tenants);
        for deletion in self.deletions.next_tick(&names.mounts, is_last) {
            self.tally.add(deletion);
        }
        tick.files = std::mem::replace(&mut self.tally, FileTally::new(Files::MOST)).into_files();
        weighing.fit_files(&mut tick.files);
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
