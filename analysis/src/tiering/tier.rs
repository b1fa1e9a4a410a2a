//! A simulated fast tier, which keeps the backtest's rules whatever a policy asks for.
//!
//! One extent is copied at a time, in either direction. A promoted extent is fast from the epoch after
//! its copy ends, and a demoted one is slow at once.

use blkheat_model::epoch::{Cell, Grid};
use blkheat_model::units::{Bytes, EpochNumber, Span};

use super::Side;
use super::limits::{Budget, Cadence, Limits};

/// Extents are numbered as they first turn up, so that tables over them are dense.
pub(super) type Slot = u32;
/// What some requests amount to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Service {
    pub requests: u64,
    pub written_bytes: u64,
    /// The time at the device that they took, and the part of it that a fast disk would save.
    pub waited_ns: f64,
    pub savable_ns: f64,
}

impl Service {
    pub fn of(cell: &Cell, fast_latency: Span) -> Self {
        let mut service = Self {
            requests: cell.requests(),
            written_bytes: cell.flows.write.bytes,
            ..Self::default()
        };
        for flow in cell.flows.iter().filter(|flow| flow.timed > 0) {
            let each_ns = fast_latency.seconds() * 1e9
                + flow.bytes as f64 / flow.requests.max(1) as f64 * FAST_NS_A_BYTE;
            service.waited_ns += flow.latency_ns as f64;
            service.savable_ns += (flow.latency_ns as f64 - flow.timed as f64 * each_ns).max(0.0);
        }
        service
    }

    pub fn add(&mut self, other: &Self) {
        self.requests = self.requests.saturating_add(other.requests);
        self.written_bytes = self.written_bytes.saturating_add(other.written_bytes);
        self.waited_ns += other.waited_ns;
        self.savable_ns += other.savable_ns;
    }
}

/// An epoch's requests.
#[derive(Default)]
pub(super) struct Load {
    /// Those that have any, in the order of the epoch's cells.
    pub slots: Vec<Slot>,
    by_slot: Vec<Service>,
    pub all: Service,
}

impl Load {
    /// Takes the next epoch's. The table by slot is kept, so that only what was used is cleared.
    pub fn refill(&mut self, services: impl Iterator<Item = (Slot, Service)>) {
        for slot in self.slots.drain(..) {
            self.by_slot[slot as usize] = Service::default();
        }
        self.all = Service::default();
        for (slot, service) in services {
            if slot as usize >= self.by_slot.len() {
                self.by_slot.resize(slot as usize + 1, Service::default());
            }
            self.by_slot[slot as usize] = service;
            self.slots.push(slot);
            self.all.add(&service);
        }
    }

    #[inline]
    fn of(&self, slot: Slot) -> &Service {
        const NONE: Service = Service {
            requests: 0,
            written_bytes: 0,
            waited_ns: 0.0,
            savable_ns: 0.0,
        };
        self.by_slot.get(slot as usize).unwrap_or(&NONE)
    }
}

pub(super) fn requests_of(load: &Load) -> impl Iterator<Item = (Slot, u64)> {
    load.slots.iter().map(|&slot| (slot, load.by_slot[slot as usize].requests))
}

/// How much hotter than a resident a newcomer must be.
#[derive(Clone, Copy)]
pub(super) struct Hurdle {
    pub factor: f32,
    /// In requests an epoch, on top of the factor.
    pub least_gain: f32,
    /// What is added to that when half of the day's budget is spent.
    pub gain_when_scarce: f32,
}

impl Hurdle {
    pub const NONE: Self = Self {
        factor: 1.0,
        least_gain: 0.0,
        gain_when_scarce: 0.0,
    };

    /// The hurdle when only `left` of the day's budget is left. It keeps the rest for the moves that gain most.
    pub fn thrifty(self, left: Bytes, daily_budget: Bytes) -> Self {
        let scarcity = (daily_budget - left).0 as f32 / left.0.max(1) as f32;
        Self {
            least_gain: self.least_gain + self.gain_when_scarce * scarcity,
            ..self
        }
    }

    pub fn over(self, resident: f32) -> f32 {
        resident * self.factor + self.least_gain
    }
}

/// Autopilot's interval and daily budget, for a tier that is held to them.
#[derive(Clone)]
struct Restraint {
    cadence: Cadence,
    budget: Budget,
    /// The copies that may start in this epoch.
    allowed: usize,
}

/// A fast disk is taken to move a gigabyte a second.
const FAST_NS_A_BYTE: f64 = 1.0;
/// A slot on the slow tier is fast from an epoch that never comes.
const SLOW: i64 = i64::MAX;

