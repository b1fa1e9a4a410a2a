//! Naming and narrowing recorded data.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use blkheat_archive::is_archive;
use blkheat_collector::host::Block;
use blkheat_model::epoch::Direction;
use blkheat_model::remedy::Usage;
use blkheat_model::series::{Detail, Hours, Selection, Series, parse_time};
use blkheat_model::units::{Bytes, Span, Time};
use blkheat_traces::{Columns, Format, TraceOptions};
use clap::builder::{PossibleValuesParser, Resettable, TypedValueParser};
use clap::{Arg, Args, ValueEnum};
use jiff::tz::TimeZone;

use super::{unused, values};
use crate::{logger, recorded, session};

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

fn zone(name: &str) -> Result<TimeZone> {
    let offset = || jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name).ok();
    TimeZone::get(name)
        .ok()
        .or_else(offset)
        .context("write a zone like UTC, Europe/Berlin or +09:00")
}

#[derive(Args, Clone)]
pub struct ZoneArgs {
    /// Zone of the times that are typed and shown [default: this host's]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    timezone: Option<TimeZone>,
}

impl ZoneArgs {
    pub fn get(&self) -> TimeZone {
        self.timezone
            .clone()
            .unwrap_or_else(|| TimeZone::try_system().unwrap_or(TimeZone::UTC))
    }

    pub fn time(&self, flag: &str, text: Option<&String>) -> Result<Option<Time>> {
        Ok(text
            .map(|text| parse_time(text, &self.get(), Time::now()))
            .transpose()
            .map_err(|error| Usage(format!("{flag}: {error}")))?)
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Traces")]
pub struct TraceArgs {
    /// The format, where it is not detected
    #[arg(long, ignore_case = true, value_parser = PossibleValuesParser::new(Format::names()).try_map(|name| name.parse::<Format>()))]
    format: Option<Format>,
    /// Columns of delimited text, JSON or Parquet, in order, as in time:ns,device,offset:sectors,size:sectors,op:1=read; - skips one
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    columns: Option<Columns>,
    /// Size of the traced device [default: its highest offset]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    capacity: Option<Bytes>,
    /// When the first request happened, for a trace without a wall clock
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Refuse a trace with a bad row, instead of counting the row as lost
    #[arg(long)]
    strict: bool,
    /// Go on with numbers that a spreadsheet has rounded
    #[arg(long)]
    accept_rounded: bool,
    /// Where a trace names no device, name it after the file
    #[arg(long)]
    device_per_file: bool,
}

impl TraceArgs {
    pub fn options(&self, zone: &ZoneArgs) -> Result<TraceOptions> {
        Ok(TraceOptions {
            format: self.format,
            columns: self.columns.clone(),
            capacity: self.capacity,
            start: zone.time("--start", self.start.as_ref())?,
            strict: self.strict,
            accept_rounded: self.accept_rounded,
            device_per_file: self.device_per_file,
            progress: Default::default(),
        })
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Operation {
    All,
    #[value(alias = "reads")]
    Read,
    #[value(alias = "writes")]
    Write,
}

#[derive(Args, Clone)]
pub struct SourceArgs {
    /// Archives, trace files or folders of them, or - for standard input; with --live, devices
    #[arg(value_name = "SOURCE", required_unless_present = "live", help_heading = None)]
    pub paths: Vec<PathBuf>,
    /// Watch this host's devices for so long, instead of reading a source; it needs root
    #[arg(long, value_name = "DURATION", value_parser = values::duration, help_heading = None)]
    live: Option<Span>,
    /// Set by the commands that have --no-paths.
    #[arg(skip)]
    pub hides_paths: bool,
    /// Set by the commands that ask what a cache would do.
    #[arg(skip)]
    pub reuse_blocks: Vec<Bytes>,
    /// Whether the devices below those that are named are watched too, since a cause may lie there.
    #[arg(skip)]
    pub watches_members: bool,
    /// The process whose waits a watch keeps apart.
    #[arg(skip)]
    pub focus: Option<u64>,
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
    pub fn selection(&self) -> Result<Selection> {
        let range = self.zone.time("--since", self.since.as_ref())?.unwrap_or(Time::MIN)
            ..self.zone.time("--until", self.until.as_ref())?.unwrap_or(Time::MAX);
        ensure!(!range.is_empty(), Usage("--since must come before --until".into()));
        Ok(Selection {
            hosts: self.host.clone(),
            devices: self.device.iter().flat_map(|typed| recorded_names(typed)).collect(),
            range,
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
            reuse_blocks: self.reuse_blocks.clone(),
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
            .help("Archives, traces, devices or mount points [default: --live 10s on all devices, or with --since the service's archive]")
    }

    /// Whether [`Self::open_or_watch`] will watch.
    pub fn is_about_now(&self) -> bool {
        let is_about_the_past =
            self.since.is_some() || self.until.is_some() || self.hours.is_some();
        self.live.is_some()
            || !is_about_the_past && self.paths.iter().all(|path| stands_for_a_device(path))
    }

    /// Without a source, or with only devices, this watches for ten seconds. If the question is about the
    /// past, it reads the service's archive instead.
    pub fn open_or_watch(&self) -> Result<Vec<Series>> {
        if self.live.is_some() || !self.paths.iter().all(|path| stands_for_a_device(path)) {
            return self.open();
        }
        if self.is_about_now() {
            return Self { live: Some(Span::SECOND.times(10)), ..self.clone() }.open();
        }
        ensure!(
            is_archive(SERVICE_ARCHIVE.as_ref()),
            Usage(format!(
                "--since, --until and --hours need a recording, and the service has none in {SERVICE_ARCHIVE}; \
                 name an archive, or leave them out to watch now"
            ))
        );
        log::info!("reading the service's archive, {SERVICE_ARCHIVE}");
        let device = [self.device.clone(), self.typed_devices()].concat();
        Self {
            paths: vec![SERVICE_ARCHIVE.into()],
            device,
            ..self.clone()
        }
        .open()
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
        if self.paths.iter().all(|path| is_archive(path)) {
            unused::group::<TraceArgs>(&[], "on an archive");
        }
        let options = self.traces.options(&self.zone)?;
        logger::with_progress(&options.progress, || {
            recorded::open(&self.paths, selection, &options)
        })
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
