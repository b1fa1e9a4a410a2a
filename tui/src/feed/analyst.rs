//! Runs the analyses on closed epochs, live or recorded, and leaves their results in the model.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use blkheat_analysis::Analysis;
use blkheat_analysis::files::{BusyFile, Place, name_places};
use blkheat_analysis::similarity::{Rolling, SimilarOptions, Similarity};
use blkheat_analysis::spikes::RecentSpikes;
use blkheat_analysis::tiering::Advisor;
use blkheat_diagnosis::Replay;
use blkheat_model::epoch::{Device, Epoch, Epocher, Grid, Snapshot};
use blkheat_model::series::{Detail, Series};
use blkheat_model::units::{Extent, Span, Time};
use blkheat_report::findings::RecordedFindings;

use super::{Settings, Shared};
use crate::model::{Focus, Watched};

/// With more busy devices than this, those not looked at for longest are not analysed.
const MOST_DEVICES: usize = 16;
/// For the similarity windows of all live devices together.
const WINDOW_BYTES: usize = 32 << 20;
/// So many files are looked up for a group of extents or a range of advice.
const NAMED_FILES: usize = 3;
/// Live, files are looked up for at most so many places. The screen does the rest as they come into view.
const MOST_NAMED: usize = 100;
/// One segment of an archive.
const DIAGNOSED_AT_ONCE: Span = Span::HOUR.times(2);
const AREAS_REMEMBERED: usize = 2000;
/// Results are made afresh only after so many times what they took.
const REST_FACTOR: u32 = 100;
const LONGEST_REST: Duration = Duration::from_secs(10);

/// Until a device has epochs, it is analysed in seconds. A load that is spread widely costs more, and gets longer steps.
fn early_step(tick: &Epoch, epoch: Span) -> Span {
    let seconds = match tick.cells.len() {
        ..=1024 => 1,
        1025..=16_384 => 5,
        _ => 10,
    };
    Span::SECOND.times(seconds).min(epoch)
}

pub enum Job {
    Epochs(Box<dyn Iterator<Item = Epoch> + Send>),
    /// The last second of each live device.
    Ticks(Arc<Snapshot>),
    /// The focus has moved, or a recording has grown.
    Look,
}

struct DeviceAnalyses {
    device: usize,
    grid: Grid,
    spikes: RecentSpikes,
    advisor: Result<Advisor, String>,
    rolling: Rolling,
    /// Gathers seconds into the steps of an early analysis.
    steps: Epocher,
    /// The extent whose companions the model has, as of the last epoch.
    accompanied: Option<Extent>,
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
        self.accompanied = None;
    }
}

/// The thread that runs the analyses, so that a key never waits for one.
pub struct Analyst {
    shared: Shared,
    settings: Settings,
    /// The one most recently looked at comes first.
    analyses: Vec<DeviceAnalyses>,
    /// The same on single seconds, for devices that have few epochs yet.
    early: Vec<DeviceAnalyses>,
    /// For each recorded host.
    replays: BTreeMap<String, Replay>,
}

