//! Flushes take most of the time that is waited, and far longer than they should.

use blkheat_model::finding::Kind;

pub use crate::account::SlowFlush;
use crate::account::Yardstick;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-flush", 47),
    check: Check::Explains(explain),
    family: Family::Slowness,
    obstacles: &[Obstacle::NoFlushes],
};

impl Evidence for SlowFlush {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![
            ("flush_ns", Some(self.flush_ns)),
            ("usual_flush_ns", self.usual_ns),
            ("write_ns", Some(self.plain_ns)),
            ("flush_share", Some(self.share)),
            ("flushes_per_second", Some(self.per_second)),
        ]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let Yardstick::Flushes(slow) = trouble.yardstick()? else {
        return None;
    };
    Some(Explanation {
        tenant: Some(trouble.victims.first()?.0.actor.tenant.clone()),
        ..Explanation::of(slow.clone())
    })
}
