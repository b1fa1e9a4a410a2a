//! How long a process or a tenant has run, and has waited for a CPU, by the scheduler's own account.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use blkheat_model::finding::CpuShares;

use super::blocks::read_line;
use super::cgroups::CgroupTree;
use super::processes::Process;

/// The counters at one moment.
pub struct CpuTimes {
    time: Instant,
    /// By thread, the nanoseconds that it has run and has waited to.
    threads: BTreeMap<u64, [u64; 2]>,
    /// What each process or cgroup has run. Unlike the threads' own times, this keeps that of threads that have ended.
    totals: BTreeMap<String, Duration>,
}

impl CpuTimes {
    /// `None` if none of them runs.
    pub fn of_processes(pids: &[u64]) -> Option<Self> {
        let mut times = Self {
            time: Instant::now(),
            threads: BTreeMap::new(),
            totals: BTreeMap::new(),
        };
        for process in pids.iter().filter_map(|&pid| Process::of(pid)) {
            times.totals.insert(process.pid.to_string(), process.cpu_time);
            for thread in process.threads() {
                let line = read_line(format!("/proc/{}/task/{thread}/schedstat", process.pid))
                    .unwrap_or_default();
                let mut numbers = line.split(' ').flat_map(str::parse);
                if let (Some(running), Some(waiting)) = (numbers.next(), numbers.next()) {
                    times.threads.insert(thread, [running, waiting]);
                }
            }
        }
        (!times.threads.is_empty()).then_some(times)
    }

    pub fn of_tenant(tenant: &str) -> Option<Self> {
        let tree = CgroupTree::find()?;
        let paths = tree.walk();
        let ids = tree.cgroups_of(tenant);
        let own: Vec<_> = ids.iter().filter_map(|id| paths.get(id)).collect();
        let listings: Vec<_> = own
            .iter()
            .filter_map(|path| read_line(tree.folder_of(path).join("cgroup.procs")))
            .collect();
        let pids: Vec<_> = listings
            .iter()
            .flat_map(|listing| listing.lines())
            .flat_map(str::parse)
            .collect();
        let mut times = Self::of_processes(&pids)?;
        // A cgroup also keeps the time of processes that have ended. The root's is that of the whole host.
        let usage = |path: &str| {
            let table = read_line(tree.folder_of(path).join("cpu.stat"))?;
            Some(Duration::from_micros(
                table.lines().find_map(|line| line.strip_prefix("usage_usec "))?.parse().ok()?,
            ))
        };
        let is_a_top = |path: &str| {
            path != "/" && !own.iter().any(|other| path.starts_with(&format!("{other}/")))
        };
        let tops = own.iter().filter(|path| is_a_top(path));
        let by_cgroup: BTreeMap<_, _> =
            tops.filter_map(|&path| Some((path.clone(), usage(path)?))).collect();
        if !by_cgroup.is_empty() {
            times.totals = by_cgroup;
        }
        Some(times)
    }

    /// What a thread that has ended meanwhile waited for a CPU is missing.
    pub fn since(&self, earlier: &Self) -> CpuShares {
        let seconds = (self.time - earlier.time).as_secs_f64();
        let mut shares = CpuShares {
            threads: self.threads.len() as u64,
            running: 0.0,
            waiting: 0.0,
        };
        for (thread, [running, waiting]) in &self.threads {
            let [ran, waited] = earlier.threads.get(thread).copied().unwrap_or_default();
            shares.running += running.saturating_sub(ran) as f64 / 1e9 / seconds;
            shares.waiting += waiting.saturating_sub(waited) as f64 / 1e9 / seconds;
        }
        let gains = self.totals.iter().map(|(name, total)| {
            total.saturating_sub(earlier.totals.get(name).copied().unwrap_or_default())
        });
        // The totals count in clock ticks, so the threads' times are the more exact while none has ended.
        shares.running = shares.running.max(gains.sum::<Duration>().as_secs_f64() / seconds);
        shares
    }
}

#[cfg(test)]
mod tests {
    use rustix::time::{ClockId, clock_gettime};

    use super::*;

    #[test]
    fn threads_that_have_ended_keep_their_time() {
        const EACH: Duration = Duration::from_millis(20);
        let own = [std::process::id().into()];
        let before = CpuTimes::of_processes(&own).unwrap();
        for _ in 0..10 {
            let spin = || {
                while Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap() < EACH {}
            };
            std::thread::spawn(spin).join().unwrap();
        }
        let after = CpuTimes::of_processes(&own).unwrap();
        let seconds = after.since(&before).running * (after.time - before.time).as_secs_f64();
        assert!(seconds > 8.0 * EACH.as_secs_f64(), "{seconds}");
    }
}
