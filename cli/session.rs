//! Starts the probe, and puts together the consumers that a command's flags ask for.

use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use blkheat_archive::memory::Earlier;
use blkheat_archive::{Recorder, check_writable, is_archive};
use blkheat_collector::host::host_name;
use blkheat_collector::live::{CpuBudget, Live, LiveOptions};
use blkheat_collector::pipeline::Pipeline;
use blkheat_collector::stop::Stop;
use blkheat_model::consumer::{Consumer, RecordingWatch};
use blkheat_model::epoch::Epoch;
use blkheat_model::series::{InMemory, Selection, Series, select};
use blkheat_model::text::printable;
use blkheat_model::units::Span;
use blkheat_report::describe;
use blkheat_report::metrics::Metrics;
use blkheat_tui::{Feed, Screen};
use jiff::tz::TimeZone;

use crate::arguments::{KeepArgs, LiveArgs};
use crate::diagnosing::{DiagnosisStage, Listener};
use crate::flight::{FlightRecorder, Greeting, RunningRecorder};
use crate::{logger, output};

const TIME_TO_THINK: Span = Span::SECOND.times(10);

pub fn has_terminal() -> bool {
    std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Any other folder stands for the device that it is on, and so does an archive that has one to itself.
fn is_plain_archive(path: &Path) -> bool {
    let device = |path: &Path| path.metadata().ok().map(|found| found.dev());
    let is_a_plain_folder = path.read_dir().is_ok() && device(path) == device(&path.join(".."));
    (is_a_plain_folder || path.is_file()) && is_archive(path)
}

/// Attaches the probe, and says so in the line that scripts wait for.
pub fn trace(options: LiveOptions, purpose: &str) -> Result<Live> {
    let live = Live::attach(options)?;
    announce(&live, purpose);
    Ok(live)
}

pub fn announce(live: &Live, purpose: &str) {
    let names = live.device_names();
    logger::say(&printable(&format!(
        "tracing {} {purpose}",
        if names.is_empty() {
            "no device yet".to_owned()
        } else {
            names.join(", ")
        }
    )));
}

/// Watches some devices in epochs of a second, and keeps those in memory. An interrupt ends the watch early.
pub fn watch_for(
    duration: Span,
    devices: Vec<String>,
    selection: Selection,
    focus: Option<u64>,
) -> Result<Vec<Series>> {
    if let Some(archive) = devices.iter().find(|typed| is_plain_archive(typed.as_ref())) {
        bail!("{archive} is an archive, not a device; leave out --live");
    }
    let stop = Stop::on_signals()?;
    let options = LiveOptions {
        devices,
        extent: selection.extent,
        files: true,
        processes: true,
        waits: true,
        is_brief: true,
        budget: CpuBudget::BRIEF,
        focus,
        reuse_blocks: selection.reuse_blocks.clone(),
        ..LiveOptions::default()
    };
    let mut live = trace(options, &format!("for {duration}"))?;
    let kept = InMemory::default();
    let mut pipeline = Pipeline::new(Span::SECOND);
    pipeline.add(kept.clone());
    pipeline.run(&mut live, Some(duration), &stop)?;
    select(kept.take(), selection)
}

/// Runs `source` beside the screen, until either ends.
pub fn beside_screen(
    screen: Screen,
    stop: &Stop,
    source: impl FnOnce(Feed) -> Result<()> + Send,
) -> Result<()> {
    let feed = screen.feed();
    logger::on_screen(screen.feed(), || {
        std::thread::scope(|scope| {
            let source = scope.spawn(|| {
                let outcome = source(feed);
                stop.request();
                outcome
            });
            let shown = screen.run(stop);
            source.join().map_err(|_| anyhow!("the source's thread failed"))?.and(shown)
        })
    })
}

/// Refuses limits that leave no room, and warns if they will delete something at once. Someone at a terminal
/// gets time to think again.
pub fn check_retention(
    out: Option<&Path>,
    keep: &KeepArgs,
    epoch: Span,
    stop: &Stop,
) -> Result<()> {
    let retention = keep.retention();
    retention.check(epoch)?;
    let Some(out) = out else {
        return Ok(());
    };
    let Some(doomed) = retention.preview(out, &host_name())? else {
        return Ok(());
    };
    log::warn!("this recording will begin by deleting {doomed}");
    if std::io::stdin().is_terminal() && std::io::stderr().is_terminal() {
        log::info!("press Ctrl-C within {TIME_TO_THINK} to keep it");
        stop.pause(TIME_TO_THINK.to_std())?;
        ensure!(!stop.requested(), "stopped before anything was deleted");
    }
    Ok(())
}

/// A pipeline with the recorder and the metrics that were asked for.
pub struct Session {
    pub pipeline: Pipeline,
    recording: Option<RecordingWatch>,
}

/// Who hears of a session's findings, beside the metrics.
#[derive(Default)]
pub struct Audience {
    pub listeners: Vec<Box<dyn Listener>>,
    /// What a running recorder has seen before this session began.
    pub earlier: Option<Earlier>,
    /// With this, the session's archive remembers its findings, and others may ask about them.
    pub greeting: Option<Greeting>,
}

impl Audience {
    pub fn of(screen: Option<Feed>) -> Self {
        let listeners = screen.into_iter().map(|feed| Box::new(feed) as Box<dyn Listener>);
        Self { listeners: listeners.collect(), ..Self::default() }
    }

    /// The same, and the screen starts with the last minutes of a recorder that is running.
    pub fn with_a_past(screen: Option<Feed>) -> Self {
        let recorder = if screen.is_some() {
            RunningRecorder::find()
        } else {
            None
        };
        let earlier = recorder
            .and_then(|recorder| recorder.past().inspect_err(|error| log::warn!("{error:#}")).ok());
        Self { earlier, ..Self::of(screen) }
    }
}

impl Session {
    /// If nobody listens, nothing is diagnosed.
    pub fn new(
        host: &str,
        epoch: Span,
        out: Option<&Path>,
        keep: &KeepArgs,
        Audience { mut listeners, mut earlier, greeting }: Audience,
    ) -> Result<Self> {
        // A port that is taken must fail before an archive is made.
        let node = std::env::var("BLKHEAT_NODE").ok().filter(|name| !name.is_empty());
        let metrics = keep.metrics.map(|address| Metrics::serve(address, node)).transpose()?;
        let mut session = Self { pipeline: Pipeline::new(epoch), recording: None };
        session.pipeline.add(LossWarning::default());
        if let Some(out) = out {
            let recorder = Recorder::start(out, host, keep.retention())?;
            session.recording = Some(recorder.watch());
            session.pipeline.add(recorder);
        }
        if let Some((out, greeting)) = out.zip(greeting) {
            let (flight, own) = FlightRecorder::start(out, host, keep.retention(), greeting)?;
            listeners.insert(0, Box::new(flight));
            // An archive goes on with its own findings only, since another recorder may watch other devices.
            earlier = Some(match earlier {
                Some(others) => Earlier { seconds: others.seconds, ..own },
                None => own,
            });
        }
        if let Some(mut metrics) = metrics {
            metrics.recording = session.recording.clone();
            listeners.push(Box::new(metrics.clone()));
            session.pipeline.add(metrics);
        }
        if !listeners.is_empty() {
            session.pipeline.add(DiagnosisStage::start(
                host,
                earlier.unwrap_or_default(),
                listeners,
            ));
        }
        Ok(session)
    }

    /// Attaches the probe too. Nothing is created until the probe is known to work.
    pub fn live(
        arguments: &LiveArgs,
        out: Option<&Path>,
        keep: &KeepArgs,
        audience: impl FnOnce() -> Audience,
        stop: &Stop,
    ) -> Result<(Self, Live)> {
        let options = arguments.options();
        if let Some(archive) = options.devices.iter().find(|typed| is_plain_archive(typed.as_ref()))
        {
            bail!("{archive} is an archive, not a device; use `blkheat view {archive}`");
        }
        out.map(check_writable).transpose()?;
        check_retention(out, keep, arguments.epoch, stop)?;
        let greeting = Greeting {
            watches_all: options.devices.is_empty(),
            has_files: options.files,
            has_waits: options.waits,
            ..Greeting::default()
        };
        let live = Live::attach(options)?;
        // A recorder is asked only now, so that no second is missing between its past and this session.
        let audience = Audience { greeting: Some(greeting), ..audience() };
        Ok((Self::new(&host_name(), arguments.epoch, out, keep, audience)?, live))
    }

    pub fn show_on(&mut self, mut feed: Feed) {
        feed.recording = self.recording.clone();
        self.pipeline.add(feed);
    }
}

/// A line a second about the busiest device, for want of a terminal.
pub struct Lines {
    pub zone: TimeZone,
}

impl Consumer for Lines {
    fn ticks(&mut self, ticks: &[Epoch]) -> Result<()> {
        let Some(busiest) = ticks.iter().rev().max_by_key(|tick| tick.requests()) else {
            return Ok(());
        };
        let mut line = describe::epoch::line(busiest, &self.zone);
        if ticks.len() > 1 {
            line += &format!("  (busiest of {})", ticks.len());
        }
        output::line(&line)
    }
}

/// Says at the end how many requests could not be counted.
#[derive(Default)]
struct LossWarning {
    lost: u64,
}

impl Consumer for LossWarning {
    fn ticks(&mut self, ticks: &[Epoch]) -> Result<()> {
        self.lost += ticks.iter().map(|tick| tick.events.lost).sum::<u64>();
        Ok(())
    }

    fn finish(self: Box<Self>, _open: &[Epoch]) -> Result<()> {
        if self.lost > 0 {
            log::warn!(
                "up to {} requests could not be counted; an archive has their number in the column lost",
                self.lost
            );
        }
        Ok(())
    }
}
