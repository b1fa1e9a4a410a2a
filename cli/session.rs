//! A run of ticks, from the kernel or the demo, on its way to the archive, the metrics and the user.

use std::io::IsTerminal;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use blkheat_collector::archive::{Recorder, check_writable, is_archive};
use blkheat_collector::epoch::{Epoch, Epocher, Flow, Origin, Stage};
use blkheat_collector::host::host_name;
use blkheat_collector::source::clock::{self, Stop, Ticker};
use blkheat_collector::source::live::{Live, LiveOptions};
use blkheat_collector::text::{latency, printable, share, short};
use blkheat_collector::units::{Bytes, Span};
use blkheat_tui::{Feed, Screen};
use jiff::tz::TimeZone;

use crate::arguments::{KeepArgs, LiveArgs};
use crate::metrics::Metrics;
use crate::sheet::or_dash;
use crate::{logger, output};

pub fn has_terminal() -> bool {
    std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Any other folder stands for the device that it is on, and so does an archive that has one to itself.
fn is_plain_archive(path: &Path) -> bool {
    let device = |path: &Path| path.metadata().ok().map(|found| found.dev());
    path.read_dir().is_ok() && is_archive(path) && device(path) == device(&path.join(".."))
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
        if names.is_empty() { "no device yet".to_owned() } else { names.join(", ") }
    )));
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
            let source = scope.spawn(|| (source(feed), stop.request()).0);
            let shown = screen.run(stop);
            source.join().map_err(|_| anyhow!("the source's thread failed"))?.and(shown)
        })
    })
}

pub enum Audience {
    Nobody,
    Screen(Feed),
    /// A line a second about the busiest device, for want of a terminal.
    Lines(TimeZone),
}

pub struct Session {
    epocher: Epocher,
    recorder: Option<(Recorder, String)>,
    metrics: Option<Metrics>,
    pub audience: Audience,
    lost: u64,
}

impl Session {
    pub fn new(host: &str, epoch: Span, out: Option<&Path>, keep: &KeepArgs) -> Result<Self> {
        let metrics = keep.metrics.map(Metrics::serve).transpose()?;
        let recorder = out
            .map(|out| anyhow::Ok((Recorder::start(out, host, keep.retention())?, out.display().to_string())))
            .transpose()?;
        Ok(Self { epocher: Epocher::new(epoch), recorder, metrics, audience: Audience::Nobody, lost: 0 })
    }

    /// Nothing is created until the probe is known to work.
    pub fn live(arguments: &LiveArgs, out: Option<&Path>, keep: &KeepArgs) -> Result<(Self, Live)> {
        let options = arguments.options();
        if let Some(archive) = options.devices.iter().find(|typed| is_plain_archive(typed.as_ref())) {
            bail!("{archive} is an archive, not a device; use `blkheat view {archive}`");
        }
        out.map(check_writable).transpose()?;
        let live = Live::attach(options)?;
        Ok((Self::new(&host_name(), arguments.epoch, out, keep)?, live))
    }

    pub fn push(&mut self, ticks: Vec<Epoch>) -> Result<()> {
        let shown = match &self.audience {
            Audience::Nobody => Ok(()),
            Audience::Screen(feed) => {
                self.recorder
                    .iter()
                    .for_each(|(recorder, folder)| feed.recording(folder.clone(), recorder.problem()));
                feed.ticks(&ticks);
                Ok(())
            }
            Audience::Lines(zone) => {
                let busiest = ticks
                    .iter()
                    .rev()
                    .max_by_key(|tick| tick.cells.iter().map(|cell| cell.requests()).sum::<u64>());
                let others =
                    if ticks.len() > 1 { format!("  (busiest of {})", ticks.len()) } else { String::new() };
                busiest.map_or(Ok(()), |tick| output::line(&(describe(tick, zone) + &others)))
            }
        };
        self.lost += ticks.iter().map(|tick| tick.events.lost).sum::<u64>();
        self.metrics
            .iter()
            .for_each(|metrics| metrics.ticks(&ticks, self.recorder.as_ref().map(|(recorder, _)| recorder)));
        let closed = self.epocher.push(ticks);
        if let (Audience::Screen(feed), false) = (&self.audience, closed.is_empty()) {
            feed.epochs(closed.clone());
        }
        self.metrics.iter().for_each(|metrics| metrics.epochs(&closed));
        if let Some((recorder, _)) = &self.recorder {
            recorder.push(closed);
        }
        shown
    }

    /// For a source that is faster than the clock.
    pub fn catch_up(&self) {
        self.recorder.iter().for_each(|(recorder, _)| recorder.catch_up());
    }

    /// However the ticks end, the open epoch is saved.
    pub fn run(mut self, ticker: &mut dyn Ticker, duration: Option<Span>, stop: &Stop) -> Result<()> {
        let ticked = clock::run(ticker, duration, stop, |ticks| self.push(ticks));
        self.finish().and(ticked)
    }

    pub fn finish(self) -> Result<()> {
        if self.lost > 0 {
            log::warn!("up to {} requests could not be counted; they are stored as lost", self.lost);
        }
        let Some((recorder, _)) = self.recorder else { return Ok(()) };
        recorder.push(self.epocher.finish());
        recorder.finish()
    }
}

/// One epoch in one line.
pub fn describe(epoch: &Epoch, zone: &TimeZone) -> String {
    let ([read, write], events) = (epoch.totals(), epoch.events);
    let flow = |flow: Flow| {
        format!(
            "{:>5}/s {:>8}/s",
            short(epoch.observed.rate(flow.requests())),
            Bytes(epoch.observed.rate(flow.bytes) as u64)
        )
    };
    let p99 = or_dash(epoch.latencies.select(Stage::Device, None).percentiles(), |found| {
        latency(found.p99_ns as f64)
    });
    let hottest = or_dash(epoch.cells.iter().rev().max_by_key(|cell| cell.requests()), |cell| {
        format!(
            "{} ({:.0}%)",
            epoch.grid.offset_of(cell.extent).as_offset(),
            100.0 * share(cell.requests(), read.requests() + write.requests())
        )
    });
    let made_up = if epoch.device.origin == Origin::Demo { "demo:" } else { "" };
    let trouble: String = [("errors", events.errors), ("lost", events.lost)]
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(name, count)| format!("  {name} {count}"))
        .collect();
    format!(
        "{}  {made_up}{:<8}  read {}  write {}  p99 {p99:>7}  hottest {hottest}{trouble}",
        epoch.start.local(zone),
        epoch.device.name,
        flow(read),
        flow(write)
    )
}
