//! Times as people type them.

use anyhow::{Context, Result};
use blkheat_model::remedy::Usage;
use blkheat_model::series::parse_time;
use blkheat_model::units::{Span, Time};
use clap::Args;
use jiff::tz::TimeZone;

fn zone(name: &str) -> Result<TimeZone> {
    let offset = || jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name).ok();
    TimeZone::get(name)
        .ok()
        .or_else(offset)
        .context("write a zone like UTC, Europe/Berlin or +09:00")
}

#[derive(Args, Clone)]
pub struct ZoneArgs {
    /// Zone of the times that are typed and shown [default: this host's]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    timezone: Option<TimeZone>,
}

impl ZoneArgs {
    pub fn get(&self) -> TimeZone {
        self.timezone
            .clone()
            .unwrap_or_else(|| TimeZone::try_system().unwrap_or(TimeZone::UTC))
    }

    pub fn time(&self, flag: &str, text: Option<&String>) -> Result<Option<Time>> {
        self.time_as_of(Time::now(), flag, text)
    }

    /// A time of day that has not come yet means yesterday's.
    pub fn past_time(&self, flag: &str, text: Option<&String>) -> Result<Option<Time>> {
        let now = Time::now();
        match self.time_as_of(now, flag, text)? {
            Some(time) if time > now + Span::MINUTE => self.time_as_of(now - Span::DAY, flag, text),
            time => Ok(time),
        }
    }

    fn time_as_of(&self, now: Time, flag: &str, text: Option<&String>) -> Result<Option<Time>> {
        let time = text.map(|text| parse_time(text, &self.get(), now)).transpose();
        Ok(time.map_err(|error| Usage(format!("{flag}: {error}")))?)
    }
}
