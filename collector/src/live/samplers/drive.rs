//! Asks a busy drive about itself, once a minute. An idle one is left to sleep.
//!
//! The asking is done on a thread of its own, since a sick drive may take a minute to answer.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use blkheat_model::epoch::{DriveCounter, DriveLog, DriveReading};

use super::account::Account;
use super::sampler::{Look, Sampler};
use crate::host::Block;
use crate::host::drive::Drive;

const PAUSE: Duration = Duration::from_secs(60);
/// A watch of some seconds needs two answers, to see a counter rise.
const BRIEF_PAUSE: Duration = Duration::from_secs(2);

pub(super) struct DriveSampler {
    drive: Option<Drive>,
    asked_at: Option<Instant>,
    asking: Option<JoinHandle<Vec<(DriveCounter, u64)>>>,
    latest: DriveLog,
}

impl DriveSampler {
    fn take_answer(&mut self) {
        for reading in &mut self.latest.0 {
            reading.rise = 0;
        }
        let Some(Ok(mut values)) =
            self.asking.take_if(|asking| asking.is_finished()).map(JoinHandle::join)
        else {
            return;
        };
        values.sort();
        let readings = values.into_iter().map(|(counter, value)| {
            let earlier = self.latest.get(counter).map_or(value, |earlier| earlier.value);
            DriveReading {
                counter,
                value,
                rise: value.saturating_sub(earlier),
            }
        });
        self.latest = DriveLog(readings.collect());
    }
}

impl Sampler for DriveSampler {
    type Measure = DriveLog;

    fn start(block: &Block) -> Self {
        Self {
            drive: Drive::of(block),
            asked_at: None,
            asking: None,
            latest: DriveLog::default(),
        }
    }

    fn take(&mut self, look: &mut Look<'_>, account: &Account) -> Option<DriveLog> {
        let drive = self.drive.clone()?;
        self.take_answer();
        let pause = if look.is_brief { BRIEF_PAUSE } else { PAUSE };
        let is_due = self.asked_at.is_none_or(|asked_at| account.time - asked_at >= pause);
        if is_due && account.is_at_work() && self.asking.is_none() {
            self.asked_at = Some(account.time);
            self.asking = std::thread::Builder::new().spawn(move || drive.counters()).ok();
        }
        (!self.latest.0.is_empty()).then(|| self.latest.clone())
    }
}
