//! Naming and narrowing recorded data.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use blkheat_archive::is_archive;
use blkheat_archive::memory::RecentSeconds;
use blkheat_collector::host::Block;
use blkheat_model::epoch::Direction;
use blkheat_model::remedy::Usage;
use blkheat_model::series::{Detail, Hours, Selection, Series};
use blkheat_model::units::{Bytes, Span, Time};
use clap::builder::Resettable;
use clap::{Arg, Args, ValueEnum};

use super::{TraceArgs, ZoneArgs, unused, values};
use crate::flight::{Greeting, RunningRecorder};
use crate::{logger, recorded, session};

/// A running recorder answers about now with so much of its past. Its findings go further back.
const PRESENT: Span = Span::MINUTE;
/// Where the packaged service records.
const SERVICE_ARCHIVE: &str = "/var/lib/blkheat-archive";

/// A device, or a mount point that holds no archive.
fn stands_for_a_device(path: &Path) -> bool {
    if path.is_dir() {
        return Block::mounted_at(path).is_some() && !(path.read_dir().is_ok() && is_archive(path));
    }
    !path.is_file() && Block::find(&path.to_string_lossy()).is_ok()
}

/// What a recording may call the device that was typed. A mount point or a link means something only on this
/// host, and a recorder of all devices has a partition's requests under its disk.
fn recorded_names(typed: &str) -> Vec<String> {
    let mut names = vec![typed.to_owned()];
    let is_local_path =
        typed.starts_with("/dev/disk/") || typed.contains('/') && Path::new(typed).is_dir();
    if is_local_path && let Ok(block) = Block::find(typed) {
        names.extend(
            [block.disk(), block].map(|block| block.identity().unwrap_or_else(|| block.name())),
        );
    }
    names
}

#[derive(Args, Clone)]
pub struct GridArgs {
    /// Size of an extent [default: as stored, or at most 8,192 to a device]
    #[arg(long, value_name = "SIZE", value_parser = values::extent, help_heading = "Grid")]
    pub extent: Option<Bytes>,
    /// Length of an epoch [default: as stored, or 1m]
    #[arg(long, value_name = "DURATION", value_parser = values::duration, help_heading = "Grid")]
    pub epoch: Option<Span>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Operation {
    All,
    #[value(alias = "reads")]
    Read,
    #[value(alias = "writes")]
    Write,
}

/// What a command needs beside the requests.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Need {
    #[default]
    Nothing,
    Findings,
    Waits,
    Files,
}

impl Need {
    fn is_met_by(self, recorder: &Greeting) -> bool {
        match self {
            Self::Nothing | Self::Findings => true,
            Self::Waits => recorder.has_waits,
            Self::Files => recorder.has_files,
        }
    }
}

#[derive(Args, Clone)]
pub struct SourceArgs {
    /// Archives, trace files or folders of them, or - for standard input; with --live, devices [default with a time: the recorder's archive]
    #[arg(value_name = "SOURCE", required_unless_present_any = ["live", "since", "until", "hours"], help_heading = None)]
    pub paths: Vec<PathBuf>,
    /// Watch this host's devices for so long, instead of reading a source; it needs root
    #[arg(long, value_name = "DURATION", value_parser = values::duration, help_heading = None)]
    live: Option<Span>,
    /// Set by the commands that have --no-paths.
    #[arg(skip)]
    pub hides_paths: bool,
    /// Set by `why --rejudge`.
    #[arg(skip)]
    pub rejudges: bool,
    /// Set by the commands that ask what a cache would do.
    #[arg(skip)]
    pub reuse_blocks: Vec<Bytes>,
    /// Whether the devices below those that are named are watched too, since a cause may lie there.
    #[arg(skip)]
    pub watches_members: bool,
    /// The process whose waits a watch keeps apart.
    #[arg(skip)]
    pub focus: Option<u64>,
    /// Set where one program is asked about, whose use of the CPUs no recorder knows.
    #[arg(skip)]
    pub must_watch: bool,
    #[arg(skip)]
    pub need: Need,
    /// How long to watch if no recorder answers, where that is not the usual ten seconds.
    #[arg(skip)]
    pub watch: Option<Span>,
    /// Stands for --since and --until.
    #[arg(skip)]
    pub around: Option<Range<Time>>,
    #[command(flatten, next_help_heading = "Selection")]
    pub zone: ZoneArgs,
    /// Only this host; may be repeated
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// Only this device, by its name, its identity or a mount point on this host; may be repeated
    #[arg(long, value_name = "NAME")]
    device: Vec<String>,
    /// From this time on: 2026-03-01T14:00:00Z, "2026-03-01 14:00", 14:00, or 2h (ago)
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    since: Option<String>,
    /// Up to this time
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    until: Option<String>,
    /// Only these hours of each day, as in 08:00-20:00
    #[arg(long, value_name = "FROM-TO")]
    hours: Option<Hours>,
    /// Only this direction
    #[arg(long, default_value = "all")]
    op: Operation,
    #[command(flatten)]
    grid: GridArgs,
    #[command(flatten)]
    traces: TraceArgs,
}

