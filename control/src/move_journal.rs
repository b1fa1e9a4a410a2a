//! The record of one volume's moves: a JSON line before each, and one after.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use blkheat_model::units::{Bytes, Time};
use blkheat_model::volume::{Segment, Step, Volume};
use serde::{Deserialize, Serialize};

use crate::state;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Begun,
    Done,
    Aborted,
}

/// One line of the journal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub stage: Stage,
    time: jiff::Timestamp,
    bytes: Bytes,
    /// The UUIDs of the source and the target. The step's own disk numbers may have changed since.
    disks: [String; 2],
    step: Step,
}

impl Entry {
    pub fn new(stage: Stage, step: &Step, volume: &Volume) -> Self {
        let disks = [step.from, step.to].map(|end| volume.disks[end.disk].uuid.clone());
        Self {
            stage,
            time: Time::now().timestamp(),
            bytes: volume.unit.times(step.to.count),
            disks,
            step: step.clone(),
        }
    }

    /// The step, with its disks numbered as `volume` has them now.
    pub fn step_in(&self, volume: &Volume) -> Result<Step> {
        let renumber = |end: Segment, uuid: &String| {
            let disk = volume.disks.iter().position(|disk| disk.uuid == *uuid);
            disk.map(|disk| Segment { disk, ..end })
                .with_context(|| format!("the disk with UUID {uuid} has left the group"))
        };
        Ok(Step {
            from: renumber(self.step.from, &self.disks[0])?,
            to: renumber(self.step.to, &self.disks[1])?,
            ..self.step.clone()
        })
    }
}

pub struct MoveJournal {
    pub path: PathBuf,
    pub entries: Vec<Entry>,
}

impl MoveJournal {
    pub fn path(folder: &Path, uuid: &str) -> PathBuf {
        folder.join(format!(
            "moves-{}.jsonl",
            uuid.chars().filter(char::is_ascii_alphanumeric).collect::<String>()
        ))
    }

    pub fn read(path: PathBuf) -> Result<Self> {
        Ok(Self { entries: state::read_lines(&path)?, path })
    }

    /// The last move, if it was begun and has no entry for its end.
    pub fn unfinished(&self) -> Option<&Entry> {
        self.entries.last().filter(|entry| entry.stage == Stage::Begun)
    }

    pub fn copies(&self) -> impl Iterator<Item = (Time, Bytes)> {
        self.entries
            .iter()
            .filter(|entry| entry.stage == Stage::Begun)
            .map(|entry| (entry.time.into(), entry.bytes))
    }

    /// The moves that were made and have not been taken back, in order.
    pub fn standing(&self) -> Vec<&Entry> {
        let mut standing = Vec::<&Entry>::new();
        for entry in self.entries.iter().filter(|entry| entry.stage == Stage::Done) {
            let ends = |entry: &Entry| {
                [
                    (entry.disks[0].clone(), entry.step.from.on_disk()),
                    (entry.disks[1].clone(), entry.step.to.on_disk()),
                ]
            };
            if standing.pop_if(|last| ends(last).iter().eq(ends(entry).iter().rev())).is_none() {
                standing.push(entry);
            }
        }
        standing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_of_version_1_still_opens() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/v1/moves.jsonl");
        let journal = MoveJournal::read(path.into()).unwrap();
        assert_eq!(
            journal.standing().iter().map(|entry| entry.step.to.first).collect::<Vec<_>>(),
            [16]
        );
        assert_eq!(journal.unfinished().unwrap().step.to.on_disk(), 4..6);
        assert_eq!(journal.copies().map(|(_, bytes)| bytes).sum::<Bytes>(), Bytes::MIB.times(40));
    }
}
