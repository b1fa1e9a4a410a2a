//! Takes each file out of its container, through any conversion, and to its format's parser.

use anyhow::{Context, Result, bail, ensure};
use blkheat_model::text::counted;
use rustc_hash::FxHashSet;

use crate::delimited;
use crate::fio_log_name::FioLog;
use crate::formats::{self, Format, blktrace, event_text, fiu, iolog, snoop, vscsi};
use crate::input::{Container, Input, Spools, Stream};
use crate::store::{Loaded, Store};
use crate::{NotATrace, TraceOptions, converted};

/// Containers may lie so deep in each other. There are some that hold themselves.
const DEEPEST: usize = 4;
const STRANGERS_NAMED: u64 = 5;

pub(super) struct Reader<'a> {
    store: Store<'a>,
    options: &'a TraceOptions,
    depth: usize,
    /// The files that were no traces.
    strangers: u64,
    /// The jobs of fio of which a log has been read.
    fio_jobs: FxHashSet<String>,
}

impl<'a> Reader<'a> {
    pub fn new(store: Store<'a>, options: &'a TraceOptions) -> Self {
        Self {
            store,
            options,
            depth: 0,
            strangers: 0,
            fio_jobs: FxHashSet::default(),
        }
    }

    /// Says whether it was a trace. A folder of traces often has a README or checksums too.
    pub fn read(&mut self, input: &Input, streams: Result<Vec<Stream>>) -> Result<bool> {
        match streams.and_then(|streams| self.read_streams(input, streams)) {
            Err(error) if input.in_folder && error.is::<NotATrace>() && !self.options.strict => {
                self.strangers += 1;
                if self.strangers <= STRANGERS_NAMED {
                    log::warn!("{} is not a trace, and is skipped: {error}", input.name);
                }
                Ok(false)
            }
            result => result.map(|()| true).with_context(|| input.name.clone()),
        }
    }

    /// Reads one trace, which is one stream or, for blktrace, one for each CPU.
    pub fn read_streams(&mut self, input: &Input, mut streams: Vec<Stream>) -> Result<()> {
        // A CPU that saw no I/O leaves an empty file.
        streams.retain(|stream| !stream.sample().is_empty());
        ensure!(!streams.is_empty(), NotATrace("it is empty".into()));
        if let Some(container) = Container::detect(streams[0].sample()) {
            return self.read_members(input, container, streams.remove(0));
        }
        if self.repeats_a_job(input) {
            return Ok(());
        }
        let options = self.options;
        let mut sink = self.store.begin(input);
        let first = converted::to_text(streams.remove(0), &mut sink)?;
        let format = options.format.or(options.columns.as_ref().map(|_| Format::Delimited));
        let format = format.unwrap_or_else(|| Format::detect(first.sample()));
        if options.columns.is_some() && !matches!(format, Format::Delimited | Format::Published(_))
        {
            log::warn!("--columns has no effect with this --format, which is no table");
        }
        match format {
            Format::Blktrace => {
                streams.insert(0, first);
                blktrace::read(streams, input.stem.as_deref(), &mut sink)?;
            }
            Format::Blkparse => event_text::read(first, event_text::blkparse, &mut sink)?,
            Format::Tracepoints => formats::read_tracepoints(first, &mut sink)?,
            Format::Iolog => iolog::read(first, &mut sink)?,
            Format::Snoop => snoop::read(first, &mut sink)?,
            Format::Fiu => fiu::read(first, &mut sink)?,
            Format::Vscsi => vscsi::read(first, &mut sink)?,
            Format::Published(preset) => delimited::read(first, Some(preset), options, &mut sink)?,
            Format::Delimited => delimited::read(first, None, options, &mut sink)?,
        }
        sink.finish()
    }

    /// fio writes up to five logs for a job, which all list the same requests.
    fn repeats_a_job(&mut self, input: &Input) -> bool {
        let Some(log) = FioLog::named(&input.name) else {
            return false;
        };
        let is_repeat = input.in_folder && !log.has_latencies || !self.fio_jobs.insert(log.job);
        if is_repeat {
            log::info!(
                "{} is left out, since fio's latency log lists the same requests",
                input.name
            );
        }
        is_repeat
    }

    fn read_members(&mut self, input: &Input, container: Container, stream: Stream) -> Result<()> {
        ensure!(
            self.depth < DEEPEST,
            "it lies inside {DEEPEST} other tar or zip files; unpack those"
        );
        self.depth += 1;
        let outcome = self.read_each_member(input, container, stream);
        self.depth -= 1;
        outcome
    }

    fn read_each_member(
        &mut self,
        input: &Input,
        container: Container,
        stream: Stream,
    ) -> Result<()> {
        let mut spools = Spools::default();
        let mut understood = false;
        let mut damage = None;
        for member in container.members(stream) {
            match member.map(|member| spools.keep(member)) {
                Ok(kept) => {
                    if let Some(member) = kept? {
                        let streams = Stream::new(member.source).map(|stream| vec![stream]);
                        understood |= self.read(&input.member(&member.path), streams)?;
                    }
                }
                Err(error) => damage = Some(error),
            }
        }
        for trace in spools.into_traces(input) {
            let (of_cpus, streams) = trace?;
            understood |= self.read(&of_cpus, Ok(streams))?;
        }
        match damage {
            Some(error) if understood => self.store.begin(input).truncated(&format!("{error:#}")),
            Some(error) => Err(error),
            None if understood => Ok(()),
            None => bail!(NotATrace("none of the files in it is a trace".into())),
        }
    }

    pub fn finish(self) -> Result<Loaded> {
        if self.strangers > STRANGERS_NAMED {
            log::warn!("skipped {} in all that are not traces", counted(self.strangers, "file"));
        }
        self.store.finish()
    }
}
