//! Plans: what advice hands to the host, as a versioned file that a person can read.

use anyhow::{Context, Result, ensure};
use blkheat_analysis::planner::Planner;
use blkheat_model::epoch::Device;
use blkheat_model::volume::{PlannedMove, Segment, Step, Volume};
use serde::{Deserialize, Serialize};

use crate::lvm::pvmove_line;

pub const PLAN_VERSION: u64 = 1;

/// The volume as it was when the plan was made, and the steps from there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LvmSteps {
    pub volume: Volume,
    pub steps: Vec<Step>,
}

/// A list of moves. Only a plan with steps for LVM can be carried out.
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

    /// The plan that holds a planner's steps. A volume that only flags describe gets no steps for LVM.
    pub fn from_planner(kind: &str, device: &Device, planner: Planner) -> Self {
        let (volume, steps) = planner.finish();
        let moves = steps.iter().map(|step| step.in_bytes(&volume)).collect();
        let lvm = (!volume.uuid.is_empty()).then_some(LvmSteps { volume, steps });
        Self { lvm, ..Self::new(kind, device, moves) }
    }

    /// The `pvmove` commands that carry it out.
    pub fn commands(&self) -> Vec<String> {
        self.lvm
            .iter()
            .flat_map(|lvm| lvm.steps.iter().map(|step| pvmove_line(step, &lvm.volume)))
            .collect()
    }

    /// Reads a plan, and refuses one that is damaged, edited inconsistently or from a newer
    /// release.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        const CURE: &str = "make one with --plan on advise, place or balance";
        let mut text = Vec::new();
        // An editor may have saved it with a byte-order mark, or as UTF-16.
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(bytes);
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
                PlannedMove {
                    reason: shown.reason.clone(),
                    ..step.in_bytes(&lvm.volume)
                } == *shown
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
    /// Makes sure that no later code can be led outside the disks or the volume by an edited file.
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
            self.volume.unit.0 > 0
                && self
                    .volume
                    .stripings
                    .iter()
                    .all(|part| part.rows > 0 && part.stripes > 0 && part.end() < 1 << 40)
                && self.volume.segments.iter().all(sound)
                && self.steps.iter().all(paired),
            "its LVM steps are damaged"
        );
        Ok(())
    }

    /// The steps that lead from `now` to the plan's end, or with `undo` back to its start. They name the
    /// disks of `now`. It fails unless `now` is the plan's volume after some of its steps.
    pub fn remaining(&self, now: &Volume, undo: bool) -> Result<Vec<Step>> {
        ensure!(
            now.uuid == self.volume.uuid
                && now.unit == self.volume.unit
                && now.stripings == self.volume.stripings,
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
            Ok(Step {
                from: renumber(step.from)?,
                to: renumber(step.to)?,
                reason: step.reason.clone(),
            })
        };
        let steps = self.steps.iter().map(step).collect::<Result<Vec<_>>>()?;
        let mut expected = Volume {
            segments: self
                .volume
                .segments
                .iter()
                .map(|&segment| renumber(segment))
                .collect::<Result<_>>()?,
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
