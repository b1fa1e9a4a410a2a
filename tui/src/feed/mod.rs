//! The way into the model, and the threads that fill it so that the screen never waits.

mod analyst;
mod host;
mod loader;
mod snoop;

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{Receiver, Sender, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use blkheat_analysis::tiering::TierOptions;
use blkheat_collector::host::Block;
use blkheat_diagnosis::Diagnosis;
use blkheat_model::consumer::{Consumer, RecordingWatch};
use blkheat_model::epoch::{Device, DeviceKey, Epoch, Snapshot};
use blkheat_model::series::Series;
use blkheat_model::told::Told;
use blkheat_model::units::Span;
use blkheat_report::findings::{Chronicle, Diagnosed, HostDiagnosed};
use jiff::tz::TimeZone;

use crate::model::{Model, Scale, Watched};

pub(crate) use self::analyst::{Analyst, Job};
pub(crate) use self::host::{find_files, follow_host};
pub(crate) use self::loader::{Wanted, load};
#[cfg(test)]
pub(crate) use self::loader::{load_samples, load_slab};

pub(crate) use self::snoop::snoop;

#[derive(Clone, Debug)]
pub struct Settings {
    pub zone: TimeZone,
    /// The length of a live epoch.
    pub epoch: Span,
    pub tiers: TierOptions,
    /// How many epochs and extents the live matrix covers.
    pub window_epochs: usize,
    pub window_extents: usize,
    /// The last so many things that the guard has done on a device.
    pub guard_actions: fn(&Block, usize) -> Vec<String>,
    /// Whether recorded data goes on growing.
    pub follows: bool,
    /// Whether the first page is the heat map, and not the overview.
    pub opens_on_map: bool,
}

pub(crate) enum Wake {
    Input(crossterm::event::Event),
    Changed,
    /// The terminal has gone.
    Closed,
}

/// The model, and a way to say that it has changed.
#[derive(Clone)]
pub(crate) struct Shared {
    model: Arc<Mutex<Model>>,
    pub wake: Sender<Wake>,
    /// Set while columns that are in view are being read. The analyses wait for those.
    is_loading: Arc<AtomicBool>,
}

impl Shared {
    pub fn model(&self) -> MutexGuard<'_, Model> {
        self.model.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Model) -> T) -> T {
        let result = change(&mut self.model());
        // Nobody listens once the screen has closed.
        let _ = self.wake.send(Wake::Changed);
        result
    }
}

#[derive(Clone)]
pub struct Feed {
    pub(crate) shared: Shared,
    pub(crate) jobs: SyncSender<Job>,
    epoch: Span,
    /// The recorder beside the screen, if there is one.
    pub recording: Option<RecordingWatch>,
}

impl Consumer for Feed {
    fn ticks(&mut self, ticks: &[Epoch]) -> anyhow::Result<()> {
        self.shared.model().recording = self.recording.as_ref().map(|watch| watch());
        self.show(ticks);
        Ok(())
    }

    fn keep_second(&mut self, second: &Arc<Snapshot>) {
        if self.shared.model().devices.iter().any(Watched::is_early) {
            // Without an analyst there is no screen either.
            let _ = self.jobs.send(Job::Ticks(second.clone()));
        }
    }

    fn epochs(&mut self, closed: &[Epoch]) -> anyhow::Result<()> {
        self.analyse(Vec::from(closed));
        Ok(())
    }
}

impl Feed {
    pub(crate) fn new(settings: &Settings) -> (Self, Receiver<Wake>, Receiver<Job>) {
        let (wake, wakes) = std::sync::mpsc::channel();
        let (jobs, queue) = std::sync::mpsc::sync_channel(64);
        (
            Self {
                shared: Shared {
                    model: Arc::default(),
                    wake,
                    is_loading: Arc::default(),
                },
                jobs,
                epoch: settings.epoch,
                recording: None,
            },
            wakes,
            queue,
        )
    }

    /// One tick of each live device.
    pub fn show(&self, ticks: &[Epoch]) {
        self.shared.change(|model| model.push(ticks, self.epoch));
    }

    /// What the diagnosis says of the live devices now. It is gathered outside the model's lock.
    pub fn show_findings(
        &self,
        diagnosis: &Diagnosis,
        chronicle: &Chronicle,
        offer_fixes: &dyn Fn(&mut Told),
    ) {
        let devices: Vec<_> = self
            .shared
            .model()
            .devices
            .iter()
            .map(|watched| watched.device.clone())
            .collect();
        let findings_on = |DeviceKey { label, identity }| {
            let is_there = |finding: &&Told| {
                *finding.filing.device == label && finding.filing.identity == identity
            };
            let mut findings: Vec<_> = chronicle.findings().filter(is_there).cloned().collect();
            findings.sort_by_key(Told::rank);
            findings.iter_mut().for_each(offer_fixes);
            findings
        };
        let diagnosed = |device: &Arc<Device>| {
            Diagnosed::new(diagnosis.report(device), findings_on(device.key()))
        };
        let reports: Vec<_> = devices.iter().map(diagnosed).collect();
        let host = HostDiagnosed {
            findings: findings_on(DeviceKey::default()),
            report: diagnosis.host_report(),
            unmeasured: Vec::new(),
        };
        self.shared.change(|model| {
            model.host = host;
            for (watched, report) in model.devices.iter_mut().zip(reports) {
                watched.insight.why = Some(report);
            }
        });
    }

    /// One second that a recorder saw before `first`, the ticks with which the screen began.
    pub fn show_earlier(&self, earlier: &[Epoch], first: &[Epoch]) {
        self.shared.model().push_earlier(earlier, first, self.epoch);
    }

    /// Live epochs that have closed. They are gone through on the analyst's thread.
    pub fn analyse(&self, epochs: impl IntoIterator<Item = Epoch, IntoIter: Send + 'static>) {
        // Without an analyst there is no screen either.
        let _ = self.jobs.send(Job::Epochs(Box::new(epochs.into_iter())));
    }

    /// Recorded devices, or the same ones again after they have grown.
    pub fn series(&self, all: Vec<Series>) {
        self.shared.change(|model| {
            for series in all {
                match model.devices.iter_mut().find(|watched| watched.device.is(&series.device)) {
                    Some(watched) if watched.grid == series.grid => {
                        watched.offer_seconds_of(&series);
                        let last = watched.span.end - watched.grid.epoch;
                        for Scale { width: scale, columns, .. } in watched.scales.iter_mut() {
                            drop(columns.split_off(&last.floor(*scale)));
                        }
                        watched.device = series.device.clone();
                        watched.span = series.span.clone();
                        watched.series = Some(series);
                    }
                    Some(watched) => *watched = Watched::recorded(series),
                    None => model.devices.push(Watched::recorded(series)),
                }
            }
        });
        let _ = self.jobs.try_send(Job::Look);
    }

    pub fn notice(&self, text: String) {
        self.shared.change(|model| {
            model.notices.drain(..model.notices.len().saturating_sub(50));
            model.notices.push((Instant::now(), text));
        });
    }
}
