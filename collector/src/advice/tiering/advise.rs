//! Turns the adaptive policy's state into advice that a person can act on.

use std::ops::Range;

use anyhow::Result;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::adaptive::Adaptive;
use super::forecast::Decayed;
use super::tier::{Slot, Tier};
use super::{Backtest, Score, TierOptions};
use crate::analysis::spikes::Patch;
use crate::epoch::{Device, Direction, Epoch, Grid};
use crate::text::{percent, share};
use crate::units::{Bytes, Extent, Span, Time};

/// A range that is expected to get less of the requests is not worth a line.
const LEAST_SHARE: f64 = 0.002;
/// An extent is advised once the policy has held it so long, which keeps advice from flickering.
const SETTLED_EPOCHS: u8 = 3;
/// A range has been hot for long once its hour's mean is this share of its last minute's.
const ESTABLISHED: f32 = 0.15;
const NEARLY_ALL_HOURS: u32 = 20;
/// Of the fast tier that was asked for.
const SIZING_FACTORS: [f64; 5] = [0.25, 0.5, 2.0, 4.0, 8.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Tier,
    Cache,
    Pin,
    Demote,
}

impl Action {
    pub fn name(self) -> &'static str {
        ["tier", "cache", "pin", "demote"][self as usize]
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Recommendation {
    pub action: Action,
    pub offset: Bytes,
    pub length: Bytes,
    pub reason: String,
    pub copy_bytes: Bytes,
    /// The time to notice the range, and to copy it up and back.
    #[serde(rename = "cost_seconds")]
    pub cost: Span,
    /// Of all requests, the share that this range is expected to get.
    pub expected_share: f64,
    /// The hours of the day in which a pinned range recurs.
    pub hours: Option<String>,
    /// Whether a plan moves this range. A lasting range is moved even where a cache would also do.
    pub planned: bool,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SizingPoint {
    pub capacity: Bytes,
    pub fast_share: f64,
    pub best_fixed_share: f64,
    pub moved_bytes: Bytes,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Advice {
    pub fast_capacity: Bytes,
    /// True where no size was given.
    pub assumed: bool,
    pub copy_rate: Bytes,
    pub epochs: u64,
    pub verdict: String,
    pub follows: &'static str,
    pub expected_share: f64,
    pub advice: Vec<Recommendation>,
    pub backtest: Vec<Score>,
    pub sizing: Vec<SizingPoint>,
}

pub struct Advisor {
    options: TierOptions,
    backtest: Backtest,
    other_sizes: Vec<Adaptive>,
    /// Writes and all requests, by slot, over the same stretch of time.
    mix: [(Decayed, Vec<f32>); 2],
    /// By slot: for how many epochs the policy has held it.
    held_for: Vec<u8>,
    extents: u64,
    now: Time,
}

impl Advisor {
    pub fn new(device: &Device, grid: Grid, options: TierOptions) -> Result<Self> {
        let (backtest, mix) =
            (Backtest::new(device, grid, &options)?, [(); 2].map(|()| (Decayed::new(240.0), Vec::new())));
        Ok(Self {
            options,
            backtest,
            other_sizes: Vec::new(),
            mix,
            held_for: Vec::new(),
            extents: grid.extents_in(device.capacity),
            now: Time(0),
        })
    }

    /// Also backtests smaller and larger tiers.
    pub fn with_sizing(mut self) -> Self {
        let (room, grid) = (self.backtest.adaptive.tier.room, self.backtest.forecast.grid);
        let mut rooms = SIZING_FACTORS
            .map(|factor| ((room as f64 * factor) as usize).clamp(1, self.extents as usize))
            .to_vec();
        rooms.dedup();
        rooms.retain(|&other| other != room);
        self.other_sizes = rooms
            .into_iter()
            .map(|room| Adaptive::new(Tier::new(room, grid, self.options.copy_rate), grid.epoch))
            .collect();
        self
    }

    /// Epochs must rise.
    pub fn push(&mut self, epoch: &Epoch) {
        let load = self.backtest.push_beside(epoch, &mut self.other_sizes);
        let slots = self.backtest.forecast.extents.len();
        let writes: Vec<_> = load
            .iter()
            .zip(&epoch.cells)
            .map(|(&(slot, _), cell)| (slot, cell.flow(Direction::Write).requests()))
            .collect();
        for ((decay, rates), load) in self.mix.iter_mut().zip([&writes, &load]) {
            rates.resize(slots, 0.0);
            decay.push(rates, load);
        }
        self.held_for.resize(slots, 0);
        for (slot, epochs) in (0..).zip(&mut self.held_for) {
            *epochs = if self.backtest.adaptive.tier.holds(slot) { epochs.saturating_add(1) } else { 0 };
        }
        (self.extents, self.now) = (self.grid().extents_in(epoch.device.capacity), epoch.end());
    }

    fn grid(&self) -> Grid {
        self.backtest.forecast.grid
    }

    /// The requests that an extent is expected to get in an epoch.
    pub(crate) fn heat(&self, extent: Extent) -> f64 {
        let expected = self.backtest.adaptive.expected(&self.backtest.scores);
        self.backtest
            .forecast
            .known_slot(extent)
            .and_then(|slot| expected.get(slot as usize))
            .map_or(0.0, |&heat| heat.into())
    }

    fn all_heat(&self) -> f64 {
        self.backtest
            .adaptive
            .expected(&self.backtest.scores)
            .iter()
            .map(|&heat| f64::from(heat))
            .sum::<f64>()
            .max(f64::MIN_POSITIVE)
    }

    /// The extents that belong on the fast tier, hottest first: those that the policy holds, and the
    /// best of the rest while its copies have not yet filled the tier.
    pub(crate) fn wanted(&self) -> Vec<Extent> {
        let (tier, forecast) = (&self.backtest.adaptive.tier, &self.backtest.forecast);
        let expected = self.backtest.adaptive.expected(&self.backtest.scores);
        let mut slots: Vec<Slot> =
            (0..expected.len() as Slot).filter(|&slot| expected[slot as usize] > 0.0).collect();
        slots.sort_by(|&left, &right| expected[right as usize].total_cmp(&expected[left as usize]));
        let (mut spare, settled) =
            (tier.room - tier.residents.len(), if forecast.epochs > 10 { SETTLED_EPOCHS } else { 0 });
        slots.retain(|&slot| match tier.holds(slot) {
            true => self.held_for[slot as usize] >= settled,
            false => spare.checked_sub(1).inspect(|&left| spare = left).is_some() && forecast.epochs <= 10,
        });
        slots.into_iter().map(|slot| forecast.extents[slot as usize]).collect()
    }

    /// Whether the backtest shows that a fast tier gets clearly more than its share of capacity.
    pub(crate) fn pays(&self) -> bool {
        let (adaptive, backtest) = (&self.backtest.adaptive, &self.backtest);
        let by_chance = adaptive.tier.room as f64 / self.extents as f64;
        let achieved = match backtest.forecast.epochs {
            // Too few epochs to have served any from the tier.
            0..=5 => backtest.best_fixed(adaptive.tier.room),
            _ => adaptive.recent_share().max(share(adaptive.tier.hits, backtest.requests)),
        };
        backtest.requests > 0 && (by_chance >= 0.5 || achieved > 1.25 * by_chance + 0.02)
    }

    /// `on_fast` are the ranges that are on the fast tier now, where that is known. Otherwise it is
    /// taken to hold what the policy has put there.
    pub fn advice(&self, on_fast: Option<&[Range<Bytes>]>, zone: &TimeZone) -> Advice {
        let (mut wanted, adaptive) =
            (if self.pays() { self.wanted() } else { Vec::new() }, &self.backtest.adaptive);
        let least = LEAST_SHARE * self.all_heat() / adaptive.tier.room.min(self.extents as usize) as f64;
        let cold: Vec<Extent> = wanted
            .extract_if(.., |&mut extent| {
                self.heat(extent) < least && self.recurring_hours(&(extent.0..extent.0 + 1)) == 0
            })
            .collect();
        let areas: Vec<_> = self.backtest.forecast.spikes.open_areas().collect();
        let mut advice: Vec<_> = runs(wanted).map(|extents| self.promotion(extents, &areas, zone)).collect();
        let keep = advice.iter().map(|line| line.expected_share).fold(0.0, f64::max).min(LEAST_SHARE);
        advice.retain(|line| {
            line.expected_share >= keep || line.action == Action::Pin && line.expected_share > 0.0
        });
        let planned: Vec<_> = advice
            .iter()
            .filter(|line| line.planned)
            .map(|line| line.offset..line.offset + line.length)
            .collect();
        let expected_share =
            advice.iter().filter(|line| line.planned).map(|line| line.expected_share).sum::<f64>().abs();

        for (area, _) in areas.iter().filter(|_| self.pays()) {
            let line = self.line(
                Action::Cache,
                area.low.0..area.high.0 + 1,
                "A short spike that would be over before a move paid; a cache reacts at once.".into(),
            );
            let apart = advice.iter().all(|other| {
                other.offset + other.length <= line.offset || line.offset + line.length <= other.offset
            });
            let short = self.grid().epoch.times(area.epochs()) < self.options.spikes.middle_from;
            advice.extend(
                (apart && short && line.expected_share >= 10.0 * LEAST_SHARE).then_some(Recommendation {
                    planned: false,
                    copy_bytes: Bytes(0),
                    ..line
                }),
            );
        }
        let demoted: Vec<Range<u64>> = match on_fast {
            Some(_) if !self.pays() => Vec::new(),
            Some(ranges) => {
                let extents = ranges
                    .iter()
                    .flat_map(|range| {
                        self.grid().extent_at(range.start).0..range.end.0.div_ceil(self.grid().extent.0)
                    })
                    .map(Extent);
                runs(
                    extents
                        .filter(|&extent| {
                            !planned.iter().any(|range| range.contains(&self.grid().offset_of(extent)))
                        })
                        .collect(),
                )
                .collect()
            }
            None => runs(cold).collect(),
        };
        advice.sort_by_key(|line| line.offset);
        advice.extend(demoted.into_iter().map(|extents| {
            self.line(Action::Demote, extents, "Gone cold: its room on the fast tier is better spent.".into())
        }));
        self.conclude(advice, expected_share)
    }

    fn conclude(&self, advice: Vec<Recommendation>, expected_share: f64) -> Advice {
        let (backtest, capacity) = (&self.backtest, self.backtest.capacity());
        let achieved = percent(share(backtest.adaptive.tier.hits, backtest.requests));
        let moved: Bytes = advice
            .iter()
            .filter(|line| line.planned && line.action != Action::Demote)
            .map(|line| line.length)
            .sum();
        let verdict = match moved.0 {
            _ if backtest.requests == 0 => {
                "Leave it: the device was idle, so nothing is worth moving.".to_owned()
            }
            0 => format!(
                "Leave it: nothing is worth moving. A fast tier of {capacity} would have served {achieved} of requests."
            ),
            _ => format!(
                "Keep {moved} on the fast tier to serve about {} of coming requests. Over this history, such advice would have served {achieved}.",
                percent(expected_share)
            ),
        };
        let point = |adaptive: &Adaptive| {
            let (score, room) = (backtest.score("", &adaptive.tier), adaptive.tier.room);
            let capacity = self.grid().extent.times(room as u64);
            SizingPoint {
                capacity,
                fast_share: score.fast_share,
                best_fixed_share: backtest.best_fixed(room),
                moved_bytes: score.moved_bytes,
            }
        };
        let mut sizing: Vec<_> = self.other_sizes.iter().chain([&backtest.adaptive]).map(point).collect();
        sizing.sort_by_key(|point| point.capacity);
        Advice {
            fast_capacity: capacity,
            assumed: self.options.capacity.is_none(),
            copy_rate: self.options.copy_rate,
            epochs: backtest.forecast.epochs,
            verdict,
            follows: backtest.adaptive.follows(),
            expected_share,
            advice,
            backtest: backtest.scores(),
            sizing,
        }
    }

    fn line(&self, action: Action, extents: Range<u64>, reason: String) -> Recommendation {
        let length = self.grid().extent.times(extents.end - extents.start);
        let copy = Span::from_seconds((length.0 as f64 / self.options.copy_rate.0 as f64).ceil());
        Recommendation {
            action,
            offset: self.grid().offset_of(Extent(extents.start)),
            length,
            reason,
            copy_bytes: length,
            cost: if action == Action::Demote { copy } else { self.options.notice + copy.times(2) },
            expected_share: extents.map(|extent| self.heat(Extent(extent))).sum::<f64>() / self.all_heat(),
            hours: None,
            planned: true,
        }
    }

    fn slots(&self, extents: &Range<u64>) -> impl Iterator<Item = usize> {
        extents
            .clone()
            .filter_map(|extent| self.backtest.forecast.known_slot(Extent(extent)))
            .map(|slot| slot as usize)
    }

    /// The hours (UTC) in which the range has been busy day after day, as bits.
    fn recurring_hours(&self, extents: &Range<u64>) -> u32 {
        let hourly = &self.backtest.forecast.hourly;
        let rate = |hour: usize, repeating: bool| -> f32 {
            let slots = self.slots(extents).filter(|&slot| {
                !repeating || hourly.repeats.get(slot).is_some_and(|hours| hours & 1 << hour != 0)
            });
            slots.filter_map(|slot| hourly.rates[hour].get(slot)).sum()
        };
        let peak = (0..24).map(|hour| rate(hour, false)).fold(0.0, f32::max);
        (0..24).filter(|&hour| rate(hour, true) > peak / 8.0).fold(0, |hours, hour| hours | 1 << hour)
    }

    fn promotion(
        &self,
        extents: Range<u64>,
        areas: &[(&Patch, Option<f64>)],
        zone: &TimeZone,
    ) -> Recommendation {
        let [writes, all] = self
            .mix
            .each_ref()
            .map(|(_, rates)| self.slots(&extents).map(|slot| f64::from(rates[slot])).sum::<f64>());
        let (write_share, hours) = (writes / all.max(f64::MIN_POSITIVE), self.recurring_hours(&extents));
        let line = self.line(Action::Tier, extents.clone(), String::new());
        let area = areas
            .iter()
            .filter(|(area, _)| area.low.0 < extents.end && extents.start <= area.high.0)
            .max_by_key(|(area, _)| area.requests);
        let [age, left] = [area.map(|(area, _)| area.epochs() as f64), area.and_then(|(_, left)| *left)]
            .map(|epochs| epochs.map(|epochs| Span::from_seconds(epochs * self.grid().epoch.seconds())));
        // Areas come and go within a range that has long been hot, and say nothing about it.
        let [now, _, hour, ..] = self
            .backtest
            .forecast
            .signals
            .each_ref()
            .map(|rates| self.slots(&extents).map(|slot| rates[slot]).sum::<f32>());
        let age = age.filter(|&age| age >= self.options.spikes.long_from || hour < ESTABLISHED * now);
        let young = |age: Span| age < self.options.spikes.long_from;
        let brief = age.is_some_and(|age| {
            young(age) && (age < self.options.spikes.middle_from || left.unwrap_or(age) < line.cost)
        });
        let hot_for = age.map_or("It has been among the hottest".to_owned(), |age| format!("Hot for {age}"));
        let (action, reason) = if hours.count_ones() > NEARLY_ALL_HOURS {
            (Action::Pin, "Busy around the clock, day after day: keep it on the fast tier.".to_owned())
        } else if hours != 0 {
            (
                Action::Pin,
                format!(
                    "Busy {} day after day: have it on the fast tier ahead of time.",
                    describe_hours(hours, self.now, zone)
                ),
            )
        } else if brief {
            (
                Action::Cache,
                format!(
                    "{hot_for} and not expected to outlast the {} that a move costs; a cache reacts at once.",
                    line.cost
                ),
            )
        } else if write_share < 0.5 {
            (
                Action::Cache,
                format!(
                    "{hot_for}, with {} reads: a cache serves those without write-back. Without one, move it.",
                    percent(1.0 - write_share)
                ),
            )
        } else {
            let outlook = left
                .filter(|&left| left > line.cost && age.is_some())
                .map_or(String::new(), |left| format!(", and expected to last {left} more"));
            (
                Action::Tier,
                format!(
                    "{hot_for}, with {} writes{outlook}: a cache would pay for write-back.",
                    percent(write_share)
                ),
            )
        };
        let (planned, hours) =
            (hours != 0 || !brief, (hours != 0).then(|| describe_hours(hours, self.now, zone)));
        Recommendation {
            action,
            reason,
            hours,
            planned,
            copy_bytes: if planned { line.length } else { Bytes(0) },
            ..line
        }
    }
}

/// Runs of neighbouring extents.
pub(crate) fn runs(mut extents: Vec<Extent>) -> impl Iterator<Item = Range<u64>> {
    extents.sort_unstable();
    extents.dedup();
    let runs = extents
        .chunk_by(|left, right| left.0 + 1 == right.0)
        .map(|run| run[0].0..run[0].0 + run.len() as u64);
    runs.collect::<Vec<_>>().into_iter()
}

/// `08:00-11:00 and 14:00-16:00`, on the clock of `zone`.
fn describe_hours(hours: u32, today: Time, zone: &TimeZone) -> String {
    let is_busy = |hour: i64| hours & 1 << (hour % 24) != 0;
    let clock = |hour: i64| {
        (today.floor(Span::DAY) + Span::HOUR.times(hour)).in_zone(zone).strftime("%H:%M").to_string()
    };
    let starts = (0..24).filter(|&hour| is_busy(hour) && !is_busy(hour + 23));
    let stretches: Vec<_> = starts
        .map(|start| {
            format!(
                "{}-{}",
                clock(start),
                clock((start..start + 24).find(|&hour| !is_busy(hour)).unwrap_or(start))
            )
        })
        .collect();
    if hours.count_ones() > NEARLY_ALL_HOURS { "00:00-24:00".to_owned() } else { stretches.join(" and ") }
}
