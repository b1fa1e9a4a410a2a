//! With little to do, a disk takes far longer than any healthy one of its class.

use blkheat_model::finding::Kind;

pub use crate::account::SlowDevice;
use crate::account::Yardstick;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-device", 48),
    check: Check::Explains(explain),
    family: Family::Slowness,
    obstacles: &[Obstacle::NoSetup, Obstacle::NoLatencies, Obstacle::DisksNotWatched],
};

impl Evidence for SlowDevice {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("device_ns", Some(self.device_ns)),
            ("sound_ns", Some(self.sound_ns)),
            ("depth", Some(self.depth)),
        ]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let Yardstick::Class(slow) = trouble.yardstick()? else {
        return None;
    };
    Some(Explanation::of(slow.clone()))
}
