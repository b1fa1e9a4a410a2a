//! Reads the epochs of one device, or of the host, from where a journal's index says that they lie.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};
use blkheat_model::epoch::codec::Decoder;
use blkheat_model::epoch::{Device, Grid, HostEpoch};
use blkheat_model::series::{Detail, Epochs, HostPart, Part};
use blkheat_model::units::Time;

fn bytes_at(file: &File, place: &Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = vec![0; (place.end - place.start) as usize];
    file.read_exact_at(&mut bytes, place.start).context("cannot read the journal")?;
    Ok(bytes)
}

/// The records of one device on one grid.
#[derive(Clone)]
pub(super) struct DeviceRun {
    pub file: Arc<File>,
    pub device: Arc<Device>,
    pub grid: Grid,
    /// Each epoch's start and its place in the file, by start.
    pub records: Vec<(Time, Range<u64>)>,
    pub host: Option<Arc<dyn HostPart>>,
}

impl Part for DeviceRun {
    fn span(&self) -> Range<Time> {
        let start = |record: Option<&(Time, _)>| record.map_or(Time(0), |(start, _)| *start);
        start(self.records.first())..start(self.records.last()) + self.grid.epoch
    }

    fn read(self: Arc<Self>, range: Range<Time>, _: Detail) -> Epochs {
        let [first, end] = [range.start, range.end]
            .map(|time| self.records.partition_point(|(start, _)| *start < time));
        Box::new((first..end).map(move |position| {
            let bytes = bytes_at(&self.file, &self.records[position].1)?;
            let mut decoder = Decoder(&bytes);
            decoder.device()?;
            let mut epoch = decoder.counts(self.device.clone())?;
            if !decoder.0.is_empty() {
                decoder.details(&mut epoch)?;
            }
            Ok(epoch)
        }))
    }

    fn host_part(&self) -> Option<Arc<dyn HostPart>> {
        self.host.clone()
    }
}

#[derive(Clone)]
pub(super) struct HostRun {
    pub file: Arc<File>,
    pub records: Vec<(Time, Range<u64>)>,
}

impl HostRun {
    /// In order, and with the pieces of one epoch added up.
    pub fn epochs(&self, range: Range<Time>) -> Result<Vec<HostEpoch>> {
        let mut epochs = Vec::<HostEpoch>::new();
        for (_, place) in self.records.iter().filter(|(start, _)| range.contains(start)) {
            let epoch = Decoder(&bytes_at(&self.file, place)?).host_epoch()?;
            match epochs.last_mut() {
                Some(last) if last.start == epoch.start => last.absorb(&epoch),
                _ => epochs.push(epoch),
            }
        }
        Ok(epochs)
    }
}

impl HostPart for HostRun {
    fn read(&self, range: Range<Time>) -> Vec<HostEpoch> {
        self.epochs(range)
            .inspect_err(|error| log::warn!("{error:#}"))
            .unwrap_or_default()
    }
}
