//! Stores traces in an archive: all of them, or none.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use blkheat_model::series::Series;
use blkheat_model::units::{Span, Time};

use crate::columnar::TableReader;
use crate::folder::HostFolder;
use crate::layout::{HostPath, Segment};
use crate::segment_writer::{Edition, SegmentWriter, TRACES_KEY};
use crate::sums::Sums;
use crate::tables::Table;

/// Identifies one device's share of one trace, so that it is never stored twice.
#[derive(Clone, Debug)]
pub struct Imported {
    pub host: String,
    pub fingerprint: u64,
}

/// Stores `series`, which are sorted by host, and notes which `traces` they came from.
pub fn import(series: &[Series], traces: &[Imported], root: &Path) -> Result<()> {
    let hosts: Vec<&[Series]> =
        series.chunk_by(|left, right| left.device.host == right.device.host).collect();
    let folders = hosts
        .iter()
        .map(|series| HostFolder::lock(root, &series[0].device.host))
        .collect::<Result<Vec<_>>>()?;
    let now_there = imported(root)?;
    ensure!(
        !traces.iter().any(|trace| now_there.contains(&trace.fingerprint)),
        "another import has just stored some of this; run again"
    );

    let store_all = || -> Result<()> {
        let mut staged = Vec::new();
        for (folder, &series) in folders.iter().zip(&hosts) {
            let of_host = traces.iter().filter(|trace| trace.host == folder.path.host);
            let fingerprints: Vec<u64> = of_host.map(|trace| trace.fingerprint).collect();
            let days = stage(folder, series, &fingerprints)?;
            staged.extend(days.into_iter().map(|day| (folder, series, day)));
        }
        folders.iter().try_for_each(HostFolder::commit)?;
        for (folder, all, (segment, span)) in staged {
            Sums::of(&folder.path, segment)
                .write(all.iter().map(|series| series.epochs_in(span.clone()).map(Ok)));
        }
        Ok(())
    };
    let stored = store_all();
    if stored.is_err() {
        for folder in &folders {
            folder.discard_staged();
        }
    }
    stored.with_context(|| format!("cannot write to {}", root.display()))
}

/// Stages one segment a day, and returns each with its time.
fn stage(
    folder: &HostFolder,
    all: &[Series],
    fingerprints: &[u64],
) -> Result<Vec<(Segment, Range<Time>)>> {
    let next_start = |from: Time| {
        all.iter()
            .filter(|series| series.span.end > from)
            .map(|series| series.span.start.max(from))
            .min()
    };
    let mut from = Time::MIN;
    let mut days = Vec::new();
    while let Some(start) = next_start(from) {
        from = start.floor(Span::DAY) + Span::DAY;
        let segment = Segment::new(start);
        let mut writer = SegmentWriter::new(folder, segment, Edition::Compact);
        for epoch in all.iter().flat_map(|series| series.epochs_in(start..from)) {
            writer.push(&epoch)?;
        }
        writer.finish(fingerprints)?;
        days.push((segment, start..from));
    }
    Ok(days)
}

/// The fingerprints of all that has been imported.
pub fn imported(root: &Path) -> Result<rustc_hash::FxHashSet<u64>> {
    let mut known = rustc_hash::FxHashSet::default();
    for host in HostPath::all(root)? {
        for segment in host.segments(&[Table::Devices], |_| {})? {
            if let Ok(devices) = TableReader::open(&host.file(Table::Devices, segment)) {
                let listed = devices.annotation(TRACES_KEY).unwrap_or_default().split_whitespace();
                known.extend(
                    listed.filter_map(|fingerprint| u64::from_str_radix(fingerprint, 16).ok()),
                );
            }
        }
    }
    Ok(known)
}
