//! Stores traces in an archive: all of them, or none.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::folder::{HostFolder, check_writable};
use super::layout::{HostPath, Segment, is_archive};
use super::schema::Table;
use super::segment_writer::{Edition, SegmentWriter, TRACES_KEY};
use crate::columnar::TableReader;
use crate::source::trace::{self, TraceOptions};
use crate::source::{Selection, Series, select};
use crate::units::{Span, Time};

/// Returns what was stored, which is nothing if the archive had it all.
pub fn import(
    traces: &[PathBuf],
    selection: Selection,
    options: &TraceOptions,
    root: &Path,
) -> Result<Vec<Series>> {
    check_writable(root)?;
    if let Some(archive) = traces.iter().find(|path| is_archive(path)) {
        anyhow::bail!(
            "{} is an archive already; to join archives, copy them into one folder",
            archive.display()
        );
    }
    let loaded = trace::load(traces, &selection, options, imported(root)?)?;
    if loaded.repeated && loaded.fingerprints.is_empty() {
        return Ok(Vec::new());
    }
    let (series, fingerprints) = (select(loaded.stored, selection)?, loaded.fingerprints);
    let hosts: Vec<&[Series]> =
        series.chunk_by(|left, right| left.device.host == right.device.host).collect();
    let folders = hosts
        .iter()
        .map(|series| HostFolder::lock(root, &series[0].device.host))
        .collect::<Result<Vec<_>>>()?;
    let now_there = imported(root)?;
    ensure!(
        !fingerprints.iter().any(|trace| now_there.contains(&trace.1)),
        "another import has just stored some of this; run again"
    );

    let stage_host = |(folder, series): (&HostFolder, &&[Series])| {
        let of_host = fingerprints.iter().filter(|(host, _)| *host == folder.path.host);
        stage(folder, series, &of_host.map(|(_, fingerprint)| *fingerprint).collect::<Vec<_>>())
    };
    let stored = folders
        .iter()
        .zip(&hosts)
        .try_for_each(stage_host)
        .and_then(|()| folders.iter().try_for_each(HostFolder::commit));
    stored
        .inspect_err(|_| folders.iter().for_each(HostFolder::discard_staged))
        .with_context(|| format!("cannot write to {}", root.display()))?;
    Ok(series)
}

/// One segment a day.
fn stage(folder: &HostFolder, all: &[Series], fingerprints: &[u64]) -> Result<()> {
    let next_start = |from: Time| {
        all.iter().filter(|series| series.span.end > from).map(|series| series.span.start.max(from)).min()
    };
    let mut from = Time::MIN;
    while let Some(start) = next_start(from) {
        from = start.floor(Span::DAY) + Span::DAY;
        let mut writer = SegmentWriter::new(folder, Segment::new(start), Edition::Compact);
        all.iter()
            .flat_map(|series| series.epochs_in(start..from))
            .try_for_each(|epoch| writer.push(&epoch))?;
        writer.finish(fingerprints)?;
    }
    Ok(())
}

/// The fingerprints of all that has been imported.
fn imported(root: &Path) -> Result<rustc_hash::FxHashSet<u64>> {
    let mut known = rustc_hash::FxHashSet::default();
    for host in HostPath::all(root)? {
        for segment in host.segments(&[Table::Devices], |_| {})? {
            if let Ok(devices) = TableReader::open(&host.file(Table::Devices, segment)) {
                let listed = devices.annotation(TRACES_KEY).unwrap_or_default().split_whitespace();
                known.extend(listed.filter_map(|fingerprint| u64::from_str_radix(fingerprint, 16).ok()));
            }
        }
    }
    Ok(known)
}
