//! One file for each kind of finding: its evidence, and how it explains a trouble. Its words are in `report`.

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
pub mod unexplained;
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
            health::Unhealthy,
            blocked::Blocked,
            throttled::Throttled,
            resync::Resyncing,
            slow_member::SlowMember,
            slow_region::SlowRegion,
            slow_flush::SlowFlush,
            slow_device::SlowDevice,
            slower::Slower,
            discards::Discarding,
            readahead::WastedReadahead,
            swap::Swapping,
            thrashing::Thrashing,
            metadata::MetadataWalk,
            sync_heavy::SyncHeavy,
            writeback::Flooding,
            dirty_limit::DirtyLimit,
            neighbour::Neighbour,
            capped::Capped,
            surge::Surge,
            saturated::Saturated,
            unexplained::Unexplained,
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

pub(crate) fn rule_named(name: &str) -> Option<&'static Rule> {
    RULES.iter().find(|rule| rule.kind.name() == name)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_list_is_in_the_order_of_ranks() {
        assert!(super::RULES.is_sorted_by(|left, right| left.kind < right.kind));
    }
}
