//! Runs the analyses on closed epochs, live or recorded, and leaves their results in the model.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use blkheat_analysis::Analysis;
use blkheat_analysis::similarity::{Rolling, SimilarOptions, Similarity};
use blkheat_analysis::spikes::RecentSpikes;
use blkheat_analysis::tiering::Advisor;
use blkheat_analysis::why::Diagnosis;
use blkheat_model::epoch::{Device, Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::units::Time;

use super::{Settings, Shared};
use crate::model::{Focus, Watched};

/// With more busy devices than this, those not looked at for longest are not analysed.
const MOST_DEVICES: usize = 16;
/// For the similarity windows of all live devices together.
const WINDOW_BYTES: usize = 32 << 20;
const AREAS_REMEMBERED: usize = 2000;
/// Results are made afresh only after so many times what they took.
const REST_FACTOR: u32 = 50;

pub enum Job {
    Epochs(Box<dyn Iterator<Item = Epoch> + Send>),
    /// The focus has moved, or a recording has grown.
    Look,
}

struct DeviceAnalyses {
    device: usize,
    grid: Grid,
    spikes: RecentSpikes,
    advisor: Result<Advisor, String>,
    rolling: Rolling,
    /// The end of the last epoch.
    reached: Time,
    /// The offline matrix, and how far it has come.
    similarity: Option<(Similarity, Time)>,
    /// Whether the model lacks the latest areas and advice.
    are_results_stale: bool,
    is_similarity_stale: bool,
}

impl DeviceAnalyses {
    fn push(&mut self, epoch: &Epoch) {
        self.spikes.push(epoch);
        for advisor in self.advisor.iter_mut() {
            advisor.push(epoch);
        }
        self.reached = epoch.end();
        self.are_results_stale = true;
        self.is_similarity_stale = true;
    }
}

/// The thread that runs the analyses, so that a key never waits for one.
pub struct Analyst {
    shared: Shared,
    settings: Settings,
    /// The one most recently looked at comes first.
    analyses: Vec<DeviceAnalyses>,
    /// For each recorded host, and how far each has come.
    diagnoses: BTreeMap<String, (Diagnosis, Time)>,
}

impl Analyst {
    pub fn new(shared: Shared, settings: Settings) -> Self {
        Self {
            shared,
            settings,
            analyses: Vec::new(),
            diagnoses: BTreeMap::new(),
        }
    }

    pub fn run(mut self, jobs: &Receiver<Job>) {
        let mut due = Instant::now();
        let mut pending = false;
        loop {
            match jobs.recv_timeout(if pending {
                due.saturating_duration_since(Instant::now())
            } else {
                Duration::MAX
            }) {
                Ok(Job::Epochs(epochs)) => {
                    for epoch in epochs {
                        self.take(&epoch);
                    }
                    pending = true;
                }
                Ok(Job::Look) => (due, pending) = (Instant::now(), true),
                Err(RecvTimeoutError::Timeout) => {
                    let started = Instant::now();
                    self.look();
                    due = Instant::now()
                        + (started.elapsed() * REST_FACTOR).min(Duration::from_secs(5));
                    pending = false;
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn begin(
        &self,
        position: usize,
        device: &Device,
        grid: Grid,
        remembered: usize,
    ) -> DeviceAnalyses {
        DeviceAnalyses {
            device: position,
            grid,
            spikes: RecentSpikes::new(grid, self.settings.tiers.spikes, remembered),
            advisor: Advisor::new(device, grid, self.settings.tiers)
                .map_err(|error| format!("{error:#}")),
            rolling: Rolling::new(grid, self.settings.window_epochs, self.settings.window_extents),
            reached: Time::MIN,
            similarity: None,
            are_results_stale: false,
            is_similarity_stale: false,
        }
    }

    /// Feeds one live epoch to its device's analyses, and starts those if there is room.
    pub fn take(&mut self, epoch: &Epoch) {
        let is_its =
            |watched: &Watched| watched.device.is(&epoch.device) && watched.grid == epoch.grid;
        let Some(device) = self.shared.model().devices.iter().position(is_its) else {
            return;
        };
        // After the clock has stepped back by more than a little, what was learned lies in the future.
        self.analyses.retain(|analysis| {
            analysis.device != device
                || epoch.start + epoch.grid.epoch.times(10) >= analysis.reached
        });
        let focused = self.shared.model().focus.device == device;
        if self.analyses.iter().all(|analysis| analysis.device != device)
            && (focused || !epoch.cells.is_empty() && self.analyses.len() < MOST_DEVICES)
        {
            self.analyses.truncate(MOST_DEVICES - 1);
            self.analyses
                .push(self.begin(device, &epoch.device, epoch.grid, AREAS_REMEMBERED));
        }
        let most_bytes = WINDOW_BYTES / self.analyses.len().max(1);
        if let Some(analysis) = self
            .analyses
            .iter_mut()
            .find(|analysis| analysis.device == device && epoch.start >= analysis.reached)
        {
            analysis.push(epoch);
            analysis.rolling.most_bytes = most_bytes;
            analysis.rolling.push(epoch);
        }
    }

    /// Brings the results of the device on screen up to date.
    pub fn look(&mut self) {
        let (Focus { device, shows_similarity: wants_similar }, series) = {
            let model = self.shared.model();
            (
                model.focus,
                model.devices.get(model.focus.device).and_then(|watched| watched.series.clone()),
            )
        };
        let known = self
            .analyses
            .iter()
            .position(|analysis| analysis.device == device)
            .map(|position| self.analyses.remove(position));
        let known = known
            .filter(|analysis| series.as_ref().is_none_or(|series| series.grid == analysis.grid));
        let fresh = || {
            series.as_ref().map(|series| {
                self.begin(device, &series.device, series.grid, 10 * AREAS_REMEMBERED)
            })
        };
        let Some(mut analysis) = known.or_else(fresh) else {
            return;
        };
        for other in &mut self.analyses {
            other.rolling.rest();
            other.similarity = None;
        }

        let whole = series.as_ref().is_none_or(|series| {
            self.replay(device, series, analysis.reached, |epoch| analysis.push(epoch))
        });
        if whole && std::mem::take(&mut analysis.are_results_stale) {
            let advice = match &mut analysis.advisor {
                Ok(advisor) => {
                    advisor.zone = self.settings.zone.clone();
                    Ok(advisor.outcome())
                }
                Err(refusal) => Err(refusal.clone()),
            };
            let spikes = analysis.spikes.outcome();
            self.shared.change(|model| {
                model.devices[device].insight.spikes = Some(spikes);
                model.devices[device].insight.advice = Some(advice);
            });
        }
        if whole && wants_similar && analysis.is_similarity_stale {
            let similar = match &series {
                Some(series) => {
                    let (similarity, reached) = analysis.similarity.get_or_insert_with(|| {
                        (Similarity::new(series.grid, SimilarOptions::WITH_COMPANIONS), Time::MIN)
                    });
                    let whole = self.replay(device, series, *reached, |epoch| {
                        similarity.push(epoch);
                        *reached = epoch.end();
                    });
                    whole.then(|| similarity.outcome().map_err(|error| format!("{error:#}")))
                }
                None => Some(Ok(analysis.rolling.outcome())),
            };
            analysis.is_similarity_stale = similar.is_none();
            self.shared.change(|model| model.devices[device].insight.similar = similar);
        }
        self.analyses.truncate(MOST_DEVICES - 1);
        self.analyses.insert(0, analysis);
        if let Some(series) = series.filter(|_| whole) {
            self.diagnose(&series.device.host);
        }
    }

    /// Brings the findings of one recorded host up to date.
    fn diagnose(&mut self, host: &str) {
        let is_there = |watched: &&mut Watched| watched.device.host == host;
        let all: Vec<_> = self
            .shared
            .model()
            .devices
            .iter_mut()
            .filter(is_there)
            .filter_map(|watched| watched.series.clone())
            .collect();
        let (diagnosis, reached) = self
            .diagnoses
            .entry(host.to_owned())
            .or_insert_with(|| (Diagnosis::default(), Time::MIN));
        diagnosis.push_series(&all.iter().collect::<Vec<_>>(), *reached);
        *reached = all.iter().map(|series| series.span.end).max().unwrap_or(*reached);
        self.shared.change(|model| {
            for watched in model.devices.iter_mut().filter(is_there) {
                watched.insight.why = Some(diagnosis.report(&watched.device.name));
            }
        });
    }

    /// Feeds recorded epochs from `from` on. It gives up, and returns false, if the focus moves away.
    fn replay(
        &self,
        device: usize,
        series: &Series,
        from: Time,
        mut visit: impl FnMut(&Epoch),
    ) -> bool {
        let mut reported = Instant::now();
        let length = (series.span.end - series.span.start).seconds();
        let whole = series.epochs_in(from.max(series.span.start)..series.span.end).all(|epoch| {
            visit(&epoch);
            if reported.elapsed() < Duration::from_millis(250) {
                return true;
            }
            reported = Instant::now();
            self.shared.change(|model| {
                model.devices[device].insight.progress =
                    Some((epoch.end() - series.span.start).seconds() / length);
                model.focus.device == device
            })
        });
        self.shared.model().devices[device].insight.progress = None;
        whole
    }
}
