//! Which part of a source is wanted, and on what grid.

use std::ops::Range;
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};
use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use super::Detail;
use crate::epoch::{Device, Direction, Epoch};
use crate::units::{Bytes, Span, Time};

/// A daily stretch of the clock, in minutes from midnight. It may wrap around midnight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hours {
    from: i32,
    to: i32,
}

impl FromStr for Hours {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let minutes = |clock: &str| {
            let (hour, minute) = clock.trim().split_once(':').unwrap_or((clock.trim(), "0"));
            let hour = i32::from(hour.parse::<u8>().ok()?);
            let minute = i32::from(minute.parse::<u8>().ok()?);
            (minute < 60 && hour * 60 + minute <= 1440).then_some(hour * 60 + minute)
        };
        let hours = text
            .split_once('-')
            .and_then(|(from, to)| Some(Self { from: minutes(from)?, to: minutes(to)? }));
        let hours = hours.context("write hours like 08:00-20:00")?;
        ensure!(hours.from != hours.to, "those hours hold no time; a whole day is 00:00-24:00");
        Ok(hours)
    }
}

impl Hours {
    /// How long after midnight these hours begin.
    pub fn start(self) -> Span {
        Span::MINUTE.times(self.from.into())
    }

    fn contain(self, time: Time, zone: &TimeZone) -> bool {
        let clock = zone.to_datetime(time.timestamp());
        let minute = i32::from(clock.hour()) * 60 + i32::from(clock.minute());
        if self.from < self.to {
            (self.from..self.to).contains(&minute)
        } else {
            !(self.to..self.from).contains(&minute)
        }
    }
}

/// Reads RFC 3339, a local date or time, a time of the day of `now`, or a duration before `now`.
pub fn parse_time(text: &str, zone: &TimeZone, now: Time) -> Result<Time> {
    let text = text.trim();
    if let Ok(ago) = text.trim_start_matches('-').trim_end_matches("ago").parse::<Span>() {
        return Ok(now - ago);
    }
    if let Ok(timestamp) = text.parse::<Timestamp>() {
        return Ok(timestamp.into());
    }
    if let Some(days) = ["today", "yesterday"].iter().position(|day| text.eq_ignore_ascii_case(day))
    {
        let day = now.in_zone(zone).date().saturating_sub(jiff::Span::new().days(days as i64));
        return Ok(zone.to_timestamp(day.into())?.into());
    }
    let today = |clock| now.in_zone(zone).date().to_datetime(clock);
    let local = text
        .parse::<DateTime>()
        .ok()
        .or_else(|| text.parse::<Date>().ok().map(DateTime::from));
    let local = local
        .or_else(|| text.contains(':').then(|| format!("{text:0>5}").parse().ok().map(today))?);
    let local = local.with_context(|| {
        format!("cannot read the time \"{text}\"; write 2026-03-01T14:00:00Z, 2026-03-01 14:00, 2026-03-01, 14:00, yesterday or 2h (ago)")
    })?;
    Ok(zone.to_timestamp(local)?.into())
}

/// What the user's flags ask for. An empty list of hosts or devices means all of them.
#[derive(Clone, Debug)]
pub struct Selection {
    pub hosts: Vec<String>,
    pub devices: Vec<String>,
    /// An epoch is selected if it starts within this.
    pub range: Range<Time>,
    pub hours: Option<Hours>,
    pub zone: TimeZone,
    pub direction: Option<Direction>,
    pub extent: Option<Bytes>,
    pub epoch: Option<Span>,
    pub detail: Detail,
    pub hides_paths: bool,
    /// The sizes of block for which a trace or a live device is to be followed. An archive has what was recorded.
    pub reuse_blocks: Vec<Bytes>,
    /// A diagnosis also needs the stored findings, and some time before `range` to know what is usual.
    pub is_for_a_diagnosis: bool,
    /// The diagnosis ignores the stored findings, and judges the stored seconds again.
    pub rejudges: bool,
}

impl Default for Selection {
    fn default() -> Self {
        Self {
            hosts: Vec::new(),
            devices: Vec::new(),
            range: Time::MIN..Time::MAX,
            hours: None,
            zone: TimeZone::UTC,
            direction: None,
            extent: None,
            epoch: None,
            detail: Detail::EVERYTHING,
            hides_paths: false,
            reuse_blocks: Vec::new(),
            is_for_a_diagnosis: false,
            rejudges: false,
        }
    }
}

