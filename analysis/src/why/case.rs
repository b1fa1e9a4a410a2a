//! All that a check may look at: one epoch of one device, beside the device's past and its neighbours.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{Epoch, FileKind, FileName, Files, Measure};
use blkheat_model::finding::{Evidence, Finding, Kind, Severity};

use super::history::History;
use super::obstacle::Obstacle;
use super::sample::Sample;
use super::stack::Neighbourhood;

/// A file with less of the requests than this is not worth naming.
const TELLING_SHARE: f64 = 0.1;
const FILES_NAMED: usize = 2;

/// Gets the files of an epoch that may have been read with only their kinds.
pub type FetchFiles<'a> = &'a dyn Fn(&Epoch) -> Option<Files>;

/// A file, and its share of some requests.
#[derive(Clone, Debug)]
pub struct FileInUse {
    pub name: FileName,
    pub share: f64,
}

pub struct Case<'a> {
    pub epoch: &'a Epoch,
    pub label: &'a str,
    pub now: &'a Sample,
    pub history: &'a History,
    pub host: &'a Neighbourhood<'a>,
    pub fetch_files: FetchFiles<'a>,
    pub fetched: OnceCell<Option<Files>>,
}

impl Case<'_> {
    /// A warning about this device from this epoch on.
    pub fn finding(&self, kind: Kind, evidence: impl Evidence) -> Finding {
        Finding {
            kind,
            severity: Severity::Warning,
            device: self.label.into(),
            start: self.epoch.start,
            end: None,
            evidence: Arc::new(evidence),
            range: None,
            tenant: None,
            member: None,
            process: None,
            path: None,
            victims: Vec::new(),
            consequences: Vec::new(),
        }
    }

    /// The epoch's files with their names. Asking for them can be costly.
    pub fn files(&self) -> &Files {
        let fetched = self.fetched.get_or_init(|| (self.fetch_files)(self.epoch));
        fetched.as_ref().unwrap_or(&self.epoch.files)
    }

    pub fn needs_times(&self) -> Result<(), Obstacle> {
        let is_timed =
            self.now.sides.iter().any(|side| side.timed > 0) && Measure::Latency.is_in(self.epoch);
        if self.now.requests > 0 && !is_timed {
            return Err(Obstacle::NoLatencies);
        }
        Ok(())
    }

    pub fn needs_a_past(&self) -> Result<(), Obstacle> {
        self.needs_times()?;
        let busy_epochs = self.history.usual().filter(|past| past.requests > 0).count();
        if self.now.requests > 0 && !History::suffices(busy_epochs) {
            return Err(Obstacle::NoPast);
        }
        Ok(())
    }

    /// The busiest files of one tenant, or of all.
    pub fn busiest_files(&self, tenant: Option<&str>) -> Vec<FileInUse> {
        let mut by_file = BTreeMap::<&FileName, u64>::new();
        for load in &self.files().0 {
            if tenant.is_none() || load.tenant.as_deref() == tenant {
                *by_file.entry(&load.name).or_default() += load.both().requests;
            }
        }
        let all = by_file.values().sum::<u64>() as f64;
        let mut files = Vec::new();
        for (name, requests) in by_file {
            let share = requests as f64 / all;
            if share >= TELLING_SHARE && !matches!(name.kind, FileKind::Raw | FileKind::Unknown) {
                files.push(FileInUse { name: name.clone(), share });
            }
        }
        files.sort_by(|left, right| right.share.total_cmp(&left.share));
        files.truncate(FILES_NAMED);
        files
    }
}