impl SourceArgs {
    /// A watch is about the future, and all else about the past.
    pub fn moment(&self, flag: &str, text: Option<&String>) -> Result<Option<Time>> {
        match self.live {
            Some(_) => self.zone.time(flag, text),
            None => self.zone.past_time(flag, text),
        }
    }

    fn range(&self) -> Result<Range<Time>> {
        if let Some(around) = &self.around {
            return Ok(around.clone());
        }
        let since = self.moment("--since", self.since.as_ref())?;
        // An end that has not come yet is yesterday's only if the start is before that too.
        let until = match self.moment("--until", self.until.as_ref())? {
            Some(until) if since.is_some_and(|since| since < until) => Some(until),
            _ => self.zone.time("--until", self.until.as_ref())?,
        };
        let range = since.unwrap_or(Time::MIN)..until.unwrap_or(Time::MAX);
        let typed_since = self.zone.time("--since", self.since.as_ref())?;
        let is_upside_down =
            typed_since.is_some_and(|typed| range.end > Time::now() && typed >= range.end);
        ensure!(
            !range.is_empty() && !is_upside_down,
            Usage("--since must come before --until".into())
        );
        Ok(range)
    }

    pub fn selection(&self) -> Result<Selection> {
        Ok(Selection {
            hosts: self.host.clone(),
            devices: self.device.iter().flat_map(|typed| recorded_names(typed)).collect(),
            range: self.range()?,
            hours: self.hours,
            zone: self.zone.get(),
            direction: match self.op {
                Operation::All => None,
                Operation::Read => Some(Direction::Read),
                Operation::Write => Some(Direction::Write),
            },
            extent: self.grid.extent,
            epoch: self.grid.epoch,
            detail: Detail::WITHOUT_FILES,
            hides_paths: self.hides_paths,
            rejudges: self.rejudges,
            reuse_blocks: self.reuse_blocks.clone(),
            is_for_a_diagnosis: matches!(self.need, Need::Findings | Need::Waits),
        })
    }

    pub fn open(&self) -> Result<Vec<Series>> {
        self.open_selection(self.selection()?)
    }

    /// For an analysis of requests and bytes alone.
    pub fn open_counts(&self) -> Result<Vec<Series>> {
        self.open_selection(Selection { detail: Detail::COUNTS, ..self.selection()? })
    }

    /// For an analysis of totals, which does not ask when each extent was busy.
    pub fn open_totals(&self) -> Result<Vec<Series>> {
        self.open_selection(Selection { detail: Detail::WHOLE_DEVICE, ..self.selection()? })
    }

    /// Lets a command that uses [`Self::open_or_watch`] be given no source.
    pub fn live_by_default(paths: Arg) -> Arg {
        paths
            .required_unless_present(Resettable::<clap::Id>::Reset)
            .help("Archives, traces, devices or mount points [default: ask the running recorder, or else --live 10s; with a time, the recorder's archive]")
    }

    /// Whether [`Self::open_or_watch`] will watch, or ask a recorder in place of that.
    pub fn is_about_now(&self) -> bool {
        let is_about_the_past = self.since.is_some()
            || self.until.is_some()
            || self.hours.is_some()
            || self.around.is_some();
        self.live.is_some()
            || !is_about_the_past && self.paths.iter().all(|path| stands_for_a_device(path))
    }

