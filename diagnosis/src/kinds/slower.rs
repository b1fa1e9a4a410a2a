//! A device has become much slower than its baseline, under no more load.

use blkheat_model::finding::Kind;

pub use crate::account::Slower;
use crate::account::Yardstick;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slower", 49),
    check: Check::Explains(explain),
    family: Family::Slowness,
    obstacles: &[Obstacle::NoLatencies, Obstacle::NoPast],
};

impl Evidence for Slower {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("before_ns", Some(self.usual_ns)), ("after_ns", Some(self.now_ns))]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let Yardstick::Baseline(slow) = trouble.yardstick()? else {
        return None;
    };
    Some(Explanation::of(slow.clone()))
}
