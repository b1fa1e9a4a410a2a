//! Decides which tracepoints to use, from those that a kernel has.

use super::lacks::{Ability, Lack};

/// Nothing can be counted without it.
const NEEDED: &str = "block_rq_complete";
/// The second is its name from before folios.
const DIRTYING: [&str; 2] = ["writeback_dirty_folio", "writeback_dirty_page"];
/// These are needed only by some measures.
const OPTIONAL: [(&str, Ability); 5] = [
    ("block_rq_issue", Ability::DeviceTime),
    ("block_rq_requeue", Ability::Requeues),
    ("block_bio_queue", Ability::MappedDevices),
    ("block_bio_queue", Ability::Processes),
    ("block_bio_complete", Ability::MappedDeviceTime),
];

pub(super) struct Hooks {
    /// The tracepoint at which a page becomes dirty.
    pub dirtying: &'static str,
    pub lacks: Vec<Lack>,
}

impl Hooks {
    /// The error is the name of a tracepoint that cannot be done without.
    pub fn choose(exists: impl Fn(&str) -> bool) -> Result<Self, &'static str> {
        if !exists(NEEDED) {
            return Err(NEEDED);
        }
        let dirtying = DIRTYING.into_iter().find(|hook| exists(hook)).unwrap_or(DIRTYING[0]);
        let mut lacks = Vec::new();
        for (hook, measure) in OPTIONAL.into_iter().chain([(dirtying, Ability::Writeback)]) {
            if !exists(hook) {
                lacks.push(Lack { measure, missing: hook });
            }
        }
        Ok(Self { dirtying, lacks })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tracepoints of the block layer and of dirty pages in the BTF of Debian's Linux 6.1.
    const RECORDED: &str =
        "block_bio_backmerge block_bio_bounce block_bio_complete block_bio_frontmerge
        block_bio_queue block_bio_remap block_dirty_buffer block_getrq block_plug
        block_rq_complete block_rq_error block_rq_insert block_rq_issue block_rq_merge
        block_rq_remap block_rq_requeue block_split block_touch_buffer block_unplug
        writeback_dirty_folio writeback_dirty_inode writeback_dirty_inode_enqueue
        writeback_dirty_inode_start";

    fn without(gone: &str) -> Result<Hooks, &'static str> {
        Hooks::choose(|hook| hook != gone && RECORDED.split_whitespace().any(|known| known == hook))
    }

    fn losses(gone: &str) -> Vec<Ability> {
        without(gone).unwrap().lacks.iter().map(|lack| lack.measure).collect()
    }

    #[test]
    fn a_missing_tracepoint_costs_only_its_own_measures() {
        assert_eq!(losses("block_plug"), []);
        assert_eq!(losses("block_rq_issue"), [Ability::DeviceTime]);
        assert_eq!(losses("block_bio_queue"), [Ability::MappedDevices, Ability::Processes]);
        assert_eq!(losses("writeback_dirty_folio"), [Ability::Writeback]);
        assert_eq!(without("block_rq_complete").err(), Some("block_rq_complete"));
    }

    #[test]
    fn a_kernel_from_before_folios_loses_nothing() {
        let older = RECORDED.replace("folio", "page");
        let hooks =
            Hooks::choose(|hook| older.split_whitespace().any(|known| known == hook)).unwrap();
        assert!(hooks.dirtying == "writeback_dirty_page" && hooks.lacks.is_empty());
    }
}