/// One extent being copied from one tier to the other.
#[derive(Clone, Copy)]
pub(super) struct Transfer {
    pub epoch: i64,
    pub slot: Slot,
    pub to: Side,
}

#[derive(Clone)]
pub(super) struct Tier {
    pub room: usize,
    grid: Grid,
    restraint: Option<Restraint>,
    /// The time to copy one extent, in epochs.
    copy_epochs: f64,
    /// When the copier is next free, in epochs.
    free_at: f64,
    now: i64,
    /// By slot: the epoch from which it is fast.
    fast_from: Vec<i64>,
    /// Those that are fast or on their way.
    pub residents: Vec<Slot>,
    pub served: Service,
    pub copies: u64,
    /// Kept only where they are to be listed.
    pub moves: Option<Vec<Transfer>>,
}

impl Tier {
    pub fn new(room: usize, grid: Grid, copy_rate: Bytes) -> Self {
        let copy_epochs = grid.extent.0 as f64 / (copy_rate.0 as f64 * grid.epoch.seconds());
        Self {
            room,
            grid,
            restraint: None,
            copy_epochs,
            free_at: 0.0,
            now: 0,
            fast_from: Vec::new(),
            residents: Vec::new(),
            served: Service::default(),
            copies: 0,
            moves: None,
        }
    }

    pub fn bytes_of(&self, extents: u64) -> Bytes {
        self.grid.extent.times(extents)
    }

    pub fn capacity(&self) -> Bytes {
        self.bytes_of(self.room as u64)
    }

    pub fn holds(&self, slot: Slot) -> bool {
        self.fast_from.get(slot as usize).is_some_and(|&from| from != SLOW)
    }

    /// The same tier, held to autopilot's interval and budget.
    pub fn restrained(self, limits: &Limits) -> Self {
        let restraint = Restraint {
            cadence: Cadence::new(limits.every),
            budget: Budget::new(limits.daily_budget, []),
            allowed: 0,
        };
        Self { restraint: Some(restraint), ..self }
    }

    /// The epochs from one decision to the next, if it is held to autopilot's limits.
    pub fn interval(&self) -> Option<f64> {
        self.restraint.as_ref().map(|restraint| {
            (restraint.cadence.every.seconds() / self.grid.epoch.seconds()).max(1.0)
        })
    }

    /// Starts an epoch.
    pub fn begin(&mut self, epoch: i64) {
        self.free_at = (self.free_at - (epoch - self.now) as f64).max(0.0);
        self.now = epoch;
        if let Some(Restraint { cadence, budget, allowed }) = &mut self.restraint {
            let now = self.grid.start_of(EpochNumber(epoch));
            let interval = cadence.every.seconds() / self.grid.epoch.seconds();
            let fitting = ((interval - self.free_at) / self.copy_epochs + 1e-9)
                .max(f64::from(self.free_at == 0.0)) as usize;
            *allowed = if cadence.take_turn() {
                fitting.min((budget.left(now).0 / self.grid.extent.0) as usize)
            } else {
                0
            };
            cadence.pass(self.grid.epoch);
        }
    }

    /// Keeps the copier busy with something else.
    pub fn delay(&mut self, time: Span) {
        self.free_at += time.seconds() / self.grid.epoch.seconds();
    }

    /// How many more copies may start in this epoch. One that fits into an epoch never straddles two.
    pub fn copies_left(&self) -> usize {
        if let Some(restraint) = &self.restraint {
            return restraint.allowed;
        }
        let fitting = ((1.0 - self.free_at) / self.copy_epochs + 1e-9) as usize;
        fitting.max(usize::from(self.free_at == 0.0))
    }

    fn copy(&mut self, slot: Slot, to: Side) {
        self.free_at += self.copy_epochs;
        self.copies += 1;
        if let Some(restraint) = &mut self.restraint {
            restraint.allowed = restraint.allowed.saturating_sub(1);
            restraint
                .budget
                .spend(self.grid.start_of(EpochNumber(self.now)), self.grid.extent);
        }
        if let Some(moves) = &mut self.moves {
            moves.push(Transfer { epoch: self.now, slot, to });
        }
        if slot as usize >= self.fast_from.len() {
            self.fast_from.resize(slot as usize + 1, SLOW);
        }
        self.fast_from[slot as usize] = if to == Side::Fast {
            self.now + (self.free_at - 1e-9).ceil().max(1.0) as i64
        } else {
            SLOW
        };
    }

