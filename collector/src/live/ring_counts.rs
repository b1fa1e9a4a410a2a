//! Adds up the reads and writes that the rings bring for one device, between two ticks.
//!
//! Only the extents that were used are ever touched, so the cost does not grow with the size of the device.

use std::sync::Arc;

use blkheat_model::epoch::{
    ByDirection, Cell, Direction, Epoch, Flow, Histogram, Latencies, Lead, TenantFlow, TenantLoad,
};
use blkheat_model::scales::{BUCKETS, bucket, size_class};
use blkheat_model::units::Extent;
use blkheat_model::vote::Vote;
use blkheat_probe::counting::{Transfer, UNKNOWN};
use rustc_hash::FxHashMap;

use crate::host::cgroups::Tenants;

/// A device may have grown since its size was read, but only a wild position lies beyond this.
const MOST_EXTENTS: u64 = 1 << 22;

/// One direction of one extent.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Counts {
    sizes: [u32; 4],
    bytes: u64,
    latency_ns: u64,
    timed: u32,
    vote: Vote<u32, u32>,
}

impl Counts {
    fn flow(&self) -> Flow {
        let sizes = self.sizes.map(u64::from);
        Flow {
            requests: sizes.iter().sum(),
            bytes: self.bytes,
            sizes,
            timed: self.timed.into(),
            latency_ns: self.latency_ns,
        }
    }
}

/// In the order of [`Latencies::KINDS`].
type Histograms = [[u32; BUCKETS as usize]; 4];

#[derive(Default)]
pub(super) struct RingCounts {
    /// A bit for each extent that has been used.
    used: Vec<u64>,
    /// By extent and direction, one more than the position in `counts`, or zero.
    positions: Vec<[u32; 2]>,
    counts: Vec<Counts>,
    histograms: Option<Box<Histograms>>,
    /// `None` stands for the cgroups that found no room.
    cgroups: Vec<(Option<u32>, ByDirection<TenantFlow>)>,
    cgroup_positions: FxHashMap<Option<u32>, usize>,
    /// The position of the latest request's cgroup.
    latest: usize,
    most_cgroups: usize,
    lost: u64,
}

impl RingCounts {
    pub fn new(most_cgroups: usize) -> Self {
        Self { most_cgroups, ..Self::default() }
    }

    #[cold]
    fn make_room_for(&mut self, extent: usize) {
        self.used.resize(extent / 64 + 1, 0);
        self.positions.resize(self.used.len() * 64, [0; 2]);
    }

    #[cold]
    fn turn_to(&mut self, cgroup: u32) {
        let has_room = self.cgroups.len() < self.most_cgroups
            || self.cgroup_positions.contains_key(&Some(cgroup));
        let key = has_room.then_some(cgroup);
        self.latest = *self.cgroup_positions.entry(key).or_insert_with(|| {
            self.cgroups.push((key, ByDirection::default()));
            self.cgroups.len() - 1
        });
    }

    /// Loads what `count` will need. In a loop that does nothing else, the cache misses of many requests overlap.
    #[inline]
    pub fn prepare(&self, extent: Extent, direction: Direction) {
        let position =
            self.positions.get(extent.0 as usize).map_or(0, |both| both[direction as usize]);
        let counts = self.counts.get((position as usize).saturating_sub(1));
        std::hint::black_box(counts.map(|counts| (counts.sizes[0], counts.vote.lead)));
    }

    #[inline(always)]
    pub fn count(&mut self, extent: Extent, direction: Direction, transfer: &Transfer) {
        if extent.0 >= MOST_EXTENTS {
            self.lost += 1;
            return;
        }
        let extent = extent.0 as usize;
        let cgroup = transfer.cgroup as u32;
        if extent >= self.positions.len() {
            self.make_room_for(extent);
        }
        if self.cgroups.get(self.latest).is_none_or(|(latest, _)| *latest != Some(cgroup)) {
            self.turn_to(cgroup);
        }
        let position = &mut self.positions[extent][direction as usize];
        if *position == 0 {
            self.counts.push(Counts::default());
            *position = self.counts.len() as u32;
            self.used[extent / 64] |= 1 << (extent % 64);
        }
        let counts = &mut self.counts[*position as usize - 1];
        counts.sizes[size_class(transfer.bytes)] += 1;
        counts.bytes += transfer.bytes;
        counts.vote = counts.vote.joined(Vote { leader: cgroup, lead: 1 });

        let tenant = &mut self.cgroups[self.latest].1[direction];
        tenant.requests += 1;
        tenant.bytes += transfer.bytes;
        let histograms =
            self.histograms.get_or_insert_with(|| Box::new([[0; BUCKETS as usize]; 4]));
        if transfer.latency != UNKNOWN {
            counts.timed += 1;
            counts.latency_ns += transfer.latency;
            tenant.timed += 1;
            tenant.latency_ns += transfer.latency;
            histograms[direction as usize][bucket(transfer.latency) as usize] += 1;
        }
        if transfer.queued != UNKNOWN {
            tenant.queued += 1;
            tenant.queue_ns += transfer.queued;
            histograms[2 + direction as usize][bucket(transfer.queued) as usize] += 1;
        }
    }

