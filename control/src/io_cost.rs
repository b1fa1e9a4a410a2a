//! Turns the kernel's io.cost on for one disk, and puts back what it found.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use blkheat_analysis::guard::CostModel;
use blkheat_collector::host::Block;
use serde::{Deserialize, Serialize};

use crate::state;
use crate::throttle::{state_path, unified_root};

const MODEL: &str = "io.cost.model";
const QOS: &str = "io.cost.qos";
/// The percentages within which the kernel may scale the model, to meet the latency target. A model that was
/// learned under one mix of requests is thus corrected under another. A wider range makes the queue swing.
const SCALING: &str = "min=90 max=115";

/// The disk's lines in the two files before the guard changed them.
#[derive(Serialize, Deserialize)]
struct Found {
    model: String,
    qos: String,
}

/// The lines that set a model, for the two files.
pub fn settings(disk: &str, model: CostModel) -> [(&'static str, String); 2] {
    let CostModel { iops, bandwidth, latency_target_us: target } = model;
    let rates = ["r", "w"]
        .map(|side| format!("{side}bps={} {side}seqiops={iops} {side}randiops={iops}", bandwidth.0))
        .join(" ");
    [
        (MODEL, format!("{disk} ctrl=user model=linear {rates}")),
        (
            QOS,
            format!(
                "{disk} enable=1 ctrl=user rpct=95 rlat={target} wpct=95 wlat={target} {SCALING}"
            ),
        ),
    ]
}

/// Restores the earlier settings when it is dropped.
pub struct IoCost {
    root: PathBuf,
    /// `major:minor`.
    disk: String,
    file: File,
    found: Option<Found>,
}

impl IoCost {
    /// Takes over the disk, with whatever an earlier guard has left on it.
    pub fn open(state_folder: &Path, block: &Block) -> Result<Self> {
        let path = state_path(state_folder, block, "cost");
        Ok(Self {
            root: unified_root()?,
            disk: block.disk().number().context("the disk has no device number")?,
            file: state::lock(
                &path,
                &format!("another guard is running on {}", block.disk().name()),
            )?,
            found: state::read_lines(&path)?.pop(),
        })
    }

    fn line(&self, file: &str) -> Result<Option<String>> {
        let text = std::fs::read_to_string(self.root.join(file))
            .context("this kernel has no io.cost (CONFIG_BLK_CGROUP_IOCOST); use --policy fair")?;
        Ok(text
            .lines()
            .find(|line| line.split(' ').next() == Some(&self.disk))
            .map(str::to_owned))
    }

    fn write(&self, file: &str, line: &str) -> Result<()> {
        std::fs::write(self.root.join(file), line)
            .with_context(|| format!("cannot write \"{line}\" to {file}"))
    }

    /// Refuses a disk on which somebody else has turned io.cost on.
    pub fn check_is_free(&self) -> Result<()> {
        let is_on = self.line(QOS)?.is_some_and(|line| line.contains("enable=1"));
        ensure!(
            !is_on,
            "io.cost is on for this disk already, and the guard leaves its settings alone; use --policy fair"
        );
        Ok(())
    }

    pub fn turn_on(&mut self, model: CostModel) -> Result<()> {
        self.check_is_free()?;
        let found = Found {
            model: self
                .line(MODEL)?
                .filter(|line| line.contains("ctrl=user"))
                .unwrap_or_else(|| format!("{} ctrl=auto", self.disk)),
            qos: self
                .line(QOS)?
                .filter(|line| line.contains("ctrl=user"))
                .unwrap_or_else(|| format!("{} enable=0 ctrl=auto", self.disk)),
        };
        // The note comes first, so that nothing is ever in force unknown to the next run.
        state::append_line(&self.file, &found)?;
        self.found = Some(found);
        settings(&self.disk, model)
            .iter()
            .try_for_each(|(file, line)| self.write(file, line))
    }

    /// Says whether there was anything to put back.
    pub fn release(&mut self) -> Result<bool> {
        let Some(found) = &self.found else {
            return Ok(false);
        };
        self.write(QOS, &found.qos)?;
        self.write(MODEL, &found.model)?;
        self.file.set_len(0)?;
        self.found = None;
        Ok(true)
    }
}

impl Drop for IoCost {
    fn drop(&mut self) {
        if let Err(error) = self.release() {
            log::error!("{error:#}; run `blkheat guard --release` to try again");
        }
    }
}
