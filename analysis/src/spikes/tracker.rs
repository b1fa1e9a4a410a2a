//! Follows the areas of one threshold as they open, grow, merge and close.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

use blkheat_model::epoch::{Cell, Lead};
use blkheat_model::units::{EpochNumber, Extent};
use rustc_hash::FxHashMap;

/// How far apart two hot cells may be and still link.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub extents: u64,
    pub epochs: i64,
}

impl Default for Reach {
    fn default() -> Self {
        Self { extents: 2, epochs: 5 }
    }
}

/// A connected set of hot cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Patch {
    /// In the order of opening.
    pub id: u64,
    pub first: EpochNumber,
    pub last: EpochNumber,
    pub low: Extent,
    pub high: Extent,
    pub hot_cells: u64,
    pub requests: u64,
    pub writes: u64,
    pub lead: Option<Lead>,
    /// The recording stopped before the area was seen to end.
    pub cut_short: bool,
}

impl Patch {
    fn of(id: u64, epoch: EpochNumber, cells: &[&Cell]) -> Self {
        let mut lead = None;
        for cell in cells.iter() {
            Lead::merge(&mut lead, &cell.lead);
        }
        Self {
            id,
            first: epoch,
            last: epoch,
            low: cells[0].extent,
            high: cells[cells.len() - 1].extent,
            hot_cells: cells.len() as u64,
            requests: cells.iter().map(|cell| cell.requests()).sum(),
            writes: cells.iter().map(|cell| cell.flows.write.requests).sum(),
            lead,
            cut_short: false,
        }
    }

    /// Joins another area to this one, which takes the older identity of the two.
    fn absorb(&mut self, other: &Self) {
        self.id = self.id.min(other.id);
        self.first = self.first.min(other.first);
        self.last = self.last.max(other.last);
        self.low = self.low.min(other.low);
        self.high = self.high.max(other.high);
        self.hot_cells += other.hot_cells;
        self.requests += other.requests;
        self.writes += other.writes;
        Lead::merge(&mut self.lead, &other.lead);
    }

    pub fn epochs(&self) -> i64 {
        self.last.0 - self.first.0 + 1
    }

    pub fn extents(&self) -> RangeInclusive<u64> {
        self.low.0..=self.high.0
    }

    pub fn width(&self) -> u64 {
        self.high.0 - self.low.0 + 1
    }
}

/// An extent's latest hot cell. An earlier one in reach is linked to it, so it stands for both.
#[derive(Clone, Copy)]
struct Recent {
    extent: Extent,
    epoch: EpochNumber,
    area: u64,
}

/// The areas of one threshold. Its memory follows the open areas and those it is told to keep.
#[derive(Default)]
pub(crate) struct Tracker {
    /// The requests a minute from which a cell is hot.
    pub threshold: f64,
    /// By extent.
    recent: Vec<Recent>,
    pub open: BTreeMap<u64, Patch>,
    pub closed: VecDeque<Patch>,
    opened: u64,
    closed_before: Option<EpochNumber>,
    pub hot_cells: u64,
    pub hot_requests: u64,
}

impl Tracker {
    pub fn new(threshold: f64) -> Self {
        Self { threshold, ..Self::default() }
    }

    /// Closes the areas that no cell of `epoch` or later can reach.
    fn close_before(&mut self, epoch: EpochNumber, reach: Reach, cut_short: bool) {
        let out_of_reach = |last: EpochNumber| epoch.0 - last.0 > reach.epochs;
        self.closed_before = Some(epoch);
        self.recent.retain(|recent| !out_of_reach(recent.epoch));
        self.closed.extend(
            self.open
                .extract_if(.., |_, area| out_of_reach(area.last))
                .map(|(_, area)| Patch { cut_short, ..area }),
        );
    }

    /// `hot` is in the order of extents, and epochs must rise.
    pub fn push(&mut self, epoch: EpochNumber, hot: &[&Cell], reach: Reach) {
        if hot.is_empty() && self.open.is_empty() {
            return;
        }
        if self.closed_before != Some(epoch) {
            self.close_before(epoch, reach, true);
        }
        let mut merged_into = FxHashMap::<u64, u64>::default();
        let survivor = |merged_into: &FxHashMap<u64, u64>, mut id: u64| {
            while let Some(&older) = merged_into.get(&id) {
                id = older;
            }
            id
        };
        let mut fresh = Vec::with_capacity(hot.len());
        let mut recent = &self.recent[..];
        for run in hot.chunk_by(|left, right| right.extent.0 - left.extent.0 <= reach.extents) {
            let mut area = Patch::of(self.opened, epoch, run);
            self.hot_cells += area.hot_cells;
            self.hot_requests += area.requests;
            let low = area.low.0.saturating_sub(reach.extents);
            let high = area.high.0.saturating_add(reach.extents);
            recent = &recent[recent.iter().take_while(|recent| recent.extent.0 < low).count()..];
            let near =
                &recent[..recent.iter().take_while(|recent| recent.extent.0 <= high).count()];
            let id = if let [first, others @ ..] = near
                && others.iter().all(|other| other.area == first.area)
                && let Some(known) = self.open.get_mut(&survivor(&merged_into, first.area))
            {
                // Most runs only go on with one area, which can then stay where it is.
                area.absorb(known);
                *known = area;
                known.id
            } else {
                for alike in near.chunk_by(|left, right| left.area == right.area) {
                    if let Some(linked) = self.open.remove(&survivor(&merged_into, alike[0].area)) {
                        if area.id != self.opened {
                            merged_into.insert(area.id.max(linked.id), area.id.min(linked.id));
                        }
                        area.absorb(&linked);
                    }
                }
                self.opened += u64::from(area.id == self.opened);
                self.open.entry(area.id).or_insert(area).id
            };
            fresh.extend(run.iter().map(|cell| Recent { extent: cell.extent, epoch, area: id }));
        }
        blkheat_model::sorted::merge_sorted(
            &mut self.recent,
            fresh,
            |left, right| left.extent.cmp(&right.extent),
            |old, new| *old = *new,
        );
        if !merged_into.is_empty() {
            for recent in self.recent.iter_mut() {
                recent.area = survivor(&merged_into, recent.area);
            }
        }
        self.close_before(EpochNumber(epoch.0 + 1), reach, false);
    }

    pub fn all(&self) -> impl Iterator<Item = &Patch> + Clone {
        self.closed.iter().chain(self.open.values())
    }
}
