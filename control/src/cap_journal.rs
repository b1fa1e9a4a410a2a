//! The journal of the guard's caps, from which a later run puts back what a killed one has left.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use blkheat_model::limits::Limits;
use serde::{Deserialize, Serialize};

use crate::state;

/// One cgroup's limits. The last line about a cgroup counts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Change {
    pub cgroup: String,
    /// Tells the cgroup from a later one of the same name.
    pub inode: u64,
    /// The administrator's.
    pub found: Limits,
    /// What the guard last wrote, and what it was about to write.
    pub written: [Limits; 2],
}

impl Change {
    /// A value that the guard did not write is the administrator's latest word.
    pub fn original(&self, now: Limits) -> Limits {
        let ours = |key: usize| {
            self.written.iter().any(|written| written.values()[key] == now.values()[key])
        };
        std::array::from_fn(|key| {
            if ours(key) {
                self.found.values()[key]
            } else {
                now.values()[key]
            }
        })
        .into()
    }
}

/// The latest change to each cgroup, by its name.
pub fn read(path: &Path) -> Result<BTreeMap<String, Change>> {
    let changes = state::read_lines::<Change>(path)?;
    Ok(changes.into_iter().map(|change| (change.cgroup.clone(), change)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_killed_guard_of_the_first_release_left_is_put_back() {
        let changes =
            state::read_lines::<Change>(&crate::release_tests::fixture("guard.jsonl")).unwrap();
        let last = changes.last().unwrap();
        let [_, cap] = last.written;
        assert!(last.cgroup == "/greedy" && cap.requests.read < 1000);
        assert_eq!(last.original(cap).line("8:0"), "8:0 rbps=max wbps=max riops=max wiops=77");
    }

    #[test]
    fn a_state_file_of_version_1_still_opens_and_yields_to_the_administrator() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/v1/guard.jsonl");
        let change = state::read_lines::<Change>(Path::new(path)).unwrap().remove(0);
        let now =
            Limits::parse("8:0 rbps=7\n8:16 rbps=409600 wbps=65536 riops=100 wiops=77\n", "8:16");
        assert_eq!(change.original(now).line("8:16"), "8:16 rbps=max wbps=max riops=900 wiops=77");
    }
}
