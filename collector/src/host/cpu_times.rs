//! How long some processes have run, and have waited for a CPU, by the scheduler's own account.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Instant;

use blkheat_model::finding::CpuShares;

use super::blocks::{children, read_line};
use super::cgroups::CgroupTree;

/// The folders in `/proc` of a tenant's processes.
pub fn processes_of_tenant(tenant: &str) -> Vec<PathBuf> {
    let Some(tree) = CgroupTree::find() else {
        return Vec::new();
    };
    let paths = tree.walk();
    let mut folders = Vec::new();
    for path in tree.cgroups_of(tenant).iter().filter_map(|id| paths.get(id)) {
        let listing = read_line(tree.root.join(path.trim_start_matches('/')).join("cgroup.procs"));
        folders.extend(
            listing
                .unwrap_or_default()
                .lines()
                .map(|pid| PathBuf::from(format!("/proc/{pid}"))),
        );
    }
    folders
}

/// The nanoseconds that each thread has run and has waited to, at one moment.
pub struct CpuTimes {
    time: Instant,
    threads: BTreeMap<PathBuf, [u64; 2]>,
}

impl CpuTimes {
    pub fn of(processes: &[PathBuf]) -> Self {
        let mut threads = BTreeMap::new();
        for thread in processes.iter().flat_map(|process| children(process.join("task"))) {
            let line = read_line(thread.join("schedstat")).unwrap_or_default();
            let mut numbers = line.split(' ').flat_map(str::parse);
            if let (Some(running), Some(waiting)) = (numbers.next(), numbers.next()) {
                threads.insert(thread, [running, waiting]);
            }
        }
        Self { time: Instant::now(), threads }
    }

    /// `None` if no thread is left to ask. One that has ended meanwhile is missing.
    pub fn since(&self, earlier: &Self) -> Option<CpuShares> {
        let nanoseconds = (self.time - earlier.time).as_nanos() as f64;
        let mut shares = CpuShares {
            threads: self.threads.len() as u64,
            running: 0.0,
            waiting: 0.0,
        };
        for (thread, [running, waiting]) in &self.threads {
            let [ran, waited] = earlier.threads.get(thread).copied().unwrap_or_default();
            shares.running += running.saturating_sub(ran) as f64 / nanoseconds;
            shares.waiting += waiting.saturating_sub(waited) as f64 / nanoseconds;
        }
        (shares.threads > 0).then_some(shares)
    }
}
