//! All that a check may look at: one epoch of one device, beside the device's past and its neighbours.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Files, Measure};
use blkheat_model::finding::{Evidence, Finding, Kind, Severity};

use super::history::History;
use super::late_files::LateDetails;
use super::obstacle::Obstacle;
use super::rereads::Rereads;
use super::sample::Sample;
use super::stack::Neighbourhood;

pub struct Case<'a> {
    pub epoch: &'a Epoch,
    pub label: &'a str,
    pub now: &'a Sample,
    pub history: &'a History,
    pub host: &'a Neighbourhood<'a>,
    pub rereads: &'a Rereads,
    pub details: LateDetails<'a>,
}

impl Case<'_> {
    /// A warning about this device from this epoch on.
    pub fn finding(&self, kind: Kind, evidence: impl Evidence) -> Finding {
        Finding {
            kind,
            severity: Severity::Warning,
            device: self.label.into(),
            start: self.epoch.start,
            end: None,
            evidence: Arc::new(evidence),
            range: None,
            tenant: None,
            member: None,
            process: None,
            path: None,
            roams: false,
            pids: Default::default(),
            is_sampled: self.epoch.health.sampling().unexamined() > 0,
            victims: Vec::new(),
            consequences: Vec::new(),
        }
    }

    /// The epoch's files with their names. Asking for them can be costly.
    pub fn files(&self) -> &Files {
        &self.details.of(self.epoch).files
    }

    pub fn needs_times(&self) -> Result<(), Obstacle> {
        let is_timed =
            self.now.sides.iter().any(|side| side.timed > 0) && Measure::Latency.is_in(self.epoch);
        if self.now.requests > 0 && !is_timed {
            return Err(Obstacle::NoLatencies);
        }
        Ok(())
    }

    pub fn needs_a_past(&self) -> Result<(), Obstacle> {
        self.needs_times()?;
        let busy_epochs = self.history.usual().filter(|past| past.requests > 0).count();
        if self.now.requests > 0 && !History::suffices(busy_epochs) {
            return Err(Obstacle::NoPast);
        }
        Ok(())
    }
}
