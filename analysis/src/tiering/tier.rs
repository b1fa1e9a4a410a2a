//! A simulated fast tier, which keeps the backtest's rules whatever a policy asks for.
//!
//! One extent is copied at a time, in either direction. A promoted extent is fast from the epoch after
//! its copy ends, and a demoted one is slow at once.

use blkheat_model::epoch::Grid;
use blkheat_model::units::Bytes;

use super::Side;

/// Extents are numbered as they first turn up, so that tables over them are dense.
pub(super) type Slot = u32;
/// An epoch's requests, by slot.
pub(super) type Load = [(Slot, u64)];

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
    /// The time to copy one extent, in epochs.
    copy_epochs: f64,
    /// When the copier is next free, in epochs.
    free_at: f64,
    now: i64,
    /// By slot: the epoch from which it is fast.
    fast_from: Vec<i64>,
    /// Those that are fast or on their way.
    pub residents: Vec<Slot>,
    pub hits: u64,
    pub copies: u64,
    /// Kept only where they are to be listed.
    pub moves: Option<Vec<Transfer>>,
}

impl Tier {
    pub fn new(room: usize, grid: Grid, copy_rate: Bytes) -> Self {
        let copy_epochs = grid.extent.0 as f64 / (copy_rate.0 as f64 * grid.epoch.seconds());
        Self {
            room,
            copy_epochs,
            free_at: 0.0,
            now: 0,
            fast_from: Vec::new(),
            residents: Vec::new(),
            hits: 0,
            copies: 0,
            moves: None,
        }
    }

    pub fn holds(&self, slot: Slot) -> bool {
        self.fast_from.get(slot as usize).is_some_and(|&from| from != SLOW)
    }

    /// Starts an epoch.
    pub fn begin(&mut self, epoch: i64) {
        self.free_at = (self.free_at - (epoch - self.now) as f64).max(0.0);
        self.now = epoch;
    }

    /// How many more copies may start in this epoch. One that fits into an epoch never straddles two.
    pub fn copies_left(&self) -> usize {
        let fitting = ((1.0 - self.free_at) / self.copy_epochs + 1e-9) as usize;
        fitting.max(usize::from(self.free_at == 0.0))
    }

    fn copy(&mut self, slot: Slot, to: Side) {
        self.free_at += self.copy_epochs;
        self.copies += 1;
        if let Some(moves) = &mut self.moves {
            moves.push(Transfer { epoch: self.now, slot, to });
        }
        self.fast_from.resize(self.fast_from.len().max(slot as usize + 1), SLOW);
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
                let needed = if self.copy_epochs > 0.5 { 1 } else { 2 };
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

    /// Keeps the highest scores. A resident gives way only to one that is more than `margin` times its own.
    pub fn keep_best(&mut self, scores: &[f32], margin: f32) {
        let score = |slot: Slot| scores[slot as usize];
        let copies = self.copies_left().min(self.room);
        if copies == 0 {
            return;
        }
        let weakest = self.residents.iter().map(|&slot| score(slot)).fold(f32::INFINITY, f32::min);
        let bar = if self.residents.len() < self.room {
            0.0
        } else {
            weakest * margin
        };
        let mut wanted = Vec::new();
        for (first, chunk) in (0..).step_by(32).zip(scores.chunks(32)) {
            // This test has no branches, so whole chunks of cold extents are passed at once.
            if chunk.iter().fold(false, |any, &value| any | (value > bar)) {
                wanted.extend(
                    (first..)
                        .zip(chunk)
                        .filter(|&(slot, &value)| value > bar && !self.holds(slot))
                        .map(|(slot, _)| slot),
                );
            }
        }
        if wanted.is_empty() {
            return;
        }
        let ordered = |mut slots: Vec<Slot>, count: usize, sign: f32| {
            let order = |left: &Slot, right: &Slot| {
                (sign * score(*left)).total_cmp(&(sign * score(*right))).then(left.cmp(right))
            };
            if count < slots.len() {
                slots.select_nth_unstable_by(count, order);
                slots.truncate(count);
            }
            slots.sort_unstable_by(order);
            slots
        };
        let wanted = ordered(wanted, copies, -1.0);
        let spare = ordered(self.residents.clone(), wanted.len(), 1.0);
        self.exchange(&wanted, &spare, |new, old| score(new) > score(old) * margin);
    }

    /// Ends the epoch, and returns its hits.
    pub fn serve(&mut self, load: &Load) -> u64 {
        let is_fast =
            |slot: Slot| self.fast_from.get(slot as usize).is_some_and(|&from| from <= self.now);
        let hits = load
            .iter()
            .map(|&(slot, requests)| if is_fast(slot) { requests } else { 0 })
            .sum();
        self.hits += hits;
        hits
    }
}
