//! Turns the adaptive policy's state into advice that a person can act on.

use std::ops::Range;

use blkheat_model::series::Series;
use blkheat_model::text::{percent, share};
use blkheat_model::units::{Bytes, Extent, Span};
use serde::Serialize;

use super::adaptive::Adaptive;
use super::{Advisor, Score};
use crate::files::{BusyFile, Place, name_places};

/// A range that is expected to get less of the requests is not worth a line.
const LEAST_SHARE: f64 = 0.002;
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Tier,
    Cache,
    Pin,
    Demote,
}

impl Action {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Debug, Serialize)]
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
    /// Filled in by a pass of its own, where files are recorded.
    pub busiest_files: Vec<BusyFile>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct SizingPoint {
    pub capacity: Bytes,
    pub fast_share: f64,
    pub best_fixed_share: f64,
    pub moved_bytes: Bytes,
}

#[derive(Clone, Debug, Serialize)]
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

impl Advice {
    pub fn with_files(mut self, series: &Series) -> Self {
        name_places(
            series,
            self.advice
                .iter_mut()
                .map(|line| (Place::at(line.offset, line.length), &mut line.busiest_files)),
        );
        self
    }
}

impl Advisor {
    pub(super) fn advice(&self) -> Advice {
        let zone = &self.zone;
        let mut wanted = if self.pays() {
            self.wanted()
        } else {
            Vec::new()
        };
        let adaptive = &self.backtest.adaptive;
        let least =
            LEAST_SHARE * self.all_heat() / adaptive.tier.room.min(self.extents as usize) as f64;
        let cold: Vec<Extent> = wanted
            .extract_if(.., |&mut extent| {
                self.heat(extent) < least && self.recurring_hours(&(extent.0..extent.0 + 1)) == 0
            })
            .collect();
        let areas: Vec<_> = self.backtest.forecast.spikes.open_areas().collect();
        let mut advice: Vec<_> = Extent::runs(wanted)
            .map(|extents| self.promotion(extents, &areas, zone))
            .collect();
        let keep = advice
            .iter()
            .map(|line| line.expected_share)
            .fold(0.0, f64::max)
            .min(LEAST_SHARE);
        advice.retain(|line| {
            line.expected_share >= keep || line.action == Action::Pin && line.expected_share > 0.0
        });
        let planned: Vec<_> = advice
            .iter()
            .filter(|line| line.planned)
            .map(|line| line.offset..line.offset + line.length)
            .collect();
        let expected_share = advice
            .iter()
            .filter(|line| line.planned)
            .map(|line| line.expected_share)
            .sum::<f64>()
            .abs();

        for (area, _) in areas.iter().filter(|_| self.pays()) {
            let line = self.line(
                Action::Cache,
                area.low.0..area.high.0 + 1,
                "A short spike that would be over before a move paid; a cache reacts at once."
                    .into(),
            );
            let apart = advice.iter().all(|other| {
                other.offset + other.length <= line.offset
                    || line.offset + line.length <= other.offset
            });
            let short = self.grid().epoch.times(area.epochs()) < self.options.spikes.middle_from;
            advice.extend(
                (apart && short && line.expected_share >= 10.0 * LEAST_SHARE)
                    .then_some(Recommendation { planned: false, copy_bytes: Bytes(0), ..line }),
            );
        }
        let demoted: Vec<Range<u64>> = match &self.on_fast {
            Some(_) if !self.pays() => Vec::new(),
            Some(ranges) => {
                let extents = ranges
                    .iter()
                    .flat_map(|range| {
                        self.grid().extent_at(range.start).0
                            ..range.end.0.div_ceil(self.grid().extent.0)
                    })
                    .map(Extent);
                Extent::runs(
                    extents
                        .filter(|&extent| {
                            !planned
                                .iter()
                                .any(|range| range.contains(&self.grid().offset_of(extent)))
                        })
                        .collect(),
                )
                .collect()
            }
            None => Extent::runs(cold).collect(),
        };
        advice.sort_by_key(|line| line.offset);
        advice.extend(demoted.into_iter().map(|extents| {
            self.line(
                Action::Demote,
                extents,
                "Gone cold: its room on the fast tier is better spent.".into(),
            )
        }));
        self.conclude(advice, expected_share)
    }

    fn conclude(&self, advice: Vec<Recommendation>, expected_share: f64) -> Advice {
        let backtest = &self.backtest;
        let capacity = self.backtest.capacity();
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
            let score = backtest.score("", &adaptive.tier);
            let room = adaptive.tier.room;
            let capacity = self.grid().extent.times(room as u64);
            SizingPoint {
                capacity,
                fast_share: score.fast_share,
                best_fixed_share: backtest.best_fixed(room),
                moved_bytes: score.moved_bytes,
            }
        };
        let mut sizing: Vec<_> =
            self.other_sizes.iter().chain([&backtest.adaptive]).map(point).collect();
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

    pub(super) fn line(
        &self,
        action: Action,
        extents: Range<u64>,
        reason: String,
    ) -> Recommendation {
        let length = self.grid().extent.times(extents.end - extents.start);
        let copy = Span::from_seconds((length.0 as f64 / self.options.copy_rate.0 as f64).ceil());
        Recommendation {
            busiest_files: Vec::new(),
            action,
            offset: self.grid().offset_of(Extent(extents.start)),
            length,
            reason,
            copy_bytes: length,
            cost: if action == Action::Demote {
                copy
            } else {
                self.options.notice + copy.times(2)
            },
            expected_share: extents.map(|extent| self.heat(Extent(extent))).sum::<f64>()
                / self.all_heat(),
            hours: None,
            planned: true,
        }
    }
}