    /// Without a source, this asks a running recorder. If there is none, or with devices, it watches for ten seconds.
    /// If the question is about the past, it reads the recorder's archive instead.
    pub fn open_or_watch(&self) -> Result<Vec<Series>> {
        if self.live.is_some() || !self.paths.iter().all(|path| stands_for_a_device(path)) {
            return self.open();
        }
        if !self.is_about_now() {
            let device = [self.device.clone(), self.typed_devices()].concat();
            return Self { paths: Vec::new(), device, ..self.clone() }.open();
        }
        match self.ask_about_now() {
            Some(all) => Ok(all),
            None => Self {
                live: self.watch.or(Some(Span::SECOND.times(10))),
                ..self.clone()
            }
            .open(),
        }
    }

    fn ask_about_now(&self) -> Option<Vec<Series>> {
        if !self.paths.is_empty() || self.must_watch {
            return None;
        }
        let recorder = RunningRecorder::find()?;
        let greeting = &recorder.greeting;
        if !recorder.knows_about_now() || !self.need.is_met_by(greeting) {
            log::info!("the recorder of {} cannot answer this yet or at all", greeting.archive);
            return None;
        }
        let all = self.selection().and_then(|selection| recorder.series(PRESENT, selection));
        let all = all.inspect_err(|error| log::info!("{error:#}")).ok()?;
        let known = (greeting.reached - greeting.began).rounded();
        let findings = match self.need {
            Need::Findings if known > PRESENT => {
                format!(", with the findings of {}", known.min(RecentSeconds::KEPT))
            }
            _ => String::new(),
        };
        log::info!(
            "asked the recorder of {} for the last {}{findings}",
            greeting.archive,
            known.min(PRESENT)
        );
        if !greeting.watches_all {
            log::warn!(
                "that recorder watches only {}; --live 10s looks at all devices",
                greeting.devices.join(", ")
            );
        }
        Some(all)
    }

    /// What was typed, or else the archive of the running recorder or of the service.
    pub fn sources(&self) -> Result<Vec<PathBuf>> {
        if !self.paths.is_empty() || self.live.is_some() {
            return Ok(self.paths.clone());
        }
        let running =
            RunningRecorder::find().map(|recorder| PathBuf::from(recorder.greeting.archive));
        // A recorder in a container has another path for its archive.
        let archive =
            running.filter(|archive| is_archive(archive)).unwrap_or(SERVICE_ARCHIVE.into());
        ensure!(
            is_archive(&archive),
            Usage(format!(
                "a question about the past needs a recording, but no recorder runs and the service has none in \
                 {SERVICE_ARCHIVE}; name an archive, or leave out the time to watch now"
            ))
        );
        log::info!("reading the archive {}", archive.display());
        Ok(vec![archive])
    }

    /// The sources, taken as devices.
    fn typed_devices(&self) -> Vec<String> {
        let mut devices: Vec<_> =
            self.paths.iter().map(|path| path.to_string_lossy().into_owned()).collect();
        if self.watches_members {
            let named: Vec<_> = devices.iter().flat_map(|typed| Block::find(typed)).collect();
            devices.extend(named.iter().flat_map(Block::below).map(|block| block.kernel_name()));
            let partitions = named.iter().filter(|block| block.disk() != **block);
            devices.extend(partitions.map(|partition| partition.disk().kernel_name()));
        }
        devices
    }

    fn open_selection(&self, selection: Selection) -> Result<Vec<Series>> {
        if let Some(duration) = self.live {
            unused::group::<TraceArgs>(&[], "on live devices");
            if selection.range.start <= Time::now() {
                unused::flags(&["since"], "with --live, which watches from now on");
            }
            return session::watch_for(duration, self.typed_devices(), selection, self.focus);
        }
        let paths = self.sources()?;
        if paths.iter().all(|path| is_archive(path)) {
            unused::group::<TraceArgs>(&[], "on an archive");
        }
        let options = self.traces.options(&self.zone)?;
        logger::with_progress(&options.progress, || recorded::open(&paths, selection, &options))
    }

    /// Counts, for what can be about one device only. `why` names the flag that needs that.
    pub fn open_one_if(&self, why: Option<&str>) -> Result<Vec<Series>> {
        let all = self.open_counts()?;
        if let Some(why) = why.filter(|_| all.len() > 1) {
            let names: Vec<_> = all.iter().take(12).map(|series| series.device.label()).collect();
            anyhow::bail!(Usage(format!(
                "{why} is for one device; choose with --device (and --host) among: {}",
                names.join(", ")
            )));
        }
        Ok(all)
    }
}
