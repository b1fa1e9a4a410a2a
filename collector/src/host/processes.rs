//! The processes that run now, from `/proc`. None of the files that are read here takes a lock of the process.

use std::path::PathBuf;
use std::time::Duration;

use blkheat_model::text::from_bytes;

use super::blocks::children;

#[derive(Clone, Debug)]
pub struct Process {
    pub pid: u64,
    pub name: String,
    pub parent: u64,
    pub is_stopped: bool,
    pub has_terminal: bool,
    /// That of all its threads, and of those that have ended.
    pub cpu_time: Duration,
    /// From the boot to its start.
    started: Duration,
}

fn numbered(folder: &str) -> impl Iterator<Item = u64> + use<> {
    children(folder)
        .into_iter()
        .filter_map(|entry| entry.file_name()?.to_str()?.parse().ok())
}

impl Process {
    pub fn all() -> impl Iterator<Item = Self> {
        numbered("/proc").filter_map(Self::of)
    }

    pub fn of(pid: u64) -> Option<Self> {
        Self::parse(pid, &from_bytes(&std::fs::read(format!("/proc/{pid}/stat")).ok()?))
    }

    /// A name may hold blanks and brackets.
    fn parse(pid: u64, stat: &str) -> Option<Self> {
        let (name, rest) = stat.split_once(" (")?.1.rsplit_once(") ")?;
        let fields: Vec<_> = rest.split(' ').collect();
        // As proc(5) counts them.
        let number = |field: usize| fields.get(field - 3)?.parse::<u64>().ok();
        let time = |ticks: u64| {
            Duration::from_secs_f64(ticks as f64 / rustix::param::clock_ticks_per_second() as f64)
        };
        Some(Self {
            pid,
            name: name.to_owned(),
            parent: number(4)?,
            is_stopped: fields[0] == "T",
            has_terminal: number(7) != Some(0),
            cpu_time: time(number(14)? + number(15)?),
            started: time(number(22)?),
        })
    }

    pub fn age(&self) -> Duration {
        let uptime = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
        Duration::try_from(uptime).unwrap_or_default().saturating_sub(self.started)
    }

    pub fn threads(&self) -> Vec<u64> {
        numbered(&format!("/proc/{}/task", self.pid)).collect()
    }

    /// Its place in the tree of version 2.
    pub fn cgroup(&self) -> Option<String> {
        let listing = std::fs::read_to_string(format!("/proc/{}/cgroup", self.pid)).ok()?;
        Some(listing.lines().find_map(|line| line.strip_prefix("0::"))?.to_owned())
    }

    /// The name of the file that it runs, which for a script is its interpreter. Only root may see that of another
    /// user's process.
    pub fn executable(&self) -> Option<String> {
        let path = std::fs::read_link(format!("/proc/{}/exe", self.pid)).ok()?;
        Some(path.file_name()?.to_str()?.to_owned())
    }

    /// Only root may see those of another user's process.
    pub fn open_files(&self) -> Vec<PathBuf> {
        children(format!("/proc/{}/fd", self.pid))
            .iter()
            .flat_map(std::fs::read_link)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_pass_for_the_fields_after_it() {
        let stat = "7 (a) T 1 (b) S 5 7 7 0 -1 0 0 0 0 0 100 200 0 0 20 0 1 0 500 0";
        let process = Process::parse(7, stat).unwrap();
        assert_eq!((&*process.name, process.parent, process.is_stopped), ("a) T 1 (b", 5, false));
        assert_eq!(process.cpu_time, Duration::from_secs(3));
    }
}