impl Analyst {
    pub fn new(shared: Shared, settings: Settings) -> Self {
        Self {
            shared,
            settings,
            analyses: Vec::new(),
            early: Vec::new(),
            replays: BTreeMap::new(),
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
                Ok(Job::Ticks(second)) => {
                    for tick in &second.devices {
                        self.take_early(tick);
                    }
                    pending = true;
                }
                Ok(Job::Look) => (due, pending) = (Instant::now(), true),
                Err(RecvTimeoutError::Timeout) => {
                    let started = Instant::now();
                    self.look();
                    due = Instant::now() + (started.elapsed() * REST_FACTOR).min(LONGEST_REST);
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
        all_epochs: Option<u64>,
    ) -> DeviceAnalyses {
        DeviceAnalyses {
            device: position,
            grid,
            spikes: RecentSpikes::new(grid, self.settings.tiers.spikes, remembered),
            advisor: Advisor::new(device, grid, self.settings.tiers, all_epochs)
                .map_err(|error| format!("{error:#}")),
            rolling: Rolling::new(grid, self.settings.window_epochs, self.settings.window_extents),
            steps: Epocher::new(grid.epoch),
            accompanied: None,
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
            self.analyses.push(self.begin(
                device,
                &epoch.device,
                epoch.grid,
                AREAS_REMEMBERED,
                None,
            ));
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

    /// Feeds one second to the analyses that stand in until a device has enough epochs.
    pub fn take_early(&mut self, tick: &Epoch) {
        let is_its = |watched: &Watched| {
            watched.device.is(&tick.device)
                && watched.grid.extent == tick.grid.extent
                && watched.is_early()
        };
        let Some(device) = self.shared.model().devices.iter().position(is_its) else {
            return;
        };
        let is_focused = self.shared.model().focus.device == device;
        let has_room = !tick.cells.is_empty() && self.early.len() < MOST_DEVICES;
        let grid = Grid {
            epoch: early_step(tick, self.settings.epoch),
            ..tick.grid
        };
        let known = self.early.iter().position(|analysis| analysis.device == device);
        let fresh = || self.begin(device, &tick.device, grid, AREAS_REMEMBERED, None);
        match known {
            Some(position) if self.early[position].grid.epoch < grid.epoch => {
                self.early[position] = fresh();
            }
            None if is_focused || has_room => self.early.push(fresh()),
            _ => {}
        }
        let most_bytes = WINDOW_BYTES / self.early.len().max(1);
        if let Some(analysis) = self
            .early
            .iter_mut()
            .find(|analysis| analysis.device == device && tick.start >= analysis.reached)
        {
            analysis.rolling.most_bytes = most_bytes;
            for step in analysis.steps.push(std::slice::from_ref(tick)) {
                analysis.push(&step);
                analysis.rolling.push(&step);
            }
        }
    }

    /// Brings the results of the device on screen up to date.
    pub fn look(&mut self) {
        let model = self.shared.model();
        let focus = model.focus;
        let Some(watched) = model.devices.get(focus.device) else {
            return;
        };
        let series = watched.series.clone();
        let is_early = watched.is_early();
        self.early.retain(|analysis| model.devices[analysis.device].is_early());
        drop(model);

        if let Some(series) = series.as_ref().filter(|_| focus.shows_findings) {
            self.diagnose(&series.device.host);
        }
        let all = if is_early {
            &mut self.early
        } else {
            &mut self.analyses
        };
        let known = all
            .iter()
            .position(|analysis| analysis.device == focus.device)
            .map(|position| all.remove(position));
        let known = known
            .filter(|analysis| series.as_ref().is_none_or(|series| series.grid == analysis.grid));
        let fresh = || {
            series.as_ref().map(|series| {
                let all_epochs = (!self.settings.follows).then(|| series.count_epochs());
                self.begin(
                    focus.device,
                    &series.device,
                    series.grid,
                    10 * AREAS_REMEMBERED,
                    all_epochs,
                )
            })
        };
        let Some(mut analysis) = known.or_else(fresh) else {
            return;
        };
        for other in self.analyses.iter_mut().chain(&mut self.early) {
            other.rolling.rest();
            other.similarity = None;
        }

        let is_whole = series.as_ref().is_none_or(|series| {
            self.replay(focus, series, analysis.reached, |epoch| analysis.push(epoch))
        });
        if is_whole && std::mem::take(&mut analysis.are_results_stale) {
            self.publish_results(&mut analysis, series.as_ref(), is_early);
        }
        if is_whole && focus.shows_similarity && analysis.is_similarity_stale {
            self.publish_similarity(&mut analysis, series.as_ref(), focus);
        }
        if !focus.shows_similarity {
            analysis.rolling.rest();
        }
        if let Some(extent) = focus.pointed
            && analysis.accompanied.replace(extent) != Some(extent)
        {
            let companions = Some((extent, analysis.rolling.companions_of(extent)));
            self.shared
                .change(|model| model.devices[focus.device].insight.companions = companions);
        }
        let all = if is_early {
            &mut self.early
        } else {
            &mut self.analyses
        };
        all.truncate(MOST_DEVICES - 1);
        all.insert(0, analysis);
        if let Some(series) = series.filter(|_| is_whole) {
            self.diagnose(&series.device.host);
        }
    }

    /// Names files by a pass over a recording that has ended, or else from the columns at hand.
    fn name_files<'a>(
        &self,
        device: usize,
        series: Option<&Series>,
        wanted: impl Iterator<Item = (Place, &'a mut Vec<BusyFile>)>,
    ) {
        if let Some(series) = series.filter(|_| !self.settings.follows) {
            return name_places(series, wanted);
        }
        for (place, files) in wanted.take(MOST_NAMED) {
            *files = self.shared.model().devices[device].busiest_files(&place, NAMED_FILES);
        }
    }

    fn publish_results(
        &self,
        analysis: &mut DeviceAnalyses,
        series: Option<&Series>,
        is_early: bool,
    ) {
        let mut advice = match &mut analysis.advisor {
            Ok(advisor) => {
                advisor.zone = self.settings.zone.clone();
                advisor.redundancy = match series {
                    Some(series) => series.redundancy(),
                    None => self.shared.model().redundancy_of(analysis.device),
                };
                Ok(advisor.outcome())
            }
            Err(refusal) => Err(refusal.clone()),
        };
        let mut spikes = analysis.spikes.outcome();
        let lines = advice.iter_mut().flat_map(|advice| &mut advice.advice);
        let of_advice =
            lines.map(|line| (Place::at(line.offset, line.length), &mut line.busiest_files));
        let of_areas = spikes
            .areas
            .iter_mut()
            .rev()
            .map(|area| (area.place(), &mut area.busiest_files));
        self.name_files(analysis.device, series, of_advice.chain(of_areas));
        self.shared.change(|model| {
            let insight = &mut model.devices[analysis.device].insight;
            insight.spikes = Some(spikes);
            insight.advice = Some(advice);
            insight.early_step = is_early.then_some(analysis.grid.epoch);
        });
    }

    fn publish_similarity(
        &self,
        analysis: &mut DeviceAnalyses,
        series: Option<&Series>,
        focus: Focus,
    ) {
        let mut similar = match series {
            Some(series) => {
                let fresh =
                    || (Similarity::new(series.grid, SimilarOptions::WITH_COMPANIONS), Time::MIN);
                let (similarity, reached) = analysis.similarity.get_or_insert_with(fresh);
                let is_whole = self.replay(focus, series, *reached, |epoch| {
                    similarity.push(epoch);
                    *reached = epoch.end();
                });
                is_whole.then(|| similarity.outcome().map_err(|error| format!("{error:#}")))
            }
            None => Some(Ok(analysis.rolling.outcome())),
        };
        if let Some(Ok(similar)) = &mut similar {
            let places: Vec<_> = similar
                .groups
                .iter()
                .map(|group| similar.place_of(&group.clusters, analysis.grid))
                .collect();
            let lists = similar.groups.iter_mut().map(|group| &mut group.busiest_files);
            self.name_files(analysis.device, series, places.into_iter().zip(lists));
        }
        analysis.is_similarity_stale = similar.is_none();
        self.shared
            .change(|model| model.devices[analysis.device].insight.similar = similar);
    }

    /// What is in view comes first, since the reader is waiting for it.
    fn give_way_to_loader(shared: &Shared) {
        while shared.is_loading.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(20));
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
        if all.is_empty() {
            return;
        }
        let replay = self.replays.entry(host.to_owned()).or_insert_with(|| Replay::of(&all));
        let first = all.iter().map(|series| series.span.start).min().unwrap_or(Time::MIN);
        let last = all.iter().map(|series| series.span.end).max().unwrap_or(Time::MIN);
        while replay.reached < last {
            Self::give_way_to_loader(&self.shared);
            let from = replay.reached.max(first).floor(DIAGNOSED_AT_ONCE);
            replay.advance(&all, last.min(from + DIAGNOSED_AT_ONCE));
        }
        let RecordedFindings { devices, host } = RecordedFindings::of(&all, replay);
        self.shared.change(|model| {
            model.host = host;
            for (watched, diagnosed) in model.devices.iter_mut().filter(is_there).zip(devices) {
                watched.insight.why = Some(diagnosed);
            }
        });
    }

    /// Feeds recorded epochs from `from` on. It gives up, and returns false, if the focus
    /// moves to another device or to the findings.
    fn replay(
        &self,
        focus: Focus,
        series: &Series,
        from: Time,
        mut visit: impl FnMut(&Epoch),
    ) -> bool {
        let device = focus.device;
        let mut reported = Instant::now();
        let length = (series.span.end - series.span.start).seconds();
        let whole = series
            .with_detail(Detail::CELLS_AND_REUSE)
            .epochs_in(from.max(series.span.start)..series.span.end)
            .all(|epoch| {
                visit(&epoch);
                Self::give_way_to_loader(&self.shared);
                if reported.elapsed() < Duration::from_millis(250) {
                    return true;
                }
                reported = Instant::now();
                self.shared.change(|model| {
                    model.devices[device].insight.progress =
                        Some((epoch.end() - series.span.start).seconds() / length);
                    model.focus.device == device
                        && (focus.shows_findings || !model.focus.shows_findings)
                })
            });
        self.shared.model().devices[device].insight.progress = None;
        whole
    }
}
