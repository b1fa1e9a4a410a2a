//! Stores traces in an archive: all of them, or none.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use blkheat_model::series::{Selection, Series};
use blkheat_model::units::{Span, Time};
use rustc_hash::FxHashSet;

use crate::catalog;
use crate::columnar::TableReader;
use crate::folder::HostFolder;
use crate::layout::{HostPath, Segment};
use crate::segment_writer::{SegmentWriter, WriteMode};
use crate::sums::Sums;
use crate::tables::{TRACES_KEY, Table};
use crate::unfinished::{self, Marker};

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
    let now_there = fingerprints(root)?;
    ensure!(
        !traces.iter().any(|trace| now_there.contains(&trace.fingerprint)),
        "another import has just stored some of this; run again"
    );
    let failure = || format!("cannot write to {}", root.display());
    let marker = Marker::create(root).with_context(failure)?;
    for (host_number, (folder, series)) in folders.iter().zip(hosts).enumerate() {
        let stored = store(folder, series, traces, |start| marker.segment(host_number, start));
        if let Err(error) = stored {
            folder.discard_staged();
            // If this fails too, the marker stays and hides the rest.
            let _ = marker.roll_back();
            return Err(error.context(failure()));
        }
    }
    marker.remove().with_context(failure)
}

/// Stores one host's share.
fn store(
    folder: &HostFolder,
    all: &[Series],
    traces: &[Imported],
    new_segment: impl Fn(Time) -> Segment,
) -> Result<()> {
    let of_host = traces.iter().filter(|trace| trace.host == folder.path.host);
    let fingerprints: Vec<u64> = of_host.map(|trace| trace.fingerprint).collect();
    let days = stage(folder, all, &fingerprints, new_segment)?;
    folder.commit()?;
    for (segment, span) in days {
        Sums::of(&folder.path, segment)
            .write(all.iter().map(|series| series.epochs_in(span.clone()).map(Ok)));
    }
    Ok(())
}

/// Stages one segment a day, and returns each with its time.
fn stage(
    folder: &HostFolder,
    all: &[Series],
    fingerprints: &[u64],
    new_segment: impl Fn(Time) -> Segment,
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
        let segment = new_segment(start);
        let mut writer = SegmentWriter::new(folder, segment, WriteMode::Compact);
        for epoch in all.iter().flat_map(|series| series.epochs_in(start..from)) {
            writer.push(&epoch)?;
        }
        writer.finish(fingerprints)?;
        days.push((segment, start..from));
    }
    Ok(days)
}

/// Clears up after any import that was killed, and gives the fingerprints of all that has been imported.
/// It also tells of missing files, since an archive that lacks some does not have all that it once took.
pub fn prepare_import(root: &Path) -> Result<FxHashSet<u64>> {
    unfinished::clear_up(root).with_context(|| format!("cannot write to {}", root.display()))?;
    catalog::open(&[root.to_owned()], &Selection::default())?;
    fingerprints(root)
}

fn fingerprints(root: &Path) -> Result<FxHashSet<u64>> {
    let mut known = FxHashSet::default();
    for host in HostPath::all(root)? {
        let list = || host.segments(&[Table::Devices], |_| {});
        for segment in unfinished::without_imports_under_way(&host, list)? {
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
