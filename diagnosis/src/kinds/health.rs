//! A drive, or its driver, says that something is wrong with it.

use blkheat_model::epoch::{DriveCounter, DriveLog, DriveReading};
use blkheat_model::finding::{Kind, Severity};

use crate::finding::{Evidence, Figure, Finding};
use crate::host::{Device, Hardware, Host};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("health", 25),
    check: Check::Fault(check),
    family: Family::Itself,
    obstacles: &[Obstacle::NoDriveLog],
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
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        let mut figures: Vec<_> = self
            .complaints
            .iter()
            .map(|reading| (reading.counter.name(), Some(reading.value as f64)))
            .collect();
        figures.push(("kelvin", self.kelvin.map(|kelvin| kelvin as f64)));
        figures
    }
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

fn check<'a>(host: &'a Host<'a>, device: &'a Device<'a>) -> Option<Explanation> {
    let log = device.epoch.health.drive.as_ref()?;
    let complaints: Vec<_> =
        log.0.iter().filter(|reading| is_a_complaint(reading, log)).copied().collect();
    let is_failing = log
        .get(DriveCounter::CriticalWarning)
        .is_some_and(|warning| warning.value & DATA_AT_RISK != 0);
    let kelvin = log.get(DriveCounter::Kelvin).map(|reading| reading.value);
    (!complaints.is_empty()).then(|| Explanation {
        severity: is_failing.then_some(Severity::Critical),
        completeness: complaints.len() as u64,
        ..Explanation::of(Unhealthy { complaints, kelvin, disk: host.hardware_of(device) })
    })
}