    /// Moves all counts into `tick`, which must be idle.
    pub fn drain(&mut self, tick: &mut Epoch, tenants: &mut Tenants) {
        tick.events.lost += std::mem::take(&mut self.lost);
        let Some(histograms) = self.histograms.take() else {
            return;
        };
        for ((stage, direction), counts) in Latencies::KINDS.into_iter().zip(&*histograms) {
            *tick.latencies.get_mut(stage, direction) =
                Histogram::from_dense(counts.iter().map(|&count| count.into()));
        }
        self.drain_cells(&mut tick.cells, tenants);
        self.cgroup_positions.clear();
        for (cgroup, flows) in self.cgroups.drain(..) {
            let tenant = cgroup.map_or_else(Tenants::others, |cgroup| tenants.of(cgroup).clone());
            tick.tenants.push(TenantLoad { flows, ..tenant });
        }
        TenantLoad::put_in_order(&mut tick.tenants);
    }

    fn drain_cells(&mut self, cells: &mut Vec<Cell>, tenants: &mut Tenants) {
        cells.reserve_exact(self.used.iter().map(|word| word.count_ones() as usize).sum());
        let mut names = FxHashMap::<u32, Arc<str>>::default();
        for (first, word) in (0..).step_by(64).zip(&mut self.used) {
            while *word != 0 {
                let extent = first + word.trailing_zeros() as usize;
                *word &= *word - 1;
                let [reads, writes] = std::mem::take(&mut self.positions[extent]).map(|position| {
                    position
                        .checked_sub(1)
                        .map_or_else(Counts::default, |at| self.counts[at as usize])
                });
                let Vote { leader, lead } = reads.vote.joined(writes.vote);
                let lead = (lead > 0 && leader != 0).then(|| Lead {
                    tenant: names
                        .entry(leader)
                        .or_insert_with(|| tenants.of(leader).name.clone())
                        .clone(),
                    requests: lead.into(),
                });
                cells.push(Cell {
                    extent: Extent(extent as u64),
                    flows: ByDirection { read: reads.flow(), write: writes.flow() },
                    lead,
                });
            }
        }
        self.counts.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use blkheat_model::epoch::Stage;
    use blkheat_model::testing::{GRID, epoch_on, seeded};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn each_tick_has_just_its_own_requests(
            ticks in prop::collection::vec(prop::collection::vec(
                (0..300u64, any::<bool>(), 1..600u64, prop::option::of(1..1u64 << 33), 0..9u64), 0..200), 1..4),
        ) {
            let mut counts = RingCounts::new(4);
            let mut tenants = Tenants::new();
            for requests in ticks {
                let mut flows = BTreeMap::<u64, ByDirection<Flow>>::new();
                let mut latencies = Latencies::default();
                for &(extent, is_write, sectors, latency_ns, cgroup) in &requests {
                    let direction = Direction::BOTH[usize::from(is_write)];
                    let latency = latency_ns.unwrap_or(UNKNOWN);
                    let transfer = Transfer { sector: 0, bytes: sectors * 512, latency, queued: UNKNOWN, cgroup };
                    counts.count(Extent(extent), direction, &transfer);
                    flows.entry(extent).or_default()[direction].record(1, transfer.bytes, latency_ns);
                    if let Some(latency_ns) = latency_ns {
                        latencies.get_mut(Stage::Device, direction).record(latency_ns, 1);
                    }
                }
                let mut tick = epoch_on(GRID, 0, &[]);
                counts.drain(&mut tick, &mut tenants);
                let cells: Vec<_> = tick.cells.iter().map(|cell| (cell.extent.0, cell.flows)).collect();
                prop_assert_eq!(cells, Vec::from_iter(flows));
                prop_assert_eq!(&tick.latencies, &latencies);
                prop_assert_eq!(tick.tenants.iter().map(TenantLoad::requests).sum::<u64>(), requests.len() as u64);
            }
        }
    }
}
