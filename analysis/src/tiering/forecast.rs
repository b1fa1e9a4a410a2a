//! What earlier epochs suggest about each extent's next ones. Every signal is in requests an epoch.

use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::units::{EpochNumber, Extent, Span, Time};
use rustc_hash::FxHashMap;

use super::tier::{Load, Slot};
use crate::Analysis;
use crate::similarity::Rolling;
use crate::spikes::{RecentSpikes, SpikeFinder, SpikeOptions};

/// In minutes, or in epochs where those are shorter.
const HALF_LIVES: [f64; 4] = [1.0, 10.0, 60.0, 720.0];
/// The decayed rates, then the hour of the day, the open areas, and the companions.
pub(super) const SIGNALS: usize = HALF_LIVES.len() + 3;
const HOURLY: usize = 4;
const AREAS: usize = 5;

const COMPANION_EXTENTS: usize = 256;
const COMPANION_REFRESH_EPOCHS: u64 = 30;
/// A box wider than this says little about any one extent in it.
const WIDEST_AREA: u64 = 256;

/// Below this a rate decays so much slower. Extents that have been idle for thousands of half-lives
/// then keep their order, which they would lose by reaching zero.
const COLD: f32 = 1e-9;
const SLOWER: f32 = 1.0 / 256.0;
/// Numbers nearer to zero are slow to compute with.
const FROZEN: f32 = 1e-33;

/// A mean rate in which each epoch counts less by half every half-life.
#[derive(Clone)]
pub(super) struct Decayed {
    keep: f64,
    /// The summed weight of all epochs so far. Dividing by it keeps a short history from looking cold.
    weight: f64,
}

impl Decayed {
    pub fn new(half_life_epochs: f64) -> Self {
        Self {
            keep: 0.5f64.powf(1.0 / half_life_epochs),
            weight: 0.0,
        }
    }

    pub fn push(&mut self, rates: &mut [f32], load: &Load) {
        self.weight = self.weight * self.keep + 1.0;
        let new = (1.0 / self.weight) as f32;
        for rate in rates.iter_mut() {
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
        for &(slot, requests) in load.iter() {
            rates[slot as usize] += new * requests as f32;
        }
    }
}

/// A decayed rate for each slot.
pub(super) struct Rates {
    decay: Decayed,
    pub by_slot: Vec<f32>,
}

impl Rates {
    pub fn new(half_life_epochs: f64) -> Self {
        Self {
            decay: Decayed::new(half_life_epochs),
            by_slot: Vec::new(),
        }
    }

    pub fn push(&mut self, load: &Load, slots: usize) {
        self.by_slot.resize(slots, 0.0);
        self.decay.push(&mut self.by_slot, load);
    }
}

/// Each extent's rate in each hour of the day, as a mean in which the latest day counts most.
#[derive(Default)]
pub(super) struct Hourly {
    pub rates: [Vec<f32>; 24],
    /// On how many days each hour has been recorded.
    pub days: [u32; 24],
    /// By slot: the hours in which it was busy on the last two days alike.
    pub repeats: Vec<u32>,
    open: Vec<f32>,
    open_hour: i64,
    open_epochs: f32,
}

fn hour_of(time: Time) -> i64 {
    time.0.div_euclid(Span::HOUR.0)
}

impl Hourly {
    fn push(&mut self, epoch: &Epoch, load: &Load, slots: usize) {
        self.open.resize(slots, 0.0);
        self.repeats.resize(slots, 0);
        if std::mem::replace(&mut self.open_hour, hour_of(epoch.start)) != self.open_hour {
            self.open_epochs = 0.0;
            self.open.fill(0.0);
        }
        for &(slot, requests) in load.iter() {
            self.open[slot as usize] += requests as f32;
        }
        self.open_epochs += 1.0;
        if hour_of(epoch.end()) == self.open_hour {
            return;
        }
        let hour = self.open_hour.rem_euclid(24) as usize;
        self.days[hour] += 1;
        self.rates[hour].resize(slots, 0.0);
        let new = 1.0 / self.days[hour].min(3) as f32;
        for ((rate, sum), repeats) in
            self.rates[hour].iter_mut().zip(&self.open).zip(&mut self.repeats)
        {
            let today = sum / self.open_epochs;
            *repeats = *repeats & !(1 << hour)
                | u32::from(today.min(*rate) * 3.0 > today.max(*rate)) << hour;
            *rate += new * (today - *rate);
        }
    }
}

pub(super) struct Forecast {
    pub grid: Grid,
    slots: FxHashMap<Extent, Slot>,
    /// By slot.
    pub extents: Vec<Extent>,
    pub signals: [Vec<f32>; SIGNALS],
    decays: [Decayed; HALF_LIVES.len()],
    pub hourly: Hourly,
    pub spikes: SpikeFinder,
    companions: Rolling,
    pairs: Vec<(Slot, Slot)>,
    pub epochs: u64,
}

impl Forecast {
    pub fn new(grid: Grid, spikes: SpikeOptions) -> Self {
        let unit = (Span::MINUTE.seconds() / grid.epoch.seconds()).min(1.0);
        Self {
            grid,
            slots: FxHashMap::default(),
            extents: Vec::new(),
            signals: Default::default(),
            decays: HALF_LIVES.map(|half_life| Decayed::new(half_life * unit)),
            hourly: Hourly::default(),
            spikes: RecentSpikes::new(grid, spikes, 500).0,
            companions: Rolling::new(grid, Rolling::EPOCHS, COMPANION_EXTENTS),
            pairs: Vec::new(),
            epochs: 0,
        }
    }

