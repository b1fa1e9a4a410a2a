//! What is known about each device, shared between the threads that learn it and the screen.

mod budget;
mod column;
mod watched;

use std::ops::Range;
use std::time::Instant;

use blkheat_model::consumer::RecordingState;
use blkheat_model::epoch::Epoch;
use blkheat_model::redundancy::Redundancy;
use blkheat_model::told::Told;
use blkheat_model::units::{Extent, Span, Time};
use blkheat_report::findings::HostDiagnosed;

pub use self::column::{Column, Metric, Point, loads_by_extent};
pub use self::watched::{Scale, Watched};

/// What is on screen, and so what is worth analysing.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Focus {
    pub device: usize,
    pub shows_similarity: bool,
    /// The extent of a live device whose companions are shown.
    pub pointed: Option<Extent>,
    pub shows_findings: bool,
}

/// All that the screen can show. Other threads fill it, under one lock.
#[derive(Default)]
pub struct Model {
    pub devices: Vec<Watched>,
    /// Who waits, and the findings that lie on no device. Of several hosts, it is about the last one looked at.
    pub host: HostDiagnosed,
    pub notices: Vec<(Instant, String)>,
    pub recording: Option<RecordingState>,
    pub tenant_caveat: Option<String>,
    pub ticks: u64,
    /// What a search or a snoop has found so far, for the box over the screen.
    pub found: Option<Vec<String>>,
    pub focus: Focus,
    /// Bytes added since the columns were last weighed.
    unweighed: usize,
}

impl Model {
    pub fn redundancy_of(&self, device: usize) -> Redundancy {
        let layers: Vec<_> = self.devices.iter().map(Watched::layer).collect();
        Redundancy::of(&self.devices[device].device.name, &layers)
    }

    /// The findings of all devices, the gravest first, each with its device's position. One that lies on no
    /// device has the position of the device on screen.
    pub fn findings(&self) -> Vec<(usize, &Told)> {
        let mut findings = Vec::new();
        for (position, watched) in self.devices.iter().enumerate() {
            findings.extend(watched.findings().iter().map(|finding| (position, finding)));
        }
        if self.focus.device < self.devices.len() {
            findings.extend(self.host.findings.iter().map(|finding| (self.focus.device, finding)));
        }
        findings.sort_by_key(|(_, finding)| (finding.end.is_some(), finding.rank()));
        findings
    }

    /// Takes one tick of each live device. A device without one has gone.
    pub fn push(&mut self, ticks: &[Epoch], epoch: Span) {
        for watched in &mut self.devices {
            watched.gone = true;
        }
        for tick in ticks {
            self.watched(tick, epoch).push(tick);
        }
        self.ticks += 1;
        self.grew(ticks.iter().map(|tick| tick.weight() / 2).sum(), None);
    }

    fn watched(&mut self, tick: &Epoch, epoch: Span) -> &mut Watched {
        let position = self.devices.iter().position(|watched| watched.is_of(tick));
        let position = position.unwrap_or_else(|| {
            self.devices.push(Watched::live(tick, epoch));
            self.devices.len() - 1
        });
        &mut self.devices[position]
    }

    /// Takes a second from before the live ticks `first`.
    pub fn push_earlier(&mut self, earlier: &[Epoch], first: &[Epoch], epoch: Span) {
        for tick in first {
            let watched = self.watched(tick, epoch);
            if let Some(second) = earlier.iter().find(|second| second.device.is(&tick.device)) {
                watched.push_earlier(second);
            }
        }
        self.grew(earlier.iter().map(|second| second.weight() / 2).sum(), None);
    }

    /// Keeps all columns within their budget. `in_view` has the scale and the time of the recorded columns
    /// that are on screen.
    pub fn grew(&mut self, bytes: usize, in_view: Option<(Span, Range<Time>)>) {
        self.unweighed += bytes;
        if self.unweighed < budget::WEIGHED_EVERY {
            return;
        }
        self.unweighed = 0;
        match in_view {
            Some((scale, times)) => budget::keep_in_view(&mut self.devices, scale, &times),
            None => budget::shrink(&mut self.devices),
        }
    }
}