impl Selection {
    /// How far a diagnosis may look back.
    const LEAD_IN: Span = Span::HOUR.times(2);

    /// The same with the time before it that must be at hand.
    pub fn with_lead_in(&self) -> Self {
        let mut wider = self.clone();
        if self.is_for_a_diagnosis {
            wider.range.start = (self.range.start - Self::LEAD_IN).max(Time::MIN);
        }
        wider
    }

    /// Takes from an epoch what was not asked for, and what must not be shown.
    pub fn narrow(&self, epoch: &mut Epoch) {
        epoch.forget_unmeasured_queue_time();
        if let Some(direction) = self.direction {
            epoch.keep_only(direction);
        }
        if self.hides_paths {
            epoch.hide_paths();
        }
    }

    pub fn has_host(&self, host: &str) -> bool {
        self.hosts.is_empty() || self.hosts.iter().any(|wanted| wanted == host)
    }

    /// A device may be named by its name, its kernel name, its identity or a path under `/dev`.
    pub fn has_device(&self, device: &Device) -> bool {
        let is_named = |wanted: &String| {
            let plain = wanted
                .strip_prefix("/dev/mapper/")
                .or(wanted.strip_prefix("/dev/"))
                .unwrap_or(wanted);
            let names = [Some(&device.name), device.alias.as_ref(), device.identity.as_ref()];
            names
                .into_iter()
                .flatten()
                .any(|name| name == wanted || name == plain || *name == plain.replace('/', "-"))
                || device.has_identity(wanted)
                || device
                    .identity
                    .as_ref()
                    .is_some_and(|identity| *wanted == format!("{} ({identity})", device.name))
        };
        self.has_host(&device.host)
            && (self.devices.is_empty() || self.devices.iter().any(is_named))
    }

    pub fn has_an_hour_of(&self, span: &Range<Time>) -> bool {
        let minutes = (span.start.0..span.end.0).step_by(Span::MINUTE.0 as usize);
        minutes.take(1440).any(|time| self.has_hour(Time(time)))
    }

    pub fn has_hour(&self, time: Time) -> bool {
        self.hours.is_none_or(|hours| hours.contain(time, &self.zone))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::epoch::{Sampling, Stage};

    #[test]
    fn a_queue_time_that_9e6ee9a_took_from_the_kernels_timestamp_is_not_shown() {
        let queued = |stamped| {
            let mut epoch = crate::testing::epoch(0, &[(0, 5, 0)]);
            epoch.latencies.get_mut(Stage::Queue, Direction::Read).record(27, 5);
            epoch.health.sampling = Some(Sampling { requests: 5, examined: 5, stamped });
            Selection::default().narrow(&mut epoch);
            epoch.latencies.get(Stage::Queue, Direction::Read).count()
        };
        assert_eq!([queued(0), queued(5)], [5, 0]);
    }

    #[test]
    fn times_are_read_in_the_zone() {
        let zone = TimeZone::fixed(jiff::tz::offset(9));
        let now = parse_time("2026-03-01T12:00:00Z", &zone, Time(0)).unwrap();
        for (text, expected) in [
            ("2026-03-01 14:00", "2026-03-01T05:00:00Z"),
            ("2026-03-01", "2026-02-28T15:00:00Z"),
            ("9:30", "2026-03-01T00:30:00Z"),
            ("yesterday", "2026-02-27T15:00:00Z"),
            ("2h ago", "2026-03-01T10:00:00Z"),
        ] {
            assert_eq!(parse_time(text, &zone, now).unwrap().to_string(), expected);
        }
        assert!(parse_time("last week", &zone, now).is_err());
    }

    #[test]
    fn hours_wrap_around_midnight() {
        let night: Hours = "22:00-06:00".parse().unwrap();
        let within = [5, 6, 21, 22]
            .map(|hour| night.contain(Time(0) + Span::HOUR.times(hour), &TimeZone::UTC));
        assert_eq!(within, [true, false, false, true]);
        assert!(
            ["8", "25:00-26:00", "08:61-09:00", "8-8"]
                .iter()
                .all(|text| text.parse::<Hours>().is_err())
        );
    }
}
