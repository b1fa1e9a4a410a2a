//! The words for a limit that holds a load back.

use blkheat_diagnosis::kinds::capped::Capped;
use blkheat_diagnosis::kinds::throttled::Throttled;
use blkheat_model::epoch::{DriveCounter, DriveReading};
use blkheat_model::finding::Unit;
use blkheat_model::text::{grouped, latency, percent, short, three_digits};
use blkheat_model::units::{Bytes, Span};

use blkheat_diagnosis::{Basis, Finding};

use super::Words;
use crate::findings::blame::most_of_the_load;
use crate::findings::phrases::listed;

fn amount(key: &str, rate: f64) -> String {
    if key.ends_with("bps") {
        Bytes(rate as u64).to_string()
    } else {
        format!("{} requests", short(rate))
    }
}

impl Words for Throttled {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let Self { cgroup, key, limit, .. } = self;
        let mut text = format!(
            "{} is held at its own limit on {device}: io.max allows {} a second ({key}={limit}), and it gets {}.",
            cgroup.tenant,
            amount(key, *limit as f64),
            amount(key, self.rate)
        );
        if let Some(stalled @ 0.05..) = self.stalled_share {
            text += &format!(
                " Its tasks wait for I/O {} of the time, before the device ever sees their requests.",
                percent(stalled)
            );
        }
        text + &format!(" The device is busy {} of the time.", percent(self.busy_share))
    }

    fn remedy(&self, _: &Finding) -> String {
        format!(
            "If the limit is not meant, raise it where it was set for the cgroup {}: in a unit's IO…Max settings, or in a container's options.",
            self.cgroup.cgroup
        )
    }
}

fn in_unit(rate: f64, unit: Unit) -> String {
    match unit {
        Unit::RequestsPerSecond => format!("{} IOPS", grouped(rate.round() as u64)),
        _ => format!("{}/s", Bytes(rate as u64)),
    }
}

fn name_of(unit: Unit) -> &'static str {
    match unit {
        Unit::RequestsPerSecond => "IOPS",
        _ => "throughput",
    }
}

fn time_over_a_limit(reading: &DriveReading) -> String {
    let limit = match reading.counter {
        DriveCounter::VolumeOverRequestsUs => "its limit on requests",
        DriveCounter::VolumeOverBytesUs => "its limit on bytes",
        DriveCounter::InstanceOverRequestsUs => "the instance's limit on requests",
        _ => "the instance's limit on bytes",
    };
    format!("{} over {limit}", Span(reading.value.min(i64::MAX as u64) as i64).rounded())
}

impl Words for Capped {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let unit = self.cap.ceiling.unit;
        let binds = name_of(unit);
        let basis = match self.cap.basis {
            Basis::Counter => {
                format!("The volume's own counters say that the limit is on {binds}.")
            }
            Basis::OnlyFlatRate => format!("The limit is on {binds}, since the other rate varies."),
            Basis::RequestSize => format!(
                "With requests of {}, the limit is probably on {binds}.",
                Bytes(self.full.load.request_size() as u64)
            ),
        };
        let mut text = format!(
            "{device} stays at {} and {}, as a capped volume does. {basis} At a queue depth of {}, its latency is {}.",
            in_unit(self.full.load.requests, Unit::RequestsPerSecond),
            in_unit(self.full.load.bytes, Unit::BytesPerSecond),
            three_digits(self.full.depth),
            latency(self.full.device_ns)
        );
        text += &most_of_the_load(finding);
        if let Some(burst) = self.cap.burst {
            text += &format!(
                " The device gave {} just before, so a burst allowance may have run out.",
                in_unit(burst, unit)
            );
        }
        if !self.cap.own_counters.is_empty() {
            text += &format!(
                " By its own count, it has spent {} since it was attached.",
                listed(self.cap.own_counters.iter().map(time_over_a_limit))
            );
        }
        text
    }

    fn remedy(&self, finding: &Finding) -> String {
        if !finding.is_trouble() {
            return format!(
                "One job uses all that the volume allows, and nobody else was seen to lose time. Raise its {} only if that is too slow.",
                name_of(self.cap.ceiling.unit)
            );
        }
        format!(
            "The limit is not set on this host. Raise the {} of the volume or the instance above {}, at the cloud or the hypervisor. On a recording of some hours, `blkheat cache` says what more memory would save.",
            name_of(self.cap.ceiling.unit),
            in_unit(self.cap.ceiling.limit as f64, self.cap.ceiling.unit)
        )
    }
}
