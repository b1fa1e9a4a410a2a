//! Whether a wanted range is to be tiered, cached or pinned, and why.

use std::ops::Range;

use blkheat_model::text::percent;
use blkheat_model::units::{Bytes, Extent, Span, Time};
use jiff::tz::TimeZone;

use super::{Action, Advisor, Recommendation};
use crate::spikes::Patch;

/// A range has been hot for long once its hour's mean is this share of its last minute's.
const ESTABLISHED: f32 = 0.15;
const NEARLY_ALL_HOURS: u32 = 20;

impl Advisor {
    fn slots(&self, extents: &Range<u64>) -> impl Iterator<Item = usize> {
        extents
            .clone()
            .filter_map(|extent| self.backtest.forecast.known_slot(Extent(extent)))
            .map(|slot| slot as usize)
    }

    /// The hours (UTC) in which the range has been busy day after day, as bits.
    pub(super) fn recurring_hours(&self, extents: &Range<u64>) -> u32 {
        let hourly = &self.backtest.forecast.hourly;
        let rate = |hour: usize, repeating: bool| -> f32 {
            let slots = self.slots(extents).filter(|&slot| {
                !repeating || hourly.repeats.get(slot).is_some_and(|hours| hours & 1 << hour != 0)
            });
            slots.filter_map(|slot| hourly.rates[hour].get(slot)).sum()
        };
        let peak = (0..24).map(|hour| rate(hour, false)).fold(0.0, f32::max);
        (0..24)
            .filter(|&hour| rate(hour, true) > peak / 8.0)
            .fold(0, |hours, hour| hours | 1 << hour)
    }

    pub(super) fn promotion(
        &self,
        extents: Range<u64>,
        areas: &[(&Patch, Option<f64>)],
        zone: &TimeZone,
    ) -> Recommendation {
        let [writes, all] = [&self.writes.by_slot, &self.requests.by_slot]
            .map(|rates| self.slots(&extents).map(|slot| f64::from(rates[slot])).sum::<f64>());
        let write_share = writes / all.max(f64::MIN_POSITIVE);
        let hours = self.recurring_hours(&extents);
        let line = self.line(Action::Tier, extents.clone(), String::new());
        let area = areas
            .iter()
            .filter(|(area, _)| area.low.0 < extents.end && extents.start <= area.high.0)
            .max_by_key(|(area, _)| area.requests);
        let [age, left] =
            [area.map(|(area, _)| area.epochs() as f64), area.and_then(|(_, left)| *left)].map(
                |epochs| {
                    epochs.map(|epochs| Span::from_seconds(epochs * self.grid().epoch.seconds()))
                },
            );
        // Areas come and go within a range that has long been hot, and say nothing about it.
        let [now, _, hour, ..] = self
            .backtest
            .forecast
            .signals
            .each_ref()
            .map(|rates| self.slots(&extents).map(|slot| rates[slot]).sum::<f32>());
        let age =
            age.filter(|&age| age >= self.options.spikes.long_from || hour < ESTABLISHED * now);
        let young = |age: Span| age < self.options.spikes.long_from;
        let brief = age.is_some_and(|age| {
            young(age) && (age < self.options.spikes.middle_from || left.unwrap_or(age) < line.cost)
        });
        let hot_for =
            age.map_or("It has been among the hottest".to_owned(), |age| format!("Hot for {age}"));
        let (action, reason) = if hours.count_ones() > NEARLY_ALL_HOURS {
            (
                Action::Pin,
                "Busy around the clock, day after day: keep it on the fast tier.".to_owned(),
            )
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
        let planned = hours != 0 || !brief;
        let hours = (hours != 0).then(|| describe_hours(hours, self.now, zone));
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

/// `08:00-11:00, 14:00-16:00`, on the clock of `zone`.
fn describe_hours(hours: u32, today: Time, zone: &TimeZone) -> String {
    let is_busy = |hour: i64| hours & 1 << (hour % 24) != 0;
    let clock = |hour: i64| {
        (today.floor(Span::DAY) + Span::HOUR.times(hour))
            .in_zone(zone)
            .strftime("%H:%M")
            .to_string()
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
    if hours.count_ones() > NEARLY_ALL_HOURS {
        "00:00-24:00".to_owned()
    } else {
        stretches.join(", ")
    }
}
