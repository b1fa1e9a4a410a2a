//! What a device's place in its host's stack means for moving its data elsewhere.

use std::sync::Arc;

use crate::epoch::{Layout, Stack};

/// No real stack is this deep. It stops a damaged archive whose members form a ring.
const DEEPEST: usize = 12;

/// One device of a host, as it was lately.
#[derive(Clone, Debug, Default)]
pub struct Layer {
    pub label: Arc<str>,
    pub stack: Stack,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Redundancy {
    /// A controller's own RAID does not show.
    #[default]
    NoneSeen,
    /// It is, or lies on, this mirror.
    Mirror(Arc<str>),
    /// It is, or lies on, this striped array. The recording does not say whether that has parity.
    Stripe(Arc<str>),
    /// Its requests are those of this array or multipath device, which is where the data belongs.
    MemberOf(Arc<str>),
}

impl Redundancy {
    pub fn of(label: &str, host: &[Layer]) -> Self {
        let Some(own) = host.iter().find(|layer| *layer.label == *label) else {
            return Self::NoneSeen;
        };
        for array in host.iter().filter(|layer| layer.stack.layout.has_peers()) {
            let is_a_whole_member =
                array.stack.members.iter().any(|member| member.name == own.label);
            // A disk may give a small partition to an array, and do its real work beside that.
            let works_for_it = array.bytes >= own.bytes / 2
                && below(array, host).iter().any(|layer| layer.label == own.label);
            if is_a_whole_member || works_for_it {
                return Self::MemberOf(array.label.clone());
            }
        }
        let mut layers = vec![own];
        layers.extend(below(own, host));
        let with = |layout| layers.iter().find(|layer| layer.stack.layout == layout);
        match (with(Layout::Mirror), with(Layout::Stripe)) {
            (Some(mirror), _) => Self::Mirror(mirror.label.clone()),
            (None, Some(stripe)) => Self::Stripe(stripe.label.clone()),
            (None, None) => Self::NoneSeen,
        }
    }
}

/// The layers at any depth below one.
fn below<'a>(top: &'a Layer, host: &'a [Layer]) -> Vec<&'a Layer> {
    let mut found = Vec::new();
    let mut level = vec![top];
    for _ in 0..DEEPEST {
        let is_below = |layer: &&Layer| {
            let mut members = level.iter().flat_map(|upper| &upper.stack.members);
            members.any(|member| member.disk == layer.label)
        };
        level = host.iter().filter(is_below).collect();
        found.extend(&level);
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::epoch::Member;

    /// A member with a digit at its end is a partition.
    fn layer(label: &str, layout: Layout, members: &[&str], bytes: u64) -> Layer {
        let member = |name: &&str| Member {
            name: (*name).into(),
            disk: name.strip_prefix("sd").map_or(*name, |_| &name[..3]).into(),
        };
        let stack = Stack {
            layout,
            members: members.iter().map(member).collect(),
            resync: None,
        };
        Layer { label: label.into(), stack, bytes }
    }

    #[test]
    fn a_volume_shares_the_redundancy_of_its_array_and_members_point_to_that() {
        let host = [
            layer("vg-data", Layout::Mapped, &["md0"], 100),
            layer("md0", Layout::Mirror, &["sda", "sdb1"], 100),
            layer("sda", Layout::Mapped, &[], 900),
            layer("sdb", Layout::Mapped, &[], 60),
            layer("md1", Layout::Stripe, &["sdc1", "sdd1"], 1),
            layer("sdc", Layout::Mapped, &[], 500),
        ];
        let of = |label| Redundancy::of(label, &host);
        assert_eq!(of("vg-data"), Redundancy::Mirror("md0".into()));
        assert_eq!(of("md0"), Redundancy::Mirror("md0".into()));
        assert_eq!(of("sda"), Redundancy::MemberOf("md0".into()));
        assert_eq!(of("sdb"), Redundancy::MemberOf("md0".into()));
        assert_eq!(of("md1"), Redundancy::Stripe("md1".into()));
        assert_eq!(of("sdc"), Redundancy::NoneSeen);
    }
}
