//! Finds what an archive holds, without reading its cells.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use blkheat_model::series::{Selection, Stored};
use blkheat_model::text::counted;
use blkheat_model::units::Span;
use rayon::prelude::*;

use crate::capsule::{Capsule, is_capsule};
use crate::damage::skip_damage;
use crate::layout::{HostPath, Segment};
use crate::salvage::Salvage;
use crate::segment_reader::{self, Listing};
use crate::tables::Table;
use crate::{losses, unfinished};

/// Lists the stored parts that a selection may need. Whatever is damaged or missing is told.
pub fn open(roots: &[PathBuf], selection: &Selection) -> Result<Vec<Stored>> {
    let (capsules, roots): (Vec<_>, Vec<_>) = roots.iter().partition(|root| is_capsule(root));
    let mut hosts = Vec::new();
    for root in roots {
        hosts.extend(HostPath::all(root)?);
    }
    let mut catalog = Catalog {
        selection,
        seen: BTreeSet::new(),
        stored: Vec::new(),
    };
    for host in hosts.iter().filter(|host| selection.has_host(&host.host)) {
        // Journals come first: one that is sealed meanwhile is then found among the Parquet files.
        catalog.add_journals(host)?;
        catalog.add_finished(host)?;
        losses::warn_of_notes(host, &selection.range)?;
    }
    for path in &capsules {
        catalog.add_capsule(path)?;
    }
    let mut names: Vec<_> = hosts.iter().map(|host| &*host.host).collect();
    if !capsules.is_empty() {
        names.extend(catalog.stored.iter().map(|stored| &*stored.device.host));
        names.dedup();
    }
    anyhow::ensure!(
        names.is_empty() || names.iter().any(|name| selection.has_host(name)),
        "no host matches --host; there are: {}",
        names.join(", ")
    );
    Ok(catalog.stored)
}

struct Catalog<'a> {
    selection: &'a Selection,
    /// An archive may be named twice, or beside a copy of it.
    seen: BTreeSet<Segment>,
    stored: Vec<Stored>,
}

impl Catalog<'_> {
    fn wants(&self, segment: Segment) -> bool {
        let range = &self.selection.range;
        (range.start.floor(Span::DAY)..range.end).contains(&segment.start)
            && !self.seen.contains(&segment)
    }

    /// A capsule is a copy, so beside its source it would count everything twice.
    fn add_capsule(&mut self, path: &Path) -> Result<()> {
        let capsule = Capsule::open(path)?;
        if !capsule.is_whole() {
            log::warn!(
                "{} is damaged or cut short, so some of it is missing; copy it again",
                path.display()
            );
        }
        let stored = capsule.stored().with_context(|| format!("cannot open {}", path.display()))?;
        let mut spans = BTreeMap::new();
        for Stored { device, part, .. } in &stored {
            spans.entry((&device.host, &device.name)).or_insert(part.span()).end = part.span().end;
        }
        let repeats = |other: &&Stored| {
            spans
                .get(&(&other.device.host, &other.device.name))
                .is_some_and(|span| other.part.overlaps(span))
        };
        if let Some(other) = self.stored.iter().find(repeats) {
            anyhow::bail!(
                "{} and another source both hold the same time of {} on {}; name only one of them",
                path.display(),
                other.device.name,
                other.device.host
            );
        }
        self.stored.extend(stored);
        Ok(())
    }

    fn add_journals(&mut self, host: &HostPath) -> Result<()> {
        for segment in host.journals()? {
            if self.wants(segment)
                && let Some(salvage) = Salvage::open(host, segment)?
            {
                salvage.warn();
                self.seen.insert(segment);
                self.stored.extend(salvage.stored());
            }
        }
        Ok(())
    }

    fn add_finished(&mut self, host: &HostPath) -> Result<()> {
        let mut segments = unfinished::without_imports_under_way(host, || {
            host.segments(&[Table::Devices, Table::Cells], warn_of_stranger)
        })?;
        segments.retain(|&segment| self.wants(segment));
        let listings: Vec<_> = segments
            .par_iter()
            .map(|&segment| segment_reader::list(host, segment))
            .collect();
        let mut missing_files = BTreeMap::<_, Vec<_>>::new();
        for (segment, listing) in segments.into_iter().zip(listings) {
            let listing = skip_damage(listing, &host.file(Table::Devices, segment))?;
            let Some(Listing { stored, missing }) = listing else {
                continue;
            };
            self.seen.insert(segment);
            if stored.iter().any(|stored| stored.part.overlaps(&self.selection.range)) {
                for table in missing {
                    missing_files.entry(table.name()).or_default().push(host.file(table, segment));
                }
            }
            self.stored.extend(stored);
        }
        for (table, files) in missing_files {
            warn_of_missing(table, &files);
        }
        Ok(())
    }
}

fn warn_of_stranger(path: &Path) {
    log::warn!("{} is not one of blkheat's files, and is skipped", path.display());
}

/// One line for a table, since someone may have deleted all of it on purpose.
fn warn_of_missing(table: &str, files: &[PathBuf]) {
    match files {
        [] => {}
        [only] => log::warn!("{} is missing, so what it held is not known", only.display()),
        [first, ..] => log::warn!(
            "{} of the table {table} are missing, so what they held is not known; the first is {}",
            counted(files.len() as u64, "file"),
            first.display()
        ),
    }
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
