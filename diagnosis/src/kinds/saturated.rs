//! A device is asked for more than it can give.

use blkheat_model::finding::Kind;

use crate::account::{Saturation, Sign};
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("saturated", 120),
    check: Check::Explains(explain),
    family: Family::Load,
    obstacles: &[Obstacle::NoLatencies],
};

#[derive(Clone, Debug)]
pub struct Saturated {
    pub sign: Sign,
    pub full: Saturation,
}

impl Evidence for Saturated {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        let full = &self.full;
        vec![
            ("requests_per_second", Some(full.load.requests)),
            ("bytes_per_second", Some(full.load.bytes)),
            ("queue_ns", Some(full.queue_ns)),
            ("device_ns", Some(full.device_ns)),
            ("busy_share", Some(full.busy_share)),
        ]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let (_, full) = trouble.saturated()?;
    Some(Explanation::of(Saturated { sign: full.sign?, full: full.clone() }))
}
