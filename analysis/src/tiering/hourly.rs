//! Which extents are busy in the same hours, day after day.

use blkheat_model::epoch::Epoch;
use blkheat_model::units::{Span, Time};
use jiff::tz::TimeZone;

use super::tier::{Load, requests_of};

/// A range that is busy in more hours than this is busy around the clock.
pub(super) const NEARLY_ALL_HOURS: u32 = 20;

/// Each extent's rate in each hour of the day, as a mean in which the latest day counts most.
#[derive(Default)]
pub(super) struct Hourly {
    rates: [Vec<f32>; 24],
    /// On how many days each hour has been recorded.
    days: [u32; 24],
    /// By slot: the hours in which it was busy on the last two days alike.
    repeats: Vec<u32>,
    open: Vec<f32>,
    open_hour: i64,
    open_epochs: f32,
}

fn hour_of(time: Time) -> i64 {
    time.0.div_euclid(Span::HOUR.0)
}

impl Hourly {
    /// The hours (UTC) in which these slots together have been busy day after day, as bits.
    pub fn recurring_hours(&self, slots: &[usize]) -> u32 {
        let repeats = |slot: usize| self.repeats.get(slot).copied().unwrap_or(0);
        if slots.iter().all(|&slot| repeats(slot) == 0) {
            return 0;
        }
        let rate = |hour: usize, only_repeated: bool| -> f32 {
            let counted =
                slots.iter().filter(|&&slot| !only_repeated || repeats(slot) & 1 << hour != 0);
            counted.filter_map(|&slot| self.rates[hour].get(slot)).sum()
        };
        let peak = (0..24).map(|hour| rate(hour, false)).fold(0.0, f32::max);
        (0..24)
            .filter(|&hour| rate(hour, true) > peak / 8.0)
            .fold(0, |hours, hour| hours | 1 << hour)
    }

    pub fn push(&mut self, epoch: &Epoch, load: &Load, slots: usize) {
        self.open.resize(slots, 0.0);
        self.repeats.resize(slots, 0);
        if std::mem::replace(&mut self.open_hour, hour_of(epoch.start)) != self.open_hour {
            self.open_epochs = 0.0;
            self.open.fill(0.0);
        }
        for (slot, requests) in requests_of(load) {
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

/// `08:00-11:00, 14:00-16:00`, on the clock of `zone`.
pub(super) fn describe_hours(hours: u32, today: Time, zone: &TimeZone) -> String {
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