    /// Promotes `wanted` in order. Where room is needed, the next of `spare` goes first, if `pays` agrees.
    pub fn exchange(&mut self, wanted: &[Slot], spare: &[Slot], pays: impl Fn(Slot, Slot) -> bool) {
        let mut spare = spare.iter();
        let mut held = self.residents.len();
        for &slot in wanted {
            if held == self.room {
                // Making room that cannot be filled in this epoch loses hits, unless no epoch fits two copies.
                let needed = if self.copy_epochs > 0.5 && self.restraint.is_none() {
                    1
                } else {
                    2
                };
                let Some(&victim) = spare
                    .next()
                    .filter(|&&victim| self.copies_left() >= needed && pays(slot, victim))
                else {
                    break;
                };
                self.copy(victim, Side::Slow);
                held -= 1;
            }
            if self.copies_left() == 0 {
                break;
            }
            self.copy(slot, Side::Fast);
            self.residents.push(slot);
            held += 1;
        }
        self.drop_demoted();
    }

    pub fn demote(&mut self, slots: &[Slot]) {
        for &slot in slots.iter().take(self.copies_left()) {
            self.copy(slot, Side::Slow);
        }
        self.drop_demoted();
    }

    fn drop_demoted(&mut self) {
        self.residents.retain(|&slot| self.fast_from[slot as usize] != SLOW);
    }

    /// Keeps the highest scores. A resident gives way only to one that clears the hurdle.
    pub fn keep_best(&mut self, scores: &[f32], hurdle: Hurdle) {
        let score = |slot: Slot| scores[slot as usize];
        let copies = self.copies_left().min(self.room);
        if copies == 0 {
            return;
        }
        let now = self.grid.start_of(EpochNumber(self.now));
        let hurdle = self.restraint.as_ref().map_or(hurdle, |Restraint { budget, .. }| {
            hurdle.thrifty(budget.left(now), budget.daily)
        });
        let weakest = self.residents.iter().map(|&slot| score(slot).to_bits()).min();
        let bar = match weakest {
            Some(bits) if self.residents.len() >= self.room => hurdle.over(f32::from_bits(bits)),
            _ => 0.0,
        };
        let mut wanted = Vec::new();
        for (first, chunk) in (0..).step_by(32).zip(scores.chunks(32)) {
            // These tests have no branches, so whole chunks of cold extents are passed at once.
            if chunk.iter().fold(false, |any, &value| any | (value > bar)) {
                let mut passing = 0u32;
                for (bit, &value) in (0..).zip(chunk) {
                    passing |= u32::from((value > bar) & !self.holds(first + bit)) << bit;
                }
                while passing != 0 {
                    let slot = first + passing.trailing_zeros();
                    passing &= passing - 1;
                    wanted.push(rank(!score(slot).to_bits(), slot));
                }
            }
        }
        if wanted.is_empty() {
            return;
        }
        let wanted = first_of(wanted, copies);
        let spare = self.residents.iter().map(|&slot| rank(score(slot).to_bits(), slot));
        let spare = first_of(spare.collect(), wanted.len());
        self.exchange(&wanted, &spare, |new, old| score(new) > hurdle.over(score(old)));
    }

    /// Ends the epoch.
    pub fn serve(&mut self, load: &Load) {
        for &slot in &self.residents {
            if self.fast_from[slot as usize] <= self.now {
                self.served.add(load.of(slot));
            }
        }
    }

    /// The requests that it would serve, for a tier whose score is no more than that.
    pub fn hits(&self, load: &Load) -> u64 {
        let fast = self.residents.iter().filter(|&&slot| self.fast_from[slot as usize] <= self.now);
        fast.fold(0, |hits, &slot| hits.saturating_add(load.of(slot).requests))
    }
}

/// One number that sorts by `bits` and then by slot. No score is negative, so scores sort as their bits do.
#[inline]
fn rank(bits: u32, slot: Slot) -> u64 {
    u64::from(bits) << Slot::BITS | u64::from(slot)
}

/// The slots of the `count` lowest ranks, in order.
fn first_of(mut ranks: Vec<u64>, count: usize) -> Vec<Slot> {
    if count < ranks.len() {
        ranks.select_nth_unstable(count);
        ranks.truncate(count);
    }
    ranks.sort_unstable();
    ranks.into_iter().map(|rank| rank as Slot).collect()
}

/// The sum of the `count` largest, which is the most that a tier with so much room could serve.
pub(super) fn sum_of_largest(mut values: Vec<u64>, count: usize) -> u64 {
    if count < values.len() {
        values.select_nth_unstable_by(count, |left, right| right.cmp(left));
    }
    values.iter().take(count).sum()
}
