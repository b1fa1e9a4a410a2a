//! One member of an array is much slower than its peers.

use blkheat_model::finding::Kind;

pub use crate::account::SlowMember;
use crate::account::Yardstick;
use crate::finding::{Evidence, Figure, Finding};
use crate::obstacle::Obstacle;
use crate::rule::{Check, Explanation, Family, Rule};
use crate::trouble::Trouble;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-member", 45),
    check: Check::Explains(explain),
    family: Family::Slowness,
    obstacles: &[Obstacle::NoStack, Obstacle::MembersNotWatched],
};

impl Evidence for SlowMember {
    fn figures(&self, _: &Finding) -> Vec<Figure> {
        vec![("member_ns", Some(self.member_ns)), ("peers_ns", Some(self.peers_ns))]
    }
}

fn explain(trouble: &Trouble<'_>) -> Option<Explanation> {
    let Yardstick::Peers(slow) = trouble.yardstick()? else {
        return None;
    };
    Some(Explanation {
        member: Some(slow.member.clone()),
        ..Explanation::of(slow.clone())
    })
}
