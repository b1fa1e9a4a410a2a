//! The words for requests that fail or hang, and for a drive that says that it may.

use blkheat_diagnosis::kinds::errors::Errors;
use blkheat_diagnosis::kinds::health::Unhealthy;
use blkheat_diagnosis::kinds::stall::Stall;
use blkheat_model::epoch::{DriveCounter, DriveReading, Waiting};
use blkheat_model::text::{counted, grouped, latency};

use blkheat_diagnosis::Finding;

use super::Words;
use crate::findings::phrases::{ask_the_disk, listed};

impl Words for Errors {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let mut text =
            format!("Requests fail on {device}: {} in {}", grouped(self.count), self.within);
        let statuses: Vec<_> = self
            .statuses
            .0
            .iter()
            .map(|(status, count)| format!("{status}: {}", grouped(*count)))
            .collect();
        if !statuses.is_empty() {
            text += &format!(" ({})", statuses.join(", "));
        }
        text += ".";
        if let Some(range) = &self.range {
            text += &format!(" They lie between {} and {}.", range.start, range.end);
        }
        let files: Vec<_> = self.files.iter().take(3).map(String::as_str).collect();
        if !files.is_empty() {
            text += &format!(" They hit {}.", files.join(", "));
        }
        text
    }

    fn remedy(&self, _: &Finding) -> String {
        format!(
            "See {}. Copy what can still be read, and replace the disk or its path.",
            ask_the_disk(self.disk.as_ref())
        )
    }
}

fn what_waits(waiting: &Waiting) -> String {
    let requests = counted(waiting.requests, "request");
    match &waiting.tenant {
        _ if waiting.requests == 0 => String::new(),
        Some(tenant) => format!(" It has {requests} waiting, and the oldest is from {tenant}."),
        None => format!(" It has {requests} waiting."),
    }
}

impl Words for Stall {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        match self {
            Self::Whole(waiting) => {
                let longest = latency(waiting.longest_ns() as f64);
                let state = match &waiting.held {
                    Some(state) => format!(
                        "{device} is {state}, and has served nothing for at least {longest}."
                    ),
                    None => {
                        format!("{device} hangs: it has completed nothing for at least {longest}.")
                    }
                };
                state + &what_waits(waiting)
            }
            Self::OneRequest(waiting) => format!(
                "A request has been stuck on {device} for {}, while others complete.{}",
                latency(waiting.longest_ns() as f64),
                what_waits(waiting)
            ),
            Self::Over { request, latency_ns } => {
                let whose = request.tenant.as_ref().map(|tenant| format!(" of {tenant}"));
                format!(
                    "A {}{} hung on {device} for {}.",
                    request.operation.name(),
                    whose.unwrap_or_default(),
                    latency(*latency_ns as f64)
                )
            }
        }
    }

    fn remedy(&self, _: &Finding) -> String {
        match self {
            Self::Whole(waiting) if waiting.held.as_deref() == Some("suspended") => "Find what suspended it, such as an LVM command or a snapshot that hung.".into(),
            Self::Whole(waiting) if waiting.held.as_deref() == Some(Waiting::WITHOUT_A_PATH) => "Restore a path: `multipath -ll` or `nvme list-subsys` shows their states, and the kernel's log (dmesg) why they failed. The programs go on as soon as one is back.".into(),
            Self::Whole(waiting) if waiting.held.as_deref() == Some(Waiting::FROZEN) => "The kernel has frozen its queue, as it does for a reset or a change of settings, and waits for that to end. The kernel's log (dmesg) may say why.".into(),
            _ => "Look in the kernel's log (dmesg) for timeouts and resets, then check the disk, its cable or path, or the storage behind it.".into(),
        }
    }
}

/// What each bit of NVMe's critical warning means, from the lowest.
const WARNINGS: [&str; 6] = [
    "its spare blocks are running out",
    "its temperature is out of bounds",
    "it is no longer reliable",
    "it has become read-only",
    "the backup of its cache has failed",
    "its persistent memory has become read-only",
];

fn complaint(&DriveReading { counter, value, rise }: &DriveReading) -> String {
    match counter {
        DriveCounter::CriticalWarning => {
            let raised = WARNINGS.into_iter().enumerate().filter(|(bit, _)| value >> bit & 1 != 0);
            let meanings = listed(raised.map(|(_, meaning)| meaning));
            format!("{meanings} (critical warning {value:#x})").trim_start().into()
        }
        DriveCounter::TemperatureAlarm => "its temperature is out of bounds".into(),
        DriveCounter::MediaErrors => {
            format!("its media errors have grown by {}, to {}", grouped(rise), grouped(value))
        }
        DriveCounter::Timeouts => {
            format!("its timeouts have grown by {}, to {}", grouped(rise), grouped(value))
        }
        DriveCounter::ThrottledSeconds => {
            format!("it has slowed down to cool for another {rise} s")
        }
        DriveCounter::LifeUsedPercent => format!("{value}% of its rated life is used"),
        DriveCounter::SparePercent => format!("only {value}% of its spare blocks are left"),
        other => format!("{} is {value}", other.name()),
    }
}

fn is_about_heat(reading: &DriveReading) -> bool {
    matches!(reading.counter, DriveCounter::TemperatureAlarm | DriveCounter::ThrottledSeconds)
        || (reading.counter, reading.value) == (DriveCounter::CriticalWarning, 2)
}

impl Words for Unhealthy {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let text =
            format!("{device} reports trouble: {}.", listed(self.complaints.iter().map(complaint)));
        match self.kelvin {
            Some(kelvin) if self.complaints.iter().any(is_about_heat) => {
                format!("{text} It is at {} °C.", kelvin as f64 - 273.0)
            }
            _ => text,
        }
    }

    fn remedy(&self, _: &Finding) -> String {
        let cure = if self.complaints.iter().all(is_about_heat) {
            "Give it more air or a heat sink"
        } else {
            "Make sure that its data has a backup, and check its path or replace it"
        };
        format!("{cure}. See {}.", ask_the_disk(self.disk.as_ref()))
    }
}
