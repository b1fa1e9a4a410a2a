//! Times, spans and epochs, and how people write them.

use std::fmt;
use std::ops::Sub;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::split_number;

/// The number of an epoch, from the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EpochNumber(pub i64);

/// Microseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

/// A length of time, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(pub i64);

impl Span {
    pub const ZERO: Self = Self(0);
    pub const SECOND: Self = Self(1_000_000);
    pub const MINUTE: Self = Self::SECOND.times(60);
    pub const HOUR: Self = Self::MINUTE.times(60);
    pub const DAY: Self = Self::HOUR.times(24);

    pub const fn times(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }

    pub fn from_seconds(seconds: f64) -> Self {
        Self((seconds * 1e6).round() as i64)
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// To whole seconds, for people to read, unless it is shorter than one.
    pub fn rounded(self) -> Self {
        if self < Self::SECOND {
            self
        } else {
            Self::from_seconds(self.seconds().round())
        }
    }

    /// For a sentence: `6 days and 16 hours`.
    pub fn in_words(self) -> String {
        let units = [
            ("day", Self::DAY),
            ("hour", Self::HOUR),
            ("minute", Self::MINUTE),
            ("second", Self::SECOND),
        ];
        let mut left = self.rounded().0;
        let mut parts = Vec::new();
        for (name, unit) in units.into_iter().skip_while(|(_, unit)| self.rounded() < *unit).take(2)
        {
            if left >= unit.0 {
                parts.push(crate::text::counted((left / unit.0) as u64, name));
                left %= unit.0;
            }
        }
        if parts.is_empty() {
            self.to_string()
        } else {
            parts.join(" and ")
        }
    }

    /// The rate a second of `count` things in this span. An empty span gives zero.
    pub fn rate(self, count: u64) -> f64 {
        if self.0 > 0 {
            count as f64 / self.seconds()
        } else {
            0.0
        }
    }

    /// The same length for timers. A negative span becomes zero.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_micros(self.0.max(0) as u64)
    }
}

impl From<std::time::Duration> for Span {
    fn from(duration: std::time::Duration) -> Self {
        Self(duration.as_micros().try_into().unwrap_or(i64::MAX))
    }
}

impl Time {
    /// Bounds beyond any time that is stored, with room for arithmetic.
    pub const MIN: Self = Self(i64::MIN / 4);
    pub const MAX: Self = Self(i64::MAX / 4);

    pub fn now() -> Self {
        Timestamp::now().into()
    }

    /// The latest whole multiple of `step` that is not after this time.
    pub fn floor(self, step: Span) -> Self {
        Self(self.0 - self.0.rem_euclid(step.0))
    }

    /// The earliest whole multiple of `step` that is not before this time.
    pub fn ceil(self, step: Span) -> Self {
        (self + step - Span(1)).floor(step)
    }

    /// The same instant for calendar work. A time beyond the calendar's range becomes its end.
    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_microsecond(self.0).unwrap_or(if self.0 < 0 {
            Timestamp::MIN
        } else {
            Timestamp::MAX
        })
    }

    pub fn in_zone(self, zone: &TimeZone) -> ZonedDateTime {
        self.timestamp().to_zoned_datetime(zone.clone())
    }

    /// A date and time for people, to the second.
    pub fn local(self, zone: &TimeZone) -> String {
        self.in_zone(zone).strftime("%Y-%m-%d %H:%M:%S").to_string()
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.as_microsecond())
    }
}

impl Sub for Time {
    type Output = Span;
    fn sub(self, other: Time) -> Span {
        Span(self.0.saturating_sub(other.0))
    }
}

const SPAN_UNITS: [(&str, Span); 5] = [
    ("d", Span::DAY),
    ("h", Span::HOUR),
    ("m", Span::MINUTE),
    ("s", Span::SECOND),
    ("ms", Span(1000)),
];

/// The two largest units: `1h30m`.
impl fmt::Display for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut left = self.0;
        let mut text = String::new();
        let largest = SPAN_UNITS
            .iter()
            .position(|(_, unit)| self.0 >= unit.0)
            .unwrap_or(SPAN_UNITS.len());
        for (name, unit) in
            SPAN_UNITS.iter().skip(largest).take(if *self < Span::SECOND.times(10) {
                2
            } else {
                2.min(4 - largest)
            })
        {
            if left >= unit.0 {
                text += &format!("{}{name}", left / unit.0);
                left %= unit.0;
            }
        }
        formatter.pad(if text.is_empty() { "0s" } else { &text })
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const HINT: &str = "write a duration with its unit, like 500ms, 1s, 5m, 1h30m or 7d";
        let mut rest = text.trim();
        let mut micros = 0.0;
        if rest == "0" {
            return Ok(Self::ZERO);
        }
        ensure!(!rest.is_empty(), HINT);
        while !rest.is_empty() {
            let (number, tail) = split_number(rest);
            let (unit, tail) = tail
                .split_at(tail.find(|letter: char| letter.is_ascii_digit()).unwrap_or(tail.len()));
            let unit = match unit.trim() {
                "ms" => Span(1000),
                "s" | "sec" => Span::SECOND,
                "m" | "min" => Span::MINUTE,
                "h" | "hour" | "hours" => Span::HOUR,
                "d" | "day" | "days" => Span::DAY,
                "w" | "week" | "weeks" => Span::DAY.times(7),
                _ => bail!(HINT),
            };
            micros += number.parse::<f64>().ok().context(HINT)? * unit.0 as f64;
            rest = tail;
        }
        ensure!(micros <= Span::DAY.times(36_500).0 as f64, "that is more than a hundred years");
        Ok(Self(micros.round() as i64))
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(formatter)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Timestamp::deserialize(deserializer).map(Self::from)
    }
}

/// Seconds, as a whole number where they are one.
impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 % Span::SECOND.0 {
            0 => serializer.serialize_i64(self.0 / Span::SECOND.0),
            _ => serializer.serialize_f64(self.seconds()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit() {
        for text in ["1s", "5m", "1h30m", "2d", "250ms", "1s500ms"] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        for text in ["", "5", "m", "-5m", "5x", "999999w"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
        assert_eq!(Span(12_345_678).to_string(), "12s");
    }
}
