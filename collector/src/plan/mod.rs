//! Plans: what advice hands to the host, as a versioned file that a person can read.

mod limits;
mod planner;
mod volume;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub use self::limits::Limits;
pub use self::planner::Planner;
pub use self::volume::{PhysicalDisk, Segment, Volume};
use crate::epoch::Device;
use crate::units::Bytes;

pub const PLAN_VERSION: u64 = 1;

/// One `pvmove`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub from: Segment,
    pub to: Segment,
    pub reason: String,
}

impl Step {
    pub fn reversed(&self) -> Self {
        Self { from: self.to, to: self.from, reason: "undo".to_owned() }
    }

    /// The arguments of the `pvmove` that takes this step.
    pub fn pvmove_arguments(&self, volume: &Volume) -> Vec<String> {
        let place = |segment: Segment| {
            format!("{}:{}-{}", volume.disks[segment.disk].name, segment.at, segment.on_disk().end - 1)
        };
        ["--alloc", "anywhere", "--name", &volume.name, &place(self.from), &place(self.to)]
            .map(str::to_owned)
            .into()
    }

    /// The same, as a line to paste into a shell.
    pub fn pvmove_line(&self, volume: &Volume) -> String {
        let quote = |word: String| match word
            .chars()
            .all(|letter| letter.is_ascii_alphanumeric() || "/:-_.+".contains(letter))
        {
            true => word,
            false => format!("'{}'", word.replace('\'', "'\\''")),
        };
        format!(
            "pvmove {}",
            self.pvmove_arguments(volume).into_iter().map(quote).collect::<Vec<_>>().join(" ")
        )
    }

    pub fn in_bytes(&self, volume: &Volume) -> PlannedMove {
        PlannedMove {
            offset: volume.unit.times(self.to.first),
            length: volume.unit.times(self.to.count),
            from: Some(volume.disks[self.from.disk].name.clone()),
            to: volume.disks[self.to.disk].name.clone(),
            reason: self.reason.clone(),
        }
    }
}

/// A move as people read it: bytes of the device, and the name of a tier or a disk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlannedMove {
    pub offset: Bytes,
    pub length: Bytes,
    pub from: Option<String>,
    pub to: String,
    pub reason: String,
}

impl std::fmt::Display for PlannedMove {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let from = self.from.as_ref().map(|from| format!(" from {from}")).unwrap_or_default();
        write!(
            formatter,
            "{} at {}{from} to {} ({})",
            self.length,
            self.offset.as_offset(),
            self.to,
            self.reason
        )
    }
}

/// The volume as it was when the plan was made, and the steps from there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LvmSteps {
    pub volume: Volume,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub version: u64,
    /// The command that made it.
    pub kind: String,
    pub host: String,
    pub device: String,
    pub moves: Vec<PlannedMove>,
    /// Null where the device is not a logical volume of the host that made the plan.
    pub lvm: Option<LvmSteps>,
}

impl Plan {
    pub fn new(kind: &str, device: &Device, moves: Vec<PlannedMove>) -> Self {
        Self {
            version: PLAN_VERSION,
            kind: kind.to_owned(),
            host: device.host.clone(),
            device: device.name.clone(),
            moves,
            lvm: None,
        }
    }

    /// The `pvmove` commands that carry it out.
    pub fn commands(&self) -> Vec<String> {
        self.lvm.iter().flat_map(|lvm| lvm.steps.iter().map(|step| step.pvmove_line(&lvm.volume))).collect()
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        const CURE: &str = "make one with --plan on advise, place or balance";
        let mut text = Vec::new();
        // An editor may have saved it with a byte-order mark, or as UTF-16.
        let mut decoder =
            encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes);
        std::io::Read::read_to_end(&mut decoder, &mut text)?;
        let json: serde_json::Value =
            serde_json::from_slice(&text).with_context(|| format!("it is not a plan ({CURE})"))?;
        let version = json["version"]
            .as_u64()
            .with_context(|| format!("it has no version, so it is not a plan; {CURE}"))?;
        ensure!(
            version <= PLAN_VERSION,
            "it has the newer version {version}, and this blkheat reads version {PLAN_VERSION}; upgrade blkheat"
        );
        let plan: Self = serde_json::from_value(json).context("it is not a whole plan")?;
        if let Some(lvm) = &plan.lvm {
            lvm.check()?;
            let same = |(step, shown): (&Step, &PlannedMove)| {
                PlannedMove { reason: shown.reason.clone(), ..step.in_bytes(&lvm.volume) } == *shown
            };
            ensure!(
                lvm.steps.len() == plan.moves.len() && lvm.steps.iter().zip(&plan.moves).all(same),
                "its moves and its LVM steps differ; {CURE}"
            );
        }
        Ok(plan)
    }
}

impl LvmSteps {
    fn check(&self) -> Result<()> {
        let sound = |segment: &Segment| {
            segment.disk < self.volume.disks.len()
                && segment.count > 0
                && segment.end().max(segment.on_disk().end) < 1 << 40
        };
        let paired = |step: &Step| {
            sound(&step.from)
                && sound(&step.to)
                && (step.from.first, step.from.count) == (step.to.first, step.to.count)
        };
        ensure!(
            self.volume.unit.0 > 0 && self.volume.segments.iter().all(sound) && self.steps.iter().all(paired),
            "its LVM steps are damaged"
        );
        Ok(())
    }

    /// The steps that lead from `now` to the plan's end, or with `undo` back to its start. They name the
    /// disks of `now`. It fails unless `now` is the plan's volume after some of its steps.
    pub fn remaining(&self, now: &Volume, undo: bool) -> Result<Vec<Step>> {
        ensure!(
            now.uuid == self.volume.uuid && now.unit == self.volume.unit,
            "{} is no longer the same volume",
            now.name
        );
        let renumber = |segment: Segment| {
            let disk = &self.volume.disks[segment.disk];
            let position = now.disks.iter().position(|other| other.uuid == disk.uuid);
            Ok(Segment {
                disk: position.with_context(|| {
                    format!("the disk {} (UUID {}) is no longer in the group", disk.name, disk.uuid)
                })?,
                ..segment
            })
        };
        let step = |step: &Step| {
            Ok(Step { from: renumber(step.from)?, to: renumber(step.to)?, reason: step.reason.clone() })
        };
        let steps = self.steps.iter().map(step).collect::<Result<Vec<_>>>()?;
        let mut expected = Volume {
            segments: self.volume.segments.iter().map(|&segment| renumber(segment)).collect::<Result<_>>()?,
            ..now.clone()
        };
        let mut done = 0;
        while expected.segments != now.segments {
            expected.relocate(steps.get(done).context("the volume's layout has changed")?.to);
            done += 1;
        }
        let remaining: Vec<Step> = if undo {
            steps[..done].iter().rev().map(Step::reversed).collect()
        } else {
            steps[done..].to_vec()
        };
        let mut volume = now.clone();
        for step in &remaining {
            ensure!(
                volume.pieces(step.from.first..step.from.end()) == [step.from],
                "the volume's layout has changed"
            );
            ensure!(
                volume.disks[step.to.disk].has_free(&step.to.on_disk()),
                "the space on {} is no longer free",
                volume.disks[step.to.disk].name
            );
            volume.relocate(step.to);
        }
        Ok(remaining)
    }
}
