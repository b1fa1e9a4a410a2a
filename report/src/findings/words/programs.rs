//! The words for programs that wait above the block layer.

use blkheat_diagnosis::kinds::blocked::Blocked;
use blkheat_diagnosis::kinds::dirty_limit::DirtyLimit;
use blkheat_diagnosis::kinds::sync_heavy::SyncHeavy;
use blkheat_diagnosis::kinds::unexplained::Unexplained;
use blkheat_diagnosis::kinds::writeback::Flooding;
use blkheat_model::epoch::Reason;
use blkheat_model::text::{latency, short};
use blkheat_model::units::Bytes;

use blkheat_diagnosis::Finding;

use super::Words;

use crate::findings::blame::{place, relief, what_they_do, who, who_waits_behind_whom};
use crate::findings::waiting::{for_what, how_much};

impl Words for Blocked {
    fn text(&self, _: &Finding) -> String {
        let Self(wait) = self;
        let who = wait.program.label();
        let longest = latency(wait.longest_ns as f64);
        let mount = wait
            .target
            .mount
            .as_deref()
            .or(wait.target.device.as_deref())
            .unwrap_or("a filesystem");
        let file = wait.target.label().map_or("a file", |file| file);
        match (wait.reason, &wait.holder) {
            (Reason::Frozen, ..) => {
                format!("{who} has hung for {longest}, because {mount} is frozen.")
            }
            (Reason::Remote, ..) => format!(
                "{who} has hung for {longest}, because the server behind {mount} does not answer."
            ),
            (Reason::Lock, Some(holder)) => format!(
                "{who} has waited {longest} for a lock on {file}, which {} (pid {}) holds.",
                holder.process, holder.pid
            ),
            (reason, ..) => format!("{who} has hung for {longest}, waiting {}.", for_what(reason)),
        }
    }

    fn remedy(&self, _: &Finding) -> String {
        let Self(wait) = self;
        match (wait.reason, &wait.holder) {
            (Reason::Frozen, _) => "A snapshot or a backup freezes a filesystem for a moment. Find the one that did not thaw it.".into(),
            (Reason::Remote, _) => "See to the server and the network to it. For FUSE, the server is a process on this host, which may be stopped or stuck itself.".into(),
            (Reason::Lock, Some(holder)) => format!("{} keeps the lock while it waits for storage. `blkheat why --pid {}` tells for what.", holder.process, holder.pid),
            _ => "This is a shortage of memory. Give the tenant more (memory.max, MemoryMax), or have it use less.".into(),
        }
    }
}

impl Words for Unexplained {
    fn text(&self, _: &Finding) -> String {
        let on = self.target.label().map(|place| format!(" on {place}")).unwrap_or_default();
        let mut text = format!(
            "{} loses time {}{on}, and blkheat cannot tell to what.",
            self.victim.label(),
            for_what(self.reason)
        );
        if self.longest_ns > 0 {
            text += &format!(" One wait has taken {}.", latency(self.longest_ns as f64));
        }
        if let Some(stack) = &self.stack {
            text += &format!(
                " Its kernel stack, from the innermost function: {}.",
                stack.replace(' ', ", ")
            );
        }
        text
    }

    fn remedy(&self, _: &Finding) -> String {
        "Look in the kernel's log (dmesg) for that time. `dmsetup status` and `cat /proc/mdstat` show the state of any layers below the filesystem.".into()
    }
}

impl Words for Flooding {
    fn text(&self, finding: &Finding) -> String {
        who_waits_behind_whom(finding) + &what_they_do(finding)
    }

    fn remedy(&self, finding: &Finding) -> String {
        relief(finding)
    }
}

impl Words for DirtyLimit {
    fn text(&self, finding: &Finding) -> String {
        let mut text = format!(
            "{} is paused {}, because too much waits to be written.{} {} takes {}/s.",
            self.paused.label(),
            how_much(self.paused_threads),
            what_they_do(finding),
            finding.device.label,
            Bytes(self.bytes_per_second as u64)
        );
        if let Some(dirty) = self.dirty {
            text += &format!(
                " The host has {} dirty, and a limit of {}.",
                Bytes(dirty.bytes),
                Bytes(dirty.limit_bytes)
            );
            // The kernel pauses nobody for the host's limit below half of it.
            if dirty.bytes < dirty.limit_bytes / 2 {
                text += " So it is the lower limit of a cgroup or a device that holds.";
            }
        }
        text
    }

    fn remedy(&self, finding: &Finding) -> String {
        if finding.is_trouble() {
            return relief(finding);
        }
        "Nothing, unless it is too slow: it writes as fast as its storage takes the data.".into()
    }
}

impl Words for SyncHeavy {
    fn text(&self, finding: &Finding) -> String {
        let (device, who) = (&finding.device.label, who(finding));
        let file = finding.culprits.first().and_then(place).unwrap_or(device.clone());
        let rate = short(self.syncs_per_second);
        let details = if self.is_timed {
            format!(
                "It makes {rate} a second, and each takes {} and writes about {}.",
                latency(self.mean_ns),
                Bytes(self.bytes_each as u64)
            )
        } else {
            format!("They could not be timed, but {device} is asked for {rate} flushes a second.")
        };
        format!(
            "{who} waits in small syncs {}, most on {file}. {details}",
            how_much(self.threads)
        )
    }

    fn remedy(&self, _: &Finding) -> String {
        "Batch the commits: put many rows into one transaction, or let the program commit in groups.".into()
    }
}
