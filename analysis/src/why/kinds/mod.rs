//! One file for each kind of finding: its rule, its evidence and its check. Its words are in `report`.

pub mod blocked;
pub mod capped;
pub mod dirty_limit;
pub mod discards;
pub mod errors;
pub mod health;
pub mod metadata;
pub mod neighbour;
pub mod readahead;
pub mod resync;
pub mod saturated;
pub mod slow_device;
pub mod slow_flush;
pub mod slow_member;
pub mod slow_region;
pub mod slower;
pub mod stall;
pub mod surge;
pub mod swap;
pub mod sync_heavy;
pub mod thrashing;
pub mod throttled;
pub mod writeback;

use blkheat_model::finding::Kind;

use super::rule::Rule;

/// Hands a macro the module and the evidence of every kind, in the order of their ranks. `report` finds a kind's
/// words through this list, so a kind without words does not compile.
#[macro_export]
macro_rules! with_each_kind {
    ($then:ident) => {
        $then! {
            errors::Errors,
            stall::Stall,
            blocked::Blocked,
            throttled::Throttled,
            resync::Resyncing,
            slow_member::SlowMember,
            discards::Discarding,
            writeback::Flooding,
            dirty_limit::DirtyLimit,
            readahead::WastedReadahead,
            thrashing::Thrashing,
            slow_region::SlowRegion,
            sync_heavy::SyncHeavy,
            slow_flush::SlowFlush,
            swap::Swapping,
            metadata::MetadataWalk,
            neighbour::Neighbour,
            capped::Capped,
            surge::Surge,
            health::Unhealthy,
            slow_device::SlowDevice,
            slower::Slower,
            saturated::Saturated,
        }
    };
}

macro_rules! rules {
    ($($module:ident::$evidence:ident,)*) => { &[$($module::RULE),*] };
}

pub(super) static RULES: &[Rule] = with_each_kind!(rules);

pub fn all() -> impl Iterator<Item = Kind> {
    RULES.iter().map(|rule| rule.kind)
}

pub(super) fn rule_of(kind: Kind) -> &'static Rule {
    &RULES[RULES.partition_point(|rule| rule.kind < kind)]
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_list_is_in_the_order_of_ranks() {
        assert!(super::RULES.is_sorted_by(|left, right| left.kind < right.kind));
    }
}
