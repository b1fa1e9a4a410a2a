//! A drive, or its driver, says that something is wrong with it.

use blkheat_model::epoch::{DriveCounter, DriveLog, DriveReading};
use blkheat_model::finding::{Evidence, Figure, Finding, Kind, Severity};

use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, Symptom, Verdict};
use crate::why::stack::Hardware;

// A worn drive may say so for years, so this neither leads nor explains what a load does meanwhile.
pub(super) const RULE: Rule = Rule {
    kind: Kind::new("health", 102),
    check,
    proof: Proof::AT_ONCE,
    nature: Nature::Event,
    explains: Explains::NOTHING,
    trusts_single_requests: false,
};

/// The bits of NVMe's critical warning for a drive that is no longer reliable, and for one that is read-only.
const DATA_AT_RISK: u64 = 0b1100;

#[derive(Clone, Debug)]
pub struct Unhealthy {
    pub complaints: Vec<DriveReading>,
    pub kelvin: Option<u64>,
    pub disk: Option<Hardware>,
}

impl Evidence for Unhealthy {
    fn figures(&self) -> Vec<Figure> {
        let mut figures: Vec<_> = self
            .complaints
            .iter()
            .map(|reading| (reading.counter.name(), Some(reading.value as f64)))
            .collect();
        figures.push(("kelvin", self.kelvin.map(|kelvin| kelvin as f64)));
        figures
    }

    fn hide_paths(&mut self) {}
}

/// A count of the drive's whole life is news only when it grows.
fn is_a_complaint(reading: &DriveReading, log: &DriveLog) -> bool {
    match reading.counter {
        DriveCounter::CriticalWarning | DriveCounter::TemperatureAlarm => reading.value != 0,
        DriveCounter::MediaErrors | DriveCounter::Timeouts | DriveCounter::ThrottledSeconds => {
            reading.rise > 0
        }
        DriveCounter::LifeUsedPercent => reading.value >= 100,
        DriveCounter::SparePercent => log
            .get(DriveCounter::SpareThresholdPercent)
            .is_some_and(|least| reading.value < least.value),
        _ => false,
    }
}

fn check(case: &Case<'_>) -> Verdict {
    let log = case.epoch.health.drive.as_ref().ok_or(Obstacle::NoDriveLog)?;
    let complaints: Vec<_> =
        log.0.iter().filter(|reading| is_a_complaint(reading, log)).copied().collect();
    if complaints.is_empty() {
        return Ok(None);
    }
    let is_failing = log
        .get(DriveCounter::CriticalWarning)
        .is_some_and(|warning| warning.value & DATA_AT_RISK != 0);
    let strength = complaints.len() as f64;
    let kelvin = log.get(DriveCounter::Kelvin).map(|reading| reading.value);
    let finding = Finding {
        severity: if is_failing {
            Severity::Critical
        } else {
            Severity::Warning
        },
        ..case.finding(
            RULE.kind,
            Unhealthy {
                complaints,
                kelvin,
                disk: case.host.hardware_of(case.epoch),
            },
        )
    };
    Ok(Some(Symptom { finding, support: 1, strength, is_a_change: false }))
}
