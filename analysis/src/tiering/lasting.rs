//! Which heat will still be there when a move has been made, and the plan that follows from that.
//!
//! A write-ahead log is the hottest place of many a disk, and has moved on by the time that anything
//! could be copied. So a plan takes only extents whose own history shows that their heat stays or returns.

use std::collections::VecDeque;
use std::ops::Range;

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Extent, Span};
use rustc_hash::FxHashMap;

use super::heat::Heat;
use super::hourly::Hourly;
use super::tier::{Load, Slot, requests_of};
use crate::shapes::Shapes;
use crate::spikes::Survival;

/// The history is looked at in between half as many steps and so many.
const STEPS: usize = 24;
/// A step is busy from this share of the mean on, and heat recurs from so many busy steps on.
const BUSY: f64 = 0.25;
const LEAST_BUSY_STEPS: usize = 3;
/// A stretch of heat begins at so many times an extent's usual rate. It ends when the extent has been below
/// `BUSY` of the stretch's mean for longer than a pause.
const RISE: f32 = 4.0;
const PAUSE_EPOCHS: u64 = 2;
const REMEMBERED_STRETCHES: usize = 2000;
/// A gap of at most so many extents is moved along with the ranges on its sides, if there is room.
const WIDEST_GAP: u64 = 2;
/// A range that gets less of the requests than this is not worth a move.
const LEAST_SHARE: f64 = 0.0005;

/// Why heat is expected to stay.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Evidence {
    /// In these hours of the day (UTC), as bits.
    Daily(u32),
    /// At some time in so many of the equal steps of the history. That is no share of the time.
    Recurring { busy: usize, steps: usize },
    /// It has lasted so long, and stretches of that age have gone on for so long.
    Ongoing { age: Span, left: Option<Span> },
}

struct Stretch {
    first: u64,
    last: u64,
    requests: f64,
}

impl Stretch {
    fn epochs(&self) -> u64 {
        self.last - self.first + 1
    }
}

pub(super) struct Persistence {
    shapes: Shapes,
    hourly: Hourly,
    open: FxHashMap<Slot, Stretch>,
    /// The lengths of the latest stretches that have ended, in epochs.
    ended: VecDeque<u64>,
    /// Heat must outlast this to pay for a move.
    horizon: Span,
}

impl Persistence {
    pub fn new(horizon: Span) -> Self {
        Self {
            shapes: Shapes::new(STEPS),
            hourly: Hourly::default(),
            open: FxHashMap::default(),
            ended: VecDeque::new(),
            horizon,
        }
    }

    /// `heat` must not have learned this epoch yet.
    pub fn push(&mut self, epoch: &Epoch, heat: &Heat, load: &Load) {
        let now = heat.epochs;
        self.shapes
            .push(requests_of(load).map(|(slot, requests)| (slot as usize, requests as f32)));
        self.hourly.push(epoch, load, heat.extents.len());
        for (slot, requests) in requests_of(load) {
            let requests = requests as f64;
            match self.open.get_mut(&slot) {
                Some(stretch) if requests >= BUSY * stretch.requests / stretch.epochs() as f64 => {
                    stretch.last = now;
                    stretch.requests += requests;
                }
                None if requests as f32 > RISE * heat.lasting()[slot as usize] => {
                    self.open.insert(slot, Stretch { first: now, last: now, requests });
                }
                _ => {}
            }
        }
        let ended = self.open.extract_if(|_, stretch| now - stretch.last > PAUSE_EPOCHS);
        self.ended
            .extend(ended.map(|(_, stretch)| stretch.epochs()).filter(|epochs| *epochs > 1));
        self.ended.drain(..self.ended.len().saturating_sub(REMEMBERED_STRETCHES));
    }

    /// The steps in which some slots were busy, if that has gone on through most of the history, and still does.
    fn recurrence(&self, slots: &[usize]) -> Option<Evidence> {
        let rates = self.shapes.of(slots);
        let least = BUSY * rates.iter().sum::<f64>() / rates.len() as f64;
        let busy: Vec<_> = (0..rates.len()).filter(|&step| rates[step] > least).collect();
        let longest_gap = busy.windows(2).map(|pair| pair[1] - pair[0]).max()?;
        let last = busy[busy.len() - 1];
        let is_widespread = 2 * (last - busy[0] + 1) > rates.len();
        (busy.len() >= LEAST_BUSY_STEPS && is_widespread && rates.len() - 1 - last <= longest_gap)
            .then_some(Evidence::Recurring { busy: busy.len(), steps: rates.len() })
    }

    pub fn survival(&self) -> Survival {
        let ended = self.ended.iter().map(|&epochs| (epochs as i64, true));
        Survival::new(
            ended.chain(self.open.values().map(|stretch| (stretch.epochs() as i64, false))),
        )
    }

    /// For how long some slots have been in a stretch of heat.
    pub fn age(&self, slots: &[usize]) -> Option<u64> {
        slots
            .iter()
            .filter_map(|&slot| self.open.get(&(slot as Slot)))
            .map(Stretch::epochs)
            .max()
    }

    pub fn evidence(&self, slots: &[usize], survival: &Survival, epoch: Span) -> Option<Evidence> {
        let daily = || Some(self.hourly.recurring_hours(slots)).filter(|hours| *hours != 0);
        let ongoing = || {
            // Stretches of one epoch are not remembered, so nothing is known of their future.
            let epochs = self.age(slots).filter(|epochs| *epochs > 1)? as i64;
            let left = survival
                .remaining(epochs)
                .map(|(epochs, _)| Span::from_seconds(epochs * epoch.seconds()));
            // With nothing to go by, a stretch is taken to be halfway through its life.
            let age = epoch.times(epochs);
            (left.unwrap_or(age) >= self.horizon).then_some(Evidence::Ongoing { age, left })
        };
        daily().map(Evidence::Daily).or_else(ongoing).or_else(|| self.recurrence(slots))
    }

    /// The hottest `room` extents whose heat lasts, as ranges, the one with the most requests first.
    pub fn plan(&self, heat: &Heat, room: usize) -> Vec<Range<u64>> {
        let scores = heat.evened(heat.lasting());
        let mut hottest: Vec<_> = (0..scores.len()).filter(|&slot| scores[slot] > 0.0).collect();
        hottest.sort_by(|&left, &right| {
            scores[right]
                .total_cmp(&scores[left])
                .then(heat.extents[left].cmp(&heat.extents[right]))
        });
        let survival = self.survival();
        let lasting = hottest
            .into_iter()
            .filter(|&slot| self.evidence(&[slot], &survival, heat.grid.epoch).is_some());
        let chosen: Vec<_> = lasting.take(room).map(|slot| heat.extents[slot]).collect();

        let mut spare = (room - chosen.len()) as u64;
        let mut ranges = Vec::<Range<u64>>::new();
        for run in Extent::runs(chosen) {
            match ranges.last_mut().filter(|last| run.start - last.end <= WIDEST_GAP.min(spare)) {
                Some(last) => {
                    spare -= run.start - last.end;
                    last.end = run.end;
                }
                None => ranges.push(run),
            }
        }
        let mut shares: Vec<_> =
            ranges.into_iter().map(|range| (heat.share_of(range.clone()), range)).collect();
        shares.sort_by(|left, right| right.0.total_cmp(&left.0));
        shares
            .into_iter()
            .filter(|(share, _)| *share >= LEAST_SHARE)
            .map(|(_, range)| range)
            .collect()
    }
}
