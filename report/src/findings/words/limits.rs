//! The words for a limit that holds a load back.

use blkheat_analysis::why::kinds::capped::Capped;
use blkheat_analysis::why::kinds::throttled::Throttled;
use blkheat_model::epoch::{DriveCounter, DriveReading};
use blkheat_model::finding::Unit;
use blkheat_model::text::{latency, percent, short, three_digits};
use blkheat_model::units::{Bytes, Span};

use super::Words;
use crate::findings::blame::most_of_the_load;
use crate::findings::phrases::{cgroup_setting, device_word, listed};

fn amount(key: &str, rate: f64) -> String {
    if key.ends_with("bps") {
        Bytes(rate as u64).to_string()
    } else {
        format!("{} requests", short(rate))
    }
}

impl Words for Throttled {
    fn text(&self, device: &str) -> String {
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

    fn remedy(&self, _: &str) -> String {
        let cgroup = &self.cgroup.cgroup;
        let cure = match &self.disk_number {
            Some(disk) => format!(
                "{} lifts it",
                cgroup_setting(cgroup, "io.max", &format!("{disk} {}=max", self.key))
            ),
            None => format!("raise it in io.max of the cgroup {cgroup}"),
        };
        format!("If the limit is not meant, {cure}. systemd sets it from a unit's IO…Max settings.")
    }
}

fn in_unit(rate: f64, unit: Unit) -> String {
    amount(
        if unit == Unit::RequestsPerSecond {
            "iops"
        } else {
            "bps"
        },
        rate,
    )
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
    fn text(&self, device: &str) -> String {
        let unit = self.ceiling.unit;
        let mut text = format!(
            "{device} is held to {} a second, second after second, as a capped volume is. With {} requests at it, each takes {}.",
            in_unit(self.ceiling.limit as f64, unit),
            three_digits(self.depth),
            latency(self.device_ns)
        );
        text += &most_of_the_load(self.busiest.as_ref());
        if let Some(burst) = self.burst {
            text += &format!(
                " The device gave {} just before, so a burst allowance may have run out.",
                in_unit(burst, unit)
            );
        }
        if !self.own_counters.is_empty() {
            text += &format!(
                " By its own count, it has spent {} since it was attached.",
                listed(self.own_counters.iter().map(time_over_a_limit))
            );
        }
        text
    }

    fn remedy(&self, device: &str) -> String {
        if self.is_a_lone_stream {
            return "One stream uses all that the volume allows, and nobody else waits. Raise the limit only if that is too slow.".into();
        }
        let setting = if self.ceiling.unit == Unit::RequestsPerSecond {
            "IOPS"
        } else {
            "throughput"
        };
        format!(
            "The limit is not set on this host. Raise the {setting} of the volume, or of the instance, at the cloud or the hypervisor. `blkheat cache --live 1m {}` says how many requests more memory would save.",
            device_word(device)
        )
    }
}
