//! Each access to a mapped file reads a whole window around it, and most of that is never used.

use blkheat_model::epoch::{Measured, Setup};
use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::account::{Limit, wasted_readahead};
use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("readahead", 55),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoWaits, Obstacle::NoMemory, Obstacle::NoProcesses],
};

#[derive(Clone, Debug)]
pub struct WastedReadahead {
    /// Each of these is for a second.
    pub read_bytes: f64,
    pub used_at_most: f64,
    pub major_faults: f64,
    pub setup: Setup,
}

impl WastedReadahead {
    fn is_on_btrfs(&self) -> bool {
        self.setup
            .mounted
            .as_ref()
            .is_some_and(|mounted| &*mounted.filesystem == "btrfs")
    }

    /// btrfs ignores the disk's setting, and its own is not recorded.
    pub fn readahead_bytes(&self) -> Option<u64> {
        if self.is_on_btrfs() {
            None
        } else {
            self.setup.readahead_bytes
        }
    }
}

impl Evidence for WastedReadahead {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("bytes_per_second", Some(self.read_bytes)),
            ("most_used_bytes_per_second", Some(self.used_at_most)),
            ("major_faults_per_second", Some(self.major_faults)),
            ("readahead_bytes", self.readahead_bytes().map(|bytes| bytes as f64)),
        ]
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        if self.is_on_btrfs() {
            vec![Intervention::ShrinkBtrfsReadahead]
        } else {
            vec![Intervention::ShrinkReadahead { disk: self.setup.disk.clone() }]
        }
    }

    fn hide_paths(&mut self) {
        self.setup.hide_paths();
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    if !matches!(trouble.ground, Ground::Crowding | Ground::Limit(Limit::Readahead)) {
        return None;
    }
    // The setting that counts is that of the device with the filesystem.
    let reader = trouble.culprit()?;
    let (waste, epoch) = (wasted_readahead(trouble.host, reader)?, reader.device.epoch);
    let evidence = WastedReadahead {
        read_bytes: epoch.observed.rate(waste.faults.read_bytes),
        used_at_most: waste.used_at_most / reader.device.now.seconds,
        major_faults: epoch.observed.rate(waste.faults.major),
        setup: epoch.health.setup.clone()?,
    };
    Some(Explanation {
        device: Some(reader.device.position),
        ..Explanation::of(evidence)
    })
}
