//! The words for programs that wait above the block layer.

use blkheat_analysis::why::BulkWriter;
use blkheat_analysis::why::kinds::blocked::Blocked;
use blkheat_analysis::why::kinds::dirty_limit::DirtyLimit;
use blkheat_analysis::why::kinds::sync_heavy::SyncHeavy;
use blkheat_analysis::why::kinds::writeback::Flooding;
use blkheat_model::epoch::Reason;
use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::Bytes;

use super::Words;

use crate::findings::phrases::listed;
use crate::findings::waiting::{for_what, how_much};

impl Words for Blocked {
    fn text(&self, _: &str) -> String {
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
        match (wait.reason, &wait.holder, &wait.function) {
            (Reason::Frozen, ..) => {
                format!("{who} has hung for {longest}, because {mount} is frozen.")
            }
            (Reason::Remote, ..) => format!(
                "{who} has hung for {longest}, because the server behind {mount} does not answer."
            ),
            (Reason::Lock, Some(holder), _) => format!(
                "{who} has waited {longest} for a lock on {file}, which {} (pid {}) holds.",
                holder.process, holder.pid
            ),
            (_, _, Some(function)) => format!(
                "{who} has hung for {longest} in the kernel's {function}. blkheat cannot tell for what."
            ),
            (reason, ..) => format!("{who} has hung for {longest}, waiting {}.", for_what(reason)),
        }
    }

    fn remedy(&self, _: &str) -> String {
        let Self(wait) = self;
        match (wait.reason, &wait.holder) {
            (Reason::Frozen, _) => "A snapshot or a backup freezes a filesystem for a moment. Find the one that did not thaw it.".into(),
            (Reason::Remote, _) => "See to the server and the network to it. For FUSE, the server is a process on this host, which may be stopped or stuck itself.".into(),
            (Reason::Lock, Some(holder)) => format!("{} keeps the lock while it waits for storage. `blkheat why --pid {}` tells for what.", holder.process, holder.pid),
            (Reason::Reclaim, _) => "This is a shortage of memory. Give the tenant more (memory.max, MemoryMax), or have it use less.".into(),
            _ => "Read the task's stack in /proc/PID/stack, and the kernel's log (dmesg).".into(),
        }
    }
}

fn what_it_writes(writer: &BulkWriter) -> String {
    let files = if writer.files.is_empty() {
        String::new()
    } else {
        format!(" to {}", listed(&writer.files))
    };
    format!(
        "{} writes {} a second{files} through the page cache",
        writer.program.label(),
        Bytes(writer.bytes_per_second as u64)
    )
}

fn flush_as_it_goes(writer: Option<&BulkWriter>) -> String {
    let who = writer.map_or("the bulk writer", |writer| &writer.program.process);
    format!(
        "Have {who} write at a lower rate or with direct I/O, or give it a filesystem on another disk. Do not cap it: commits would wait for its data in the journal."
    )
}

impl Words for Flooding {
    fn text(&self, device: &str) -> String {
        format!(
            "{} waits behind the writes of {}: {} takes {}. {}, which is {} of the bytes on {device}.",
            self.victim.label(),
            self.writer.program.process,
            if self.is_in_syncs {
                "a sync"
            } else {
                "one wait"
            },
            latency(self.typical_ns),
            what_it_writes(&self.writer),
            percent(self.share)
        )
    }

    fn remedy(&self, _: &str) -> String {
        flush_as_it_goes(Some(&self.writer))
    }
}

impl Words for DirtyLimit {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "{} is paused {}, because too much waits to be written.",
            self.paused.label(),
            how_much(self.paused_threads)
        );
        if let Some(writer) = &self.writer {
            text += &format!(" {}.", what_it_writes(writer));
        }
        if let Some(rate) = self.bytes_per_second {
            text += &format!(" {device} takes {} a second.", Bytes(rate as u64));
        }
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

    fn remedy(&self, _: &str) -> String {
        match &self.writer {
            Some(writer) if !writer.is(&self.paused) => flush_as_it_goes(Some(writer)),
            None => "`blkheat files` tells whose writes fill the device.".into(),
            Some(_) => {
                "Nothing, unless it is too slow: it writes as fast as its storage takes the data."
                    .into()
            }
        }
    }
}

impl Words for SyncHeavy {
    fn text(&self, device: &str) -> String {
        let who = self.program.label();
        let file = self.target.label().map_or(device, |file| file);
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

    fn remedy(&self, _: &str) -> String {
        "Batch the commits: put many rows into one transaction, or let the program commit in groups.".into()
    }
}
