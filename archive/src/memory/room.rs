//! How findings and incidents share the room that retention allows.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use blkheat_model::text::counted;
use blkheat_model::units::{Bytes, Span, Time};

use super::findings::{self, Page, SLOT};
use super::incidents;
use crate::files::remove_if_there;
use crate::layout::{HostPath, Segment};

/// Incidents get at most one part in so many of `--max-size`, so a disk that flaps cannot crowd out the history.
const PARTS: u64 = 4;
const FILES_IN_THAT_PART: u64 = 16;

pub(super) fn most_bytes_of_a_file(limit: Option<Bytes>) -> u64 {
    limit.map_or(u64::MAX, |limit| limit.0 / PARTS / FILES_IN_THAT_PART)
}

struct SizedFile {
    name: Segment,
    path: PathBuf,
    bytes: u64,
}

impl SizedFile {
    fn of(name: Segment, path: PathBuf) -> Self {
        Self {
            name,
            bytes: path.symlink_metadata().map_or(0, |file| file.len()),
            path,
        }
    }

    fn delete(&self) -> Result<()> {
        remove_if_there(&self.path)
            .with_context(|| format!("cannot delete {}", self.path.display()))?;
        // This fails, rightly, while the date's folder holds anything else.
        self.path.parent().map(std::fs::remove_dir);
        Ok(())
    }
}

fn bytes_of(files: &[SizedFile]) -> u64 {
    files.iter().map(|file| file.bytes).sum()
}

/// One host's files of findings and of seconds, each the oldest first.
pub(crate) struct Memories {
    findings: Vec<SizedFile>,
    incidents: Vec<SizedFile>,
}

impl Memories {
    pub fn list(host: &HostPath) -> Result<Self> {
        let findings = findings::names(host)?.into_iter();
        let incidents = incidents::names(host)?.into_iter();
        Ok(Self {
            findings: findings
                .map(|name| SizedFile::of(name, findings::path_of(host, name)))
                .collect(),
            incidents: incidents
                .map(|name| SizedFile::of(name, incidents::path_of(host, name)))
                .collect(),
        })
    }

    /// What they take of `limit`, once the incidents are within their part.
    pub fn bytes(&self, limit: Bytes) -> u64 {
        bytes_of(&self.findings) + bytes_of(&self.incidents).min(limit.0 / PARTS)
    }

    /// The day with most loses a file from its middle, so that the start and the latest of a bad night both stay,
    /// and so does the one incident of another day.
    pub fn keep_incidents_within(&mut self, limit: Bytes) -> Result<()> {
        let mut deleted = Vec::new();
        while bytes_of(&self.incidents) > limit.0 / PARTS && self.incidents.len() > 1 {
            let mut days = BTreeMap::<Time, Vec<usize>>::new();
            // The newest may still be written to.
            for (position, file) in self.incidents[..self.incidents.len() - 1].iter().enumerate() {
                days.entry(file.name.start.floor(Span::DAY)).or_default().push(position);
            }
            let weight = |day: &Vec<usize>| {
                day.iter().map(|&position| self.incidents[position].bytes).sum::<u64>()
            };
            let Some(day) = days.into_values().rev().max_by_key(weight) else {
                break;
            };
            let file = self.incidents.remove(day[day.len() / 2]);
            file.delete()?;
            deleted.push(file);
        }
        if !deleted.is_empty() {
            log::info!(
                "deleted {} with the seconds of incidents ({}), which may take a quarter of --max-size {limit}; their findings stay",
                counted(deleted.len() as u64, "file"),
                Bytes(bytes_of(&deleted))
            );
        }
        Ok(())
    }

    /// Deletes what is only about the time before `cut`.
    pub fn delete_before(&self, host: &HostPath, cut: Time) -> Result<()> {
        for file in &self.incidents {
            if incidents::span_of(file.name).end <= cut {
                file.delete()?;
            }
        }
        for file in self.findings.iter().filter(|file| file.name.start + SLOT <= cut) {
            if !matches!(Page::read(host, file.name, cut + Span(1)), Ok(Some(_))) {
                file.delete()?;
            }
        }
        Ok(())
    }
}
