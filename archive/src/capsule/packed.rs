//! Keeps snapshots in memory as compressed runs of each device's epochs, which can be read one device at a time.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Device, Epoch, Grid, HostEpoch, Snapshot};
use blkheat_model::series::{Detail, Epochs, HostPart, Part, Stored, overlap};
use blkheat_model::units::Time;

use super::frame::{Content, Frame};
use super::limits::{FREE_MEMORY, TooLarge};

/// A reader of all devices at once holds one run of each, unpacked.
const RUN_BYTES: usize = 32 << 10;
/// With many devices, runs are closed early so that no more than this waits.
const MOST_WAITING: usize = 16 << 20;
/// About what a run and a device cost beside their bytes, here and in an analysis.
const RUN_OVERHEAD: usize = 512;
const DEVICE_OVERHEAD: usize = 4096;

/// The runs of one host's own record.
#[derive(Default)]
struct HostRuns(OnceLock<Vec<Frame>>);

impl HostPart for HostRuns {
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch> {
        let mut records = Vec::new();
        for run in self.0.get().into_iter().flatten().filter(|run| overlap(&run.span, &range)) {
            let plain = run.unpack().unwrap_or_default();
            let mut decoder = Decoder(&plain);
            while let Ok(Some(record)) = decoder.host_of_snapshot() {
                records.extend(range.contains(&record.start).then_some(record));
            }
        }
        records
    }
}

/// Epochs of one device that follow each other without a gap.
struct Run {
    device: Arc<Device>,
    frame: Frame,
    host: Arc<HostRuns>,
}

impl Part for Run {
    fn span(&self) -> Range<Time> {
        self.frame.span.clone()
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let plain = self.frame.unpack().unwrap_or_default();
        let mut position = 0;
        let all = std::iter::from_fn(move || {
            let mut decoder = Decoder(plain.get(position..).filter(|rest| !rest.is_empty())?);
            let epoch = decoder.epoch(self.device.clone());
            position = plain.len() - decoder.0.len();
            Some(epoch)
        });
        Box::new(
            all.filter(move |epoch| {
                epoch.as_ref().map_or(true, |epoch| range.contains(&epoch.start))
            }),
        )
    }

    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        Some(self.host.clone())
    }
}

/// A run that is still growing.
struct OpenRun {
    device: Arc<Device>,
    grid: Grid,
    span: Range<Time>,
    plain: Vec<u8>,
}

#[derive(Default)]
struct Host {
    shared: Arc<HostRuns>,
    runs: Vec<Frame>,
    /// That of the run that is still growing.
    span: Option<Range<Time>>,
    plain: Vec<u8>,
}

impl Host {
    /// Returns the memory that the run takes.
    fn close_run(&mut self) -> usize {
        let Some(span) = self.span.take() else {
            return 0;
        };
        self.runs
            .push_mut(Frame::pack(Content::Epochs, span, &std::mem::take(&mut self.plain)))
            .size()
            + RUN_OVERHEAD
    }

    /// Each time counts once, and in order.
    fn push(&mut self, record: &HostEpoch) {
        let latest = self.span.as_ref().or(self.runs.last().map(|run| &run.span));
        if latest.is_none_or(|latest| latest.end <= record.start) {
            Encoder(&mut self.plain).host_of_snapshot(Some(record));
            self.span.get_or_insert(record.start..record.end()).end = record.end();
        }
    }
}

pub(super) struct Packer {
    /// By host, name and identity.
    open: BTreeMap<(String, String, Option<String>), OpenRun>,
    hosts: BTreeMap<String, Host>,
    stored: Vec<Stored>,
    waiting_bytes: usize,
    memory: usize,
    most_memory: usize,
}

impl Packer {
    pub fn new(most_memory: usize) -> Self {
        Self {
            open: BTreeMap::new(),
            hosts: BTreeMap::new(),
            stored: Vec::new(),
            waiting_bytes: 0,
            memory: 0,
            most_memory,
        }
    }

    pub fn push(&mut self, snapshot: Snapshot) -> Result<()> {
        if let (Some(record), Some(first)) = (&snapshot.host, snapshot.devices.first()) {
            let host = self.hosts.entry(first.device.host.clone()).or_default();
            host.push(record);
            if host.plain.len() >= RUN_BYTES {
                self.memory += host.close_run();
            }
        }
        for epoch in &snapshot.devices {
            self.push_epoch(epoch);
        }
        if self.waiting_bytes > MOST_WAITING {
            self.close_all();
        }
        ensure!(self.memory <= self.most_memory, TooLarge("the memory that its epochs need"));
        Ok(())
    }

    fn push_epoch(&mut self, epoch: &Epoch) {
        let device = &epoch.device;
        let key = (device.host.clone(), device.name.clone(), device.identity.clone());
        let new_run = || OpenRun {
            device: device.clone(),
            grid: epoch.grid,
            span: epoch.start..epoch.start,
            plain: Vec::new(),
        };
        let mut run = self.open.remove(&key).unwrap_or_else(|| {
            self.memory += DEVICE_OVERHEAD + 2 * device.names_length();
            new_run()
        });
        if run.plain.is_empty()
            || run.plain.len() >= RUN_BYTES
            || run.span.end != epoch.start
            || run.grid != epoch.grid
            || run.device != *device
        {
            self.close(&mut run);
            run = new_run();
        }
        let before = run.plain.len();
        Encoder(&mut run.plain).epoch(epoch);
        self.waiting_bytes += run.plain.len() - before;
        run.span.end = epoch.end();
        self.open.insert(key, run);
    }

    fn close(&mut self, run: &mut OpenRun) {
        let plain = std::mem::take(&mut run.plain);
        if plain.is_empty() {
            return;
        }
        let frame = Frame::pack(Content::Epochs, run.span.clone(), &plain);
        self.waiting_bytes -= plain.len();
        self.memory += frame.size() + RUN_OVERHEAD + run.device.names_length();
        let host = self.hosts.entry(run.device.host.clone()).or_default().shared.clone();
        let part = Arc::new(Run { device: run.device.clone(), frame, host });
        self.stored.push(Stored { device: run.device.clone(), grid: run.grid, part });
    }

    fn close_all(&mut self) {
        let mut open = std::mem::take(&mut self.open);
        for run in open.values_mut() {
            self.close(run);
        }
        self.open = open;
    }

    pub fn finish(mut self) -> Vec<Stored> {
        self.close_all();
        for mut host in self.hosts.into_values() {
            host.close_run();
            host.shared.0.get_or_init(|| host.runs);
        }
        self.stored
    }
}

/// The parts of a series of these snapshots, which must be in order for each host.
pub fn packed_parts(snapshots: impl Iterator<Item = Snapshot>) -> Result<Vec<Stored>> {
    let mut packer = Packer::new(3 * FREE_MEMORY);
    for snapshot in snapshots {
        packer.push(snapshot)?;
    }
    Ok(packer.finish())
}
