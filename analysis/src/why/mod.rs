//! Why a disk is slow. `docs/why.md` describes each kind of finding.
//!
//! Each epoch of each device goes through the `checks`. A symptom that another explains is folded under
//! its cause, and one that persists becomes a finding. Since causes cross devices, a [`Diagnosis`] takes
//! all the devices of one host together.

mod causes;
mod checks;
mod episodes;
mod finding;
mod history;
mod late_files;
mod layers;
mod sample;
mod sightings;
mod stack;
#[cfg(test)]
mod tests;

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

use blkheat_model::epoch::{Coverage, Device, DeviceKey, Epoch, Measure, Partial};
use blkheat_model::series::{Detail, Series, in_step};
use blkheat_model::units::{Span, Time};
use serde::Serialize;

use self::checks::{Case, FetchFiles, Symptom};
use self::episodes::Episodes;
use self::history::History;
use self::late_files::LateFiles;
use self::layers::LayerTotals;
use self::sample::Sample;
use self::stack::Moment;

pub use self::finding::{Consequence, Finding, Kind, Severity};
pub use self::layers::{Layer, StackLine, stack_lines};

/// An epoch that was observed for less than this share of its length, or of a second, has no telling rates.
const SLIVER: f64 = 0.4;
const EPOCHS_AHEAD: usize = 16;

#[derive(Clone, Debug, Serialize)]
pub struct Unchecked {
    pub kind: Kind,
    pub reason: &'static str,
}

/// What is known of one device.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub findings: Vec<Finding>,
    pub checked: Vec<Kind>,
    pub unchecked: Vec<Unchecked>,
    pub observed_seconds: Span,
    pub stack: Layer,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partial: Vec<Partial>,
}

impl Report {
    /// Sorts devices by their gravest finding, and those without one by their load.
    pub fn rank(&self) -> impl Ord + use<> {
        (
            self.findings.is_empty(),
            self.findings.first().map(Finding::rank),
            std::cmp::Reverse(self.stack.requests_per_second as u64),
        )
    }
}

#[derive(Default)]
struct Patient {
    history: History,
    episodes: Episodes,
    /// For each check, why it could not be made, unless it ever could on a busy epoch.
    obstacles: BTreeMap<Kind, Option<&'static str>>,
    totals: LayerTotals,
    coverage: Coverage,
    /// A trace that has lost completions pairs some requests with a much later one for the same place.
    has_doubtful_times: bool,
    reached: Time,
}

impl Patient {
    fn examine(
        &mut self,
        epoch: &Epoch,
        now: &Sample,
        host: &Moment<'_>,
        fetch_files: FetchFiles<'_>,
    ) -> Vec<Symptom> {
        if epoch.start > self.reached {
            self.episodes.close_all();
        }
        self.reached = epoch.end();
        self.totals.add(epoch, &now.totals);
        self.coverage.add(&Coverage::of(epoch));
        self.has_doubtful_times |= epoch.device.origin.is_trace() && epoch.events.lost > 0;
        let case = Case {
            epoch,
            label: epoch.device.label(),
            now,
            history: &self.history,
            host,
            fetch_files,
            fetched: OnceCell::new(),
        };
        let mut symptoms = Vec::new();
        for &kind in Kind::ALL.iter().filter(|&&kind| kind <= Kind::Stall || !is_sliver(epoch)) {
            let verdict = case.check(kind);
            if now.requests > 0 || verdict.is_err() {
                let obstacle = verdict.as_ref().err().copied();
                self.obstacles
                    .entry(kind)
                    .and_modify(|known| *known = known.and(obstacle))
                    .or_insert(obstacle);
            }
            symptoms.extend(verdict.ok().flatten());
        }
        symptoms
    }
}

fn is_sliver(epoch: &Epoch) -> bool {
    epoch.observed.seconds() < SLIVER * epoch.grid.epoch.min(Span::SECOND).seconds()
}

/// Follows all devices of one host.
#[derive(Default)]
pub struct Diagnosis {
    patients: BTreeMap<DeviceKey, Patient>,
}

impl Diagnosis {
    /// Takes one epoch of each device, all of the same time.
    pub fn push(&mut self, epochs: &[Epoch]) {
        self.push_with(epochs, epochs.iter().map(Sample::of).collect(), &|_| None);
    }

