//! Finds what an archive holds, without reading its cells.

use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::Result;
use blkheat_model::series::{Selection, Stored};
use blkheat_model::units::Span;
use rayon::prelude::*;

use crate::columnar::{NewerFormat, TableReader};
use crate::journal::Journal;
use crate::layout::{HostPath, Segment};
use crate::segment_reader;
use crate::tables::Table;

/// Turns damage into a warning and `None`. A newer format or a lack of permission stays an error,
/// since skipping those would silently give wrong totals.
pub(crate) fn skip_damage<T>(result: Result<T>, path: &Path) -> Result<Option<T>> {
    let error = match result {
        Ok(value) => return Ok(Some(value)),
        Err(error) => error,
    };
    match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
        _ if error.is::<NewerFormat>() => {
            return Err(error.context(format!("cannot open {}", path.display())));
        }
        Some(std::io::ErrorKind::PermissionDenied) => {
            anyhow::bail!(
                "no permission to read {}; join the group that owns it, or use sudo",
                path.display()
            )
        }
        Some(std::io::ErrorKind::NotFound) => {
            log::warn!("{} is missing, so its segment is skipped", path.display())
        }
        _ => log::warn!("{} is damaged and skipped: {error:#}", path.display()),
    }
    Ok(None)
}

/// Lists the stored parts that a selection may need. Damage is reported and skipped.
pub fn open(roots: &[PathBuf], selection: &Selection) -> Result<Vec<Stored>> {
    let mut stored = Vec::new();
    let mut hosts = Vec::new();
    let mut seen = std::collections::BTreeSet::new();
    for root in roots {
        hosts.extend(HostPath::all(root)?);
    }
    for host in hosts.iter().filter(|host| selection.has_host(&host.host)) {
        let dates = selection.range.start.floor(Span::DAY)..selection.range.end;
        // An archive may be named twice, or beside a copy of it.
        let mut wanted = |segment: Segment| dates.contains(&segment.start) && seen.insert(segment);
        // Journals come first: one that is sealed meanwhile is then found among the Parquet files.
        for segment in host.journals()? {
            let path = host.journal(segment);
            let journal = Journal::open(&path);
            if (journal.is_ok() || path.exists())
                && let Some(journal) = skip_damage(journal, &path)?
                && wanted(segment)
            {
                stored.extend(journal.stored());
            }
        }
        let stranger = |path: &Path| {
            log::warn!("{} is not one of blkheat's files, and is skipped", path.display())
        };
        let mut segments = host.segments(&[Table::Devices, Table::Cells], stranger)?;
        segments.retain(|&segment| wanted(segment));
        let read = |&segment: &Segment| {
            skip_damage(segment_reader::stored(host, segment), &host.file(Table::Devices, segment))
        };
        stored.extend(
            segments
                .par_iter()
                .map(read)
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .flatten()
                .flatten(),
        );
    }
    let names: Vec<_> = hosts.iter().map(|host| &*host.host).collect();
    anyhow::ensure!(
        names.is_empty() || names.iter().any(|name| selection.has_host(name)),
        "no host matches --host; there are: {}",
        names.join(", ")
    );
    Ok(stored)
}

/// Keeps this release from writing into an archive that a later one has written.
pub(crate) fn refuse_newer(host: &HostPath) -> Result<()> {
    let Some(latest) = host.segments(&[Table::Devices], |_| {})?.pop() else {
        return Ok(());
    };
    let path = host.file(Table::Devices, latest);
    skip_damage(TableReader::open(&path), &path).map(drop)
}

/// A number that changes whenever a recorder adds to one of the archives.
pub fn revision(roots: &[PathBuf]) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    for host in roots.iter().flat_map(|root| HostPath::all(root).unwrap_or_default()) {
        let journals = host
            .journals()
            .unwrap_or_default()
            .into_iter()
            .map(|segment| host.journal(segment));
        for path in journals.chain([host.state()]) {
            path.metadata()
                .ok()
                .map(|file| (file.len(), file.modified().ok()))
                .hash(&mut hasher);
        }
    }
    hasher.finish()
}
