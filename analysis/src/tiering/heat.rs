//! How hot each extent has been, over several spans of time. Every rate is in requests an epoch.

use std::ops::Range;

use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::units::{Extent, Span};
use rustc_hash::FxHashMap;

use super::tier::{Load, Service, Slot, requests_of};

/// Scores are evened among extents that lie so near each other, and differ by at most this factor.
const EVENED_REACH: usize = 4;
const ALIKE: f32 = 1.5;

/// Below this a rate decays so much slower. Extents that have been idle for thousands of half-lives
/// then keep their order, which they would lose by reaching zero.
const COLD: f32 = 1e-9;
const SLOWER: f32 = 1.0 / 256.0;
/// Numbers nearer to zero are slow to compute with.
const FROZEN: f32 = 1e-33;

/// In minutes, or in epochs where those are shorter. The first is the cautious one.
pub(super) const HALF_LIVES: [f64; 4] = [240.0, 60.0, 10.0, 1.0];
/// A plan must remember the other half of the day.
const LASTING_HALF_LIFE: f64 = 720.0;
/// The position of that half-life.
pub(super) const TEN_MINUTES: usize = 2;
/// The quickest score has so much of the cautious one in it, so that among extents that are quiet just now,
/// the usually busy ones come first.
const LASTING_PART: f32 = 0.05;

/// For each slot, a mean rate in which each epoch counts less by half every half-life.
pub(super) struct Rates {
    keep: f64,
    /// The summed weight of all epochs so far. Dividing by it keeps a short history from looking cold.
    weight: f64,
    pub by_slot: Vec<f32>,
}

impl Rates {
    pub fn new(half_life_epochs: f64) -> Self {
        Self {
            keep: 0.5f64.powf(1.0 / half_life_epochs),
            weight: 0.0,
            by_slot: Vec::new(),
        }
    }

    pub fn push(&mut self, counts: impl Iterator<Item = (Slot, u64)>, slots: usize) {
        self.by_slot.resize(slots, 0.0);
        self.weight = self.weight * self.keep + 1.0;
        let new = (1.0 / self.weight) as f32;
        for rate in &mut self.by_slot {
            let decayed = *rate * (1.0 - new);
            let slowed = if *rate < COLD {
                *rate * (1.0 - new * SLOWER)
            } else {
                COLD + SLOWER * (decayed - COLD)
            };
            *rate = if *rate < FROZEN {
                *rate
            } else if decayed < COLD {
                slowed
            } else {
                decayed
            };
        }
        for (slot, count) in counts {
            self.by_slot[slot as usize] += new * count as f32;
        }
    }
}

pub(super) struct Heat {
    pub grid: Grid,
    slots: FxHashMap<Extent, Slot>,
    /// By slot.
    pub extents: Vec<Extent>,
    /// The slots in the order of their extents.
    in_order: Vec<Slot>,
    lasting: Rates,
    rates: [Rates; HALF_LIVES.len()],
    /// The scores of the shortest half-life, which are not its bare rates.
    quickest: Vec<f32>,
    /// The device's requests in an epoch, in the long run.
    pub usual_requests: f32,
    pub epochs: u64,
}

impl Heat {
    pub fn new(grid: Grid) -> Self {
        let unit = (Span::MINUTE.seconds() / grid.epoch.seconds()).min(1.0);
        Self {
            grid,
            slots: FxHashMap::default(),
            extents: Vec::new(),
            in_order: Vec::new(),
            rates: HALF_LIVES.map(|half_life| Rates::new(half_life * unit)),
            lasting: Rates::new(LASTING_HALF_LIFE * unit),
            quickest: Vec::new(),
            usual_requests: 0.0,
            epochs: 0,
        }
    }

    pub fn slot(&mut self, extent: Extent) -> Slot {
        *self.slots.entry(extent).or_insert_with(|| {
            self.extents.push(extent);
            self.quickest.push(0.0);
            for rates in self.rates.iter_mut().chain([&mut self.lasting]) {
                rates.by_slot.push(0.0);
            }
            self.extents.len() as Slot - 1
        })
    }

