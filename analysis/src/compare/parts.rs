//! Changes in what each tenant and each file gets.

use std::collections::{BTreeMap, BTreeSet};

use blkheat_model::epoch::{FileKind, FileName};

use super::totals::{Sides, Work};
use super::{Change, Pair, Subject};

/// Joins the two sides' parts by name. It gives nothing if a side has requests but did not record their parts.
fn joined<Name: Ord>(
    sides: Sides<'_>,
    parts: Pair<Vec<(Name, Work)>>,
) -> Option<BTreeMap<Name, Pair<Work>>> {
    let is_missing = |side: &super::SpanTotals, parts: &[(Name, Work)]| {
        parts.is_empty() && side.work().requests > 0.0
    };
    if is_missing(sides.before, &parts.before) || is_missing(sides.after, &parts.after) {
        return None;
    }
    let mut both = BTreeMap::<Name, Pair<Work>>::new();
    for (name, work) in parts.before {
        both.entry(name).or_default().before.add(work);
    }
    for (name, work) in parts.after {
        both.entry(name).or_default().after.add(work);
    }
    Some(both)
}

pub(super) fn tenants(sides: Sides<'_>) -> Option<Vec<Change>> {
    let parts =
        sides.map(|side| side.tenants.iter().map(|(name, work)| (name.clone(), *work)).collect());
    let changes = joined(sides, parts)?.into_iter().filter_map(|(name, work)| {
        sides.change_of(Subject::Tenant, &name, &format!("The tenant {name}"), work)
    });
    Some(changes.collect())
}

pub(super) fn files(sides: Sides<'_>) -> Option<Vec<Change>> {
    // A file is its path here, so one that a deploy has replaced is still the same file.
    let parts = sides.map(|side| {
        let loads = side.files.clone().into_files().0.into_iter().filter(|load| !load.is_idle());
        let work = loads.map(|load| {
            let work = Work::of(load.both().requests, load.both().bytes);
            (FileName { inode: 0, generation: 0, ..load.name }, work)
        });
        work.collect()
    });
    let files = joined(sides, parts)?;
    let rotating = folders_with_turnover(&files);

    let mut changes = Vec::new();
    let mut rests = BTreeMap::<FileName, Pair<Work>>::new();
    for (name, work) in files {
        let folder = name.by_folder();
        let is_passing = work.before.requests == 0.0 || work.after.requests == 0.0;
        let is_alone = name.kind != FileKind::Folder
            && !name.is_one_of_a_series()
            && !(is_passing && rotating.contains(&folder));
        let what = if name.path.is_some() {
            format!("The file {}", name.label())
        } else {
            format!("The load on {}", name.label())
        };
        match is_alone
            .then(|| sides.change_of(Subject::File, &name.label(), &what, work))
            .flatten()
        {
            Some(change) => changes.push(change),
            None if name.path.is_some() => {
                let rest = rests.entry(folder).or_default();
                rest.before.add(work.before);
                rest.after.add(work.after);
            }
            None => {}
        }
    }
    for (folder, work) in rests {
        let label = folder.label();
        let has_listed_files = changes.iter().any(|change| change.name.starts_with(&label));
        let what = format!("The {}files in {label}", if has_listed_files { "other " } else { "" });
        changes.extend(sides.change_of(Subject::File, &label, &what, work));
    }
    Some(changes)
}

/// The folders in which some files have ended and others have begun, as in a spool. That is no
/// change in the load, so their passing files are compared together.
fn folders_with_turnover(files: &BTreeMap<FileName, Pair<Work>>) -> BTreeSet<FileName> {
    let folders = |is_absent: fn(&Pair<Work>) -> bool| -> BTreeSet<_> {
        files
            .iter()
            .filter(|(name, work)| name.path.is_some() && is_absent(work))
            .map(|(name, _)| name.by_folder())
            .collect()
    };
    &folders(|work| work.before.requests == 0.0) & &folders(|work| work.after.requests == 0.0)
}
