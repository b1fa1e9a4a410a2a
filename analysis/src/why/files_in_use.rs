//! Names the files that some of a device's load goes to, by the device's time that they take.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use blkheat_model::epoch::{FileKind, FileName, Program};

use super::case::Case;
use super::sample::Load;

/// A file with less of the time than this is not worth naming.
const TELLING_SHARE: f64 = 0.1;
const FILES_NAMED: usize = 2;

/// A file or a folder, and its share of the device's time where that is known.
#[derive(Clone, Debug)]
pub struct FileInUse {
    pub name: FileName,
    pub share: Option<f64>,
}

fn folders_around(name: &FileName) -> impl Iterator<Item = FileName> + use<> {
    std::iter::successors(name.parent(), FileName::parent)
}

/// The deepest folder that holds all of these, or the one path if they are all the same.
pub fn common_place<'a>(paths: impl IntoIterator<Item = &'a Arc<str>>) -> Option<FileName> {
    let paths = BTreeSet::from_iter(paths);
    let first = FileName::file((*paths.first()?).clone());
    if paths.len() == 1 {
        return Some(first);
    }
    folders_around(&first).find(|folder| {
        let start = folder.label();
        paths.iter().all(|path| format!("{path}/").starts_with(&start))
    })
}

impl Case<'_> {
    fn file_shares(&self, tenant: Option<&str>) -> BTreeMap<&FileName, f64> {
        let mut shares = BTreeMap::new();
        for load in &self.files().0 {
            let is_named = !matches!(load.name.kind, FileKind::Raw | FileKind::Unknown);
            if is_named && (tenant.is_none() || load.tenant.as_deref() == tenant) {
                let both = load.both();
                *shares.entry(&load.name).or_default() +=
                    self.now.share_of(Load::of(both.requests, both.bytes, self.epoch.observed));
            }
        }
        shares
    }

    /// The busiest files of one tenant, or of all. Where the load is spread over many, it is their folder.
    pub fn busiest_files(&self, tenant: Option<&str>) -> Vec<FileInUse> {
        let shares = self.file_shares(tenant);
        let all: f64 = shares.values().sum();
        let files = leading(&shares, all);
        if files.iter().flat_map(|file| file.share).sum::<f64>() >= all / 2.0 {
            return files;
        }
        let mut folders = BTreeMap::<FileName, f64>::new();
        for (name, share) in shares {
            let own = (name.kind == FileKind::Folder).then(|| name.clone());
            for folder in own.into_iter().chain(folders_around(name)) {
                *folders.entry(folder).or_default() += share;
            }
        }
        // Of the folders that hold most of it, the deepest comes last.
        match folders.into_iter().rfind(|(_, share)| *share > all / 2.0) {
            Some((name, share)) => vec![FileInUse { name, share: Some(share.min(1.0)) }],
            None => files,
        }
    }

    /// Files are counted by tenant. So those of one program among several are the ones that it was seen to wait
    /// for, or to have dirtied.
    pub fn files_of_program(&self, program: &Program) -> Vec<FileInUse> {
        let mut paths = BTreeSet::new();
        for wait in self.recent_waits() {
            if wait.program.process == program.process && wait.program.tenant == program.tenant {
                paths.extend(wait.target.path.clone());
            }
        }
        for writer in self
            .writers()
            .unwrap_or_default()
            .into_iter()
            .filter(|writer| writer.is(program))
        {
            paths.extend(writer.files);
        }
        let mut shares = self.file_shares(Some(&program.tenant));
        let all = shares.values().sum();
        shares.retain(|name, _| name.path.as_ref().is_some_and(|path| paths.contains(path)));
        let files = leading(&shares, all);
        if files.is_empty() {
            return Vec::from_iter(
                common_place(&paths).map(|name| FileInUse { name, share: None }),
            );
        }
        files
    }
}

fn leading(shares: &BTreeMap<&FileName, f64>, all: f64) -> Vec<FileInUse> {
    let mut telling: Vec<_> =
        shares.iter().filter(|&(_, &share)| share >= TELLING_SHARE * all).collect();
    telling.sort_by(|left, right| right.1.total_cmp(left.1));
    let named = telling.into_iter().take(FILES_NAMED);
    named
        .map(|(&name, share)| FileInUse { name: name.clone(), share: Some(share.min(1.0)) })
        .collect()
}
