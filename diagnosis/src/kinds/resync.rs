//! An array or a volume copies by itself, and that competes with its load.

use std::sync::Arc;

use blkheat_model::finding::Kind;
use blkheat_model::fix::Intervention;

use crate::finding::{Evidence, Figure, Finding};
use crate::harm::Ground;
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("resync", 40),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoStack],
};

/// Copying that makes less of the bytes below than this does not explain a trouble.
const LEAST_SHARE: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Resyncing {
    pub action: Arc<str>,
    /// Whether the array is a logical volume, which has no knobs in sysfs.
    pub is_lvms: bool,
    pub progress: Option<f64>,
    /// Of the bytes on the disks below, if those are watched.
    pub share: Option<f64>,
}

impl Evidence for Resyncing {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("progress", self.progress), ("share", self.share)]
    }

    fn interventions(&self, _: &Finding) -> Vec<Intervention> {
        match &*self.action {
            // Only the name of its source disk would keep an abort from ending every move on the host.
            "pvmove" => Vec::new(),
            _ if self.is_lvms => vec![Intervention::SlowLvmResync],
            _ => vec![Intervention::SlowMdResync],
        }
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let host = trouble.host;
    let mut around = trouble
        .layers()
        .chain(trouble.device.into_iter().flat_map(|device| host.above(device)));
    let (array, resync) =
        around.find_map(|layer| Some((layer, layer.epoch.health.stack().resync.as_ref()?)))?;
    // What the disks below do beyond the device's own load is the copying.
    let share = host.own_share_below(array).map(|own| 1.0 - own);
    let is_about_speed =
        trouble.is_of_a_load() || matches!(trouble.ground, Ground::Device(_) | Ground::Unexplained);
    if !is_about_speed || trouble.is_harm && share.is_some_and(|share| share < LEAST_SHARE) {
        return None;
    }
    let evidence = Resyncing {
        action: resync.action.clone(),
        is_lvms: array
            .epoch
            .health
            .stack()
            .members
            .iter()
            .any(|member| member.name.contains("_rimage_")),
        progress: resync.progress.map(|millionths| millionths as f64 / 1e6),
        share,
    };
    Some(Explanation {
        device: Some(array.position),
        subject: Some(resync.action.clone()),
        completeness: resync.progress.unwrap_or(0),
        ..Explanation::of(evidence)
    })
}
