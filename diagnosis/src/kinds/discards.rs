//! Discards take most of a device's time.

use std::sync::Arc;

use blkheat_model::epoch::{Measured, Setup};
use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("discards", 53),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoDiscards],
};

/// Discards are worth a note once they are at the device for this share of the time.
const MOST_OF_THE_TIME: f64 = 0.5;

#[derive(Clone, Debug)]
pub struct Discarding {
    /// Of the time of all requests at the device.
    pub share: f64,
    pub per_second: f64,
    pub bytes_per_second: f64,
    pub mean_ns: f64,
    pub setup: Option<Setup>,
}

pub fn is_fstrim(finding: &Finding) -> bool {
    finding.process.as_deref() == Some("fstrim")
}

impl Discarding {
    /// The mount that discards whatever is deleted.
    pub fn discarding_mount(&self) -> Option<&Arc<str>> {
        let mounted = self.setup.as_ref()?.mounted.as_ref()?;
        if mounted.discards {
            mounted.point.as_ref()
        } else {
            None
        }
    }
}

impl Evidence for Discarding {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("share", Some(self.share)),
            ("discards_per_second", Some(self.per_second)),
            ("bytes_per_second", Some(self.bytes_per_second)),
            ("discard_ns", Some(self.mean_ns)),
        ]
    }

    fn interventions(&self, finding: &Finding) -> Vec<Intervention> {
        if is_fstrim(finding) {
            return vec![Intervention::EndFstrim];
        }
        match self.discarding_mount() {
            Some(mount) => vec![Intervention::StopDiscarding { mount: mount.clone() }],
            None => Vec::new(),
        }
    }

    fn hide_paths(&mut self) {
        self.setup.iter_mut().for_each(Measured::hide_paths);
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let (trimmer, device) = (trouble.culprit()?, trouble.device?);
    let (epoch, now) = (device.epoch, device.now);
    let discarding =
        trimmer.load.discards as f64 * trimmer.device.discard_weight(trimmer.load) / now.seconds;
    if !trouble.is_of_a_load()
        || discarding < trimmer.work() / 2.0
        || discarding == 0.0
        || !trouble.is_harm && now.discard_depth < MOST_OF_THE_TIME
    {
        return None;
    }
    let count = epoch.health.discards().times.count();
    let evidence = Discarding {
        share: now.discard_depth / (now.discard_depth + now.flush_depth + now.depth()).max(1e-9),
        per_second: epoch.observed.rate(count),
        bytes_per_second: epoch.observed.rate(epoch.events.discard_bytes),
        mean_ns: epoch.health.discards().total_ns as f64 / count.max(1) as f64,
        setup: epoch.health.setup.clone(),
    };
    let mount = epoch.health.setup().mounted.as_ref().and_then(|mounted| mounted.point.clone());
    Some(Explanation { path: mount, ..Explanation::of(evidence) })
}