    pub fn known_slot(&self, extent: Extent) -> Option<Slot> {
        self.slots.get(&extent).copied()
    }

    /// The slots of those extents that have one.
    pub fn slots_in(&self, extents: Range<u64>) -> impl Iterator<Item = usize> {
        extents
            .filter_map(|extent| self.known_slot(Extent(extent)))
            .map(|slot| slot as usize)
    }

    pub fn lasting(&self) -> &[f32] {
        &self.lasting.by_slot
    }

    /// For each half-life, the requests that each slot is expected to get in an epoch.
    pub fn scores(&self) -> [&[f32]; HALF_LIVES.len()] {
        let [cautious, hour, ten_minutes, _] = &self.rates;
        [&cautious.by_slot, &hour.by_slot, &ten_minutes.by_slot, &self.quickest]
    }

    /// The share of the requests that some extents have had, with the later ones counting more.
    pub fn share_of(&self, extents: Range<u64>) -> f64 {
        let requests: f64 =
            self.slots_in(extents).map(|slot| f64::from(self.lasting()[slot])).sum();
        (requests / f64::from(self.usual_requests.max(f32::MIN_POSITIVE)))
            .abs()
            .min(1.0)
    }

    pub fn fill(&mut self, load: &mut Load, epoch: &Epoch, fast_latency: Span) {
        let mut next = 0;
        load.refill(epoch.cells.iter().map(|cell| {
            // Neighbours mostly turned up together, and so have slots that follow each other.
            let is_next = self.extents.get(next as usize) == Some(&cell.extent);
            let slot = if is_next {
                next
            } else {
                self.slot(cell.extent)
            };
            next = slot + 1;
            (slot, Service::of(cell, fast_latency))
        }));
    }

    /// Learns from an epoch that has been served.
    pub fn push(&mut self, load: &Load) {
        self.epochs += 1;
        let slots = self.extents.len();
        if self.in_order.len() < slots {
            self.in_order.extend(self.in_order.len() as Slot..slots as Slot);
            self.in_order.sort_by_key(|&slot| self.extents[slot as usize]);
        }
        for rates in self.rates.iter_mut().chain([&mut self.lasting]) {
            rates.push(requests_of(load), slots);
        }
        self.usual_requests = self.lasting().iter().sum();
        let [cautious, .., latest] = &self.rates;
        // A load that has moved from the fast disk to the slow one issues far fewer requests. The shortest
        // half-life must follow it even so, and therefore weighs the past no higher than the present.
        let pace = (latest.by_slot.iter().sum::<f32>() / self.usual_requests).min(1.0);
        let both = latest.by_slot.iter().zip(&cautious.by_slot);
        for (score, (latest, cautious)) in self.quickest.iter_mut().zip(both) {
            *score = (1.0 - LASTING_PART) * latest + LASTING_PART * pace * cautious;
        }
    }

    /// Each score becomes the mean of those near it that are about as high. Which extents of an evenly hot
    /// range score highest is chance, and picking by that would cut the range into many moves.
    pub fn evened(&self, scores: &[f32]) -> Vec<f32> {
        let mut evened = vec![0.0; self.extents.len()];
        for (position, &slot) in self.in_order.iter().enumerate() {
            let own = scores[slot as usize];
            let extent = self.extents[slot as usize].0;
            let around = position.saturating_sub(EVENED_REACH)
                ..(position + EVENED_REACH + 1).min(self.in_order.len());
            let mut sum = 0.0;
            let mut count = 0.0;
            for &other in &self.in_order[around] {
                let score = scores[other as usize];
                if self.extents[other as usize].0.abs_diff(extent) <= EVENED_REACH as u64
                    && score.max(own) <= ALIKE * score.min(own)
                {
                    sum += score;
                    count += 1.0;
                }
            }
            evened[slot as usize] = sum / f32::max(count, 1.0);
        }
        evened
    }
}