    pub fn slot(&mut self, extent: Extent) -> Slot {
        *self.slots.entry(extent).or_insert_with(|| {
            self.extents.push(extent);
            for signal in self.signals.iter_mut() {
                signal.push(0.0);
            }
            self.extents.len() as Slot - 1
        })
    }

    pub fn known_slot(&self, extent: Extent) -> Option<Slot> {
        self.slots.get(&extent).copied()
    }

    pub fn load(&mut self, epoch: &Epoch) -> Vec<(Slot, u64)> {
        epoch
            .cells
            .iter()
            .map(|cell| (self.slot(cell.extent), cell.requests()))
            .collect()
    }

    /// Learns from an epoch that has been served.
    pub fn push(&mut self, epoch: &Epoch, load: &Load) {
        self.epochs += 1;
        for (decay, rates) in self.decays.iter_mut().zip(&mut self.signals) {
            decay.push(rates, load);
        }
        self.hourly.push(epoch, load, self.extents.len());
        self.foresee_hour(epoch.number());
        self.spikes.push(epoch);
        self.foresee_areas(epoch.number());
        self.foresee_companions(load);
    }

    /// A move made in the next epoch serves the one after.
    fn foresee_hour(&mut self, epoch: EpochNumber) {
        let hour = hour_of(self.grid.start_of(EpochNumber(epoch.0 + 2))).rem_euclid(24) as usize;
        let known = &self.hourly.rates[hour];
        let signal = &mut self.signals[HOURLY];
        signal[..known.len()].copy_from_slice(known);
        signal[known.len()..].fill(0.0);
    }

    /// An area that is expected to go on spreads its heat over its whole box.
    fn foresee_areas(&mut self, epoch: EpochNumber) {
        self.signals[AREAS].fill(0.0);
        let lasting = self.spikes.open_areas().filter(|(area, _)| area.width() <= WIDEST_AREA).map(
            |(area, remaining)| {
                // With nothing to go by, an area is taken to be halfway through its life.
                let left =
                    remaining.unwrap_or(area.epochs() as f64) - (epoch.0 - area.last.0) as f64;
                let rate = area.requests as f64
                    / (area.width() as f64 * (epoch.0 - area.first.0 + 1) as f64);
                (area.extents(), (rate * ((left - 1.0) / 4.0).clamp(0.0, 1.0)) as f32)
            },
        );
        for (extents, rate) in lasting.filter(|(_, rate)| *rate > 0.0).collect::<Vec<_>>() {
            for extent in extents {
                let slot = self.slot(Extent(extent)) as usize;
                self.signals[AREAS][slot] = self.signals[AREAS][slot].max(rate);
            }
        }
    }

    /// An extent is expected to follow its companion, in the proportion that the two keep in the long run.
    fn foresee_companions(&mut self, load: &Load) {
        let mut busiest = load.to_vec();
        if busiest.len() > COMPANION_EXTENTS {
            busiest.select_nth_unstable_by_key(COMPANION_EXTENTS, |&(slot, requests)| {
                (std::cmp::Reverse(requests), slot)
            });
            busiest.truncate(COMPANION_EXTENTS);
            busiest.sort_unstable_by_key(|&(slot, _)| self.extents[slot as usize]);
        }
        self.companions.push_loads(
            busiest.iter().map(|&(slot, requests)| (self.extents[slot as usize], requests)),
        );
        if self.epochs.is_multiple_of(COMPANION_REFRESH_EPOCHS) {
            self.pairs = self
                .companions
                .close_pairs()
                .iter()
                .map(|(extent, companion)| (self.slots[extent], self.slots[companion]))
                .collect();
        }
        let [now, _, _, usual, _, _, signal] = &mut self.signals;
        signal.fill(0.0);
        for (slot, companion) in
            self.pairs.iter().map(|&(slot, companion)| (slot as usize, companion as usize))
        {
            signal[slot] = now[companion] * (usual[slot] / usual[companion].max(1e-9)).min(4.0);
        }
    }
}