    fn push_with(&mut self, epochs: &[Epoch], samples: Vec<Sample>, fetch_files: FetchFiles<'_>) {
        let host = Moment { devices: epochs.iter().zip(samples).collect() };
        let mut symptoms = Vec::new();
        for (epoch, now) in &host.devices {
            let patient = self.patients.entry(epoch.device.key()).or_default();
            let found = patient.examine(epoch, now, &host, fetch_files);
            if !is_sliver(epoch) {
                let is_suspect = found.iter().any(Symptom::is_a_change);
                patient.history.push(now.clone(), is_suspect);
            }
            symptoms.extend(found.into_iter().map(|symptom| (*epoch, symptom)));
        }
        self.fold(&host, symptoms);
        for epoch in epochs.iter().filter(|epoch| !is_sliver(epoch)) {
            self.patients.entry(epoch.device.key()).or_default().episodes.advance(epoch);
        }
        let now = epochs.first().map_or(Time::MIN, |epoch| epoch.start);
        for gone in self.patients.values_mut().filter(|patient| patient.reached < now) {
            gone.episodes.close_all();
            gone.history = History::default();
        }
    }

    /// Records each symptom that no finding explains, and attaches the others to their causes.
    fn fold(&mut self, host: &Moment<'_>, symptoms: Vec<(&Epoch, Symptom)>) {
        if symptoms.is_empty() {
            return;
        }
        let lasting = self.patients.iter().flat_map(|(name, patient)| {
            patient.episodes.established().map(|finding| (name.clone(), finding.clone()))
        });
        let fresh = symptoms
            .iter()
            .map(|(epoch, symptom)| (epoch.device.key(), symptom.finding.clone()));
        let candidates: Vec<_> = lasting.chain(fresh).collect();
        let mut explained = Vec::new();
        for (epoch, symptom) in symptoms {
            let causes = causes::chain(host, &candidates, (&epoch.device.key(), &symptom.finding));
            explained.push((epoch, causes, symptom));
        }
        // Causes go first, since this very epoch may make findings of them.
        explained.sort_by_key(|(_, causes, _)| causes.len());
        for (epoch, causes, symptom) in explained {
            self.record(epoch, symptom, &causes);
        }
    }

    /// `causes` lead from the nearest to the root. One that is no finding yet may never become one, so it
    /// must not hide the symptom until then.
    fn record(&mut self, epoch: &Epoch, symptom: Symptom, causes: &[(&DeviceKey, Kind)]) {
        let device = &epoch.device.key();
        let kind = symptom.finding.kind;
        for &(cause_device, cause) in causes.iter().rev() {
            let text = symptom.finding.text.clone();
            let episodes = self.episodes(cause_device);
            episodes.attach(cause, Consequence { device: device.label.clone(), kind, text });
            let established = episodes.established().find(|finding| finding.kind == cause);
            if let Some(start) = established.map(|finding| finding.start) {
                return self.episodes(device).withdraw(kind, start);
            }
        }
        self.episodes(device).record(symptom, epoch);
    }

    fn episodes(&mut self, device: &DeviceKey) -> &mut Episodes {
        &mut self.patients.entry(device.to_owned()).or_default().episodes
    }

    /// Takes the epochs of one host's recordings that start at `from` or later.
    pub fn push_series(&mut self, host: &[&Series], from: Time) {
        let stream = |series: &&Series| {
            series
                .with_detail(Detail::ForFindings)
                .epochs_in(from.max(series.span.start)..series.span.end)
        };
        // The checks need the epochs in order, so all that another core can do is to read ahead and boil them down.
        let (sender, read) = std::sync::mpsc::sync_channel(EPOCHS_AHEAD);
        let mut steps = in_step(host.iter().map(stream))
            .map(|epochs| (epochs.iter().map(Sample::of).collect(), epochs));
        let files = RefCell::new(LateFiles::new(host));
        std::thread::scope(|scope| {
            scope.spawn(move || steps.try_for_each(|step| sender.send(step)).is_ok());
            for (samples, epochs) in read {
                self.push_with(&epochs, samples, &|epoch| files.borrow_mut().of(epoch));
            }
        });
    }

    pub fn report(&self, device: &Device) -> Report {
        let unseen = Patient::default();
        let patient = self.patients.get(&device.key()).unwrap_or(&unseen);
        let is_doubtful = |kind: Kind| kind == Kind::Stall && patient.has_doubtful_times;
        let obstacle = |kind: &Kind| {
            if is_doubtful(*kind) {
                Some("the trace has lost requests")
            } else {
                patient.obstacles.get(kind).copied().flatten()
            }
        };
        Report {
            findings: patient
                .episodes
                .findings()
                .into_iter()
                .filter(|finding| !is_doubtful(finding.kind))
                .collect(),
            checked: Kind::ALL.iter().filter(|kind| obstacle(kind).is_none()).copied().collect(),
            unchecked: Kind::ALL
                .iter()
                .filter_map(|kind| Some(Unchecked { kind: *kind, reason: obstacle(kind)? }))
                .collect(),
            observed_seconds: patient.totals.observed(),
            stack: patient.totals.layer(),
            partial: patient.coverage.partial(&[
                Measure::Latency,
                Measure::Health,
                Measure::Tenants,
            ]),
        }
    }
}
