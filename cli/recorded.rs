//! The one way into recorded data: any mix of archives and traces.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use blkheat_archive::memory::RecentSeconds;
use blkheat_archive::{self as archive, Imported};
use blkheat_collector::host::host_name;
use blkheat_model::series::{Detail, Recollections, Selection, Series, Stored, select};
use blkheat_model::units::{Span, Time};
use blkheat_traces::{self as traces, TraceOptions};

use crate::flight::RunningRecorder;

/// `-` is standard input.
pub fn open(
    paths: &[PathBuf],
    mut selection: Selection,
    options: &TraceOptions,
) -> Result<Vec<Series>> {
    keep_freed_memory();
    let (archives, files): (Vec<_>, Vec<_>) =
        paths.iter().cloned().partition(|path| archive::is_archive(path));
    for path in &files {
        if let Some(root) = archive::around(path) {
            bail!(
                "{} is a part of an archive; name {}, and narrow it with --host, --since and --until",
                path.display(),
                root.display()
            );
        }
    }
    // Getting around damage in an archive takes single cells, also from a trace of the same device.
    if !archives.is_empty() && selection.detail == Detail::WHOLE_DEVICE {
        selection.detail = Detail::WITHOUT_FILES;
    }
    let wider = selection.with_lead_in();
    let mut stored = archive::open(&archives, &wider)?;
    let needs_seconds = !archives.is_empty() && needs_seconds(&stored, &selection);
    let mut recollections = Recollections::new();
    if selection.is_for_a_diagnosis || needs_seconds {
        recollections = ask_recorders(&archives, &stored, &selection);
        for (host, recollection) in archive::memory::recall(&archives, &selection)? {
            recollections.entry(host).or_default().absorb(recollection);
        }
    }
    if needs_seconds {
        let seconds =
            recollections.values().flat_map(|host| host.seconds_in(selection.range.clone()));
        let seconds = archive::capsule::packed_parts(seconds)?;
        if !seconds.is_empty() {
            let reason = if selection.rejudges {
                ""
            } else {
                ", since no stored epoch fits"
            };
            log::info!(
                "reading only the seconds that a recorder has in memory or kept around incidents{reason}"
            );
            stored = seconds;
        }
    }
    stored.extend(traces::load(&files, &wider, options, Default::default())?.stored);
    let mut all = select(stored, selection)?;
    Series::recollect(&mut all, recollections);
    Ok(all)
}

/// What the running recorders of these archives have in memory. An epoch is stored only when it ends, and nothing is
/// while the archive's disk is full or frozen.
fn ask_recorders(archives: &[PathBuf], stored: &[Stored], selection: &Selection) -> Recollections {
    let mut all = Recollections::new();
    let now = Time::now();
    if selection.range.end <= now - RecentSeconds::KEPT {
        return all;
    }
    let mut since = selection.range.start;
    if !needs_seconds(stored, selection) {
        let host = host_name();
        let own = stored.iter().filter(|stored| stored.device.host == host);
        since = own.map(|stored| stored.part.span().end).fold(since, Time::max);
    }
    let seconds = now - since.clamp(now - RecentSeconds::KEPT, now) + Span::SECOND;
    for recorder in archives.iter().filter_map(|archive| RunningRecorder::of(archive)) {
        match recorder.ask(seconds) {
            Ok(answer) => all.extend(answer),
            Err(error) => log::warn!("{error:#}"),
        }
    }
    all.retain(|host, _| selection.has_host(host));
    all
}

/// Whether they were asked for, no epoch starts in the selected time, or all are longer than was asked for.
fn needs_seconds(stored: &[Stored], selection: &Selection) -> bool {
    selection.rejudges
        || !stored.iter().any(|Stored { grid, part, .. }| {
            let first = selection.range.start.max(part.span().start).ceil(grid.epoch);
            first < selection.range.end.min(part.span().end)
                && selection.epoch.is_none_or(|asked| asked >= grid.epoch)
        })
}

/// Stores traces in an archive. It returns what was stored, which is nothing if the archive had it all.
pub fn import(
    files: &[PathBuf],
    selection: Selection,
    options: &TraceOptions,
    root: &Path,
) -> Result<Vec<Series>> {
    archive::check_writable(root)?;
    if let Some(path) = files.iter().find(|path| archive::is_archive(path)) {
        bail!(
            "{} is an archive already; to join archives, copy them into one folder",
            path.display()
        );
    }
    let loaded = traces::load(files, &selection, options, archive::prepare_import(root)?)?;
    if loaded.repeated && loaded.fingerprints.is_empty() {
        return Ok(Vec::new());
    }
    let series = select(loaded.stored, selection)?;
    let imported: Vec<_> = loaded
        .fingerprints
        .into_iter()
        .map(|(host, fingerprint)| Imported { host, fingerprint })
        .collect();
    archive::import(&series, &imported, root)?;
    Ok(series)
}

/// Reading takes and frees a few megabytes for each block. The C library would hand them back to the kernel and
/// fault them in again every time, unless it has once seen a larger piece freed.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}
