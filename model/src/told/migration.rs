//! Brings the findings that 9e6ee9a stored up to date.
//!
//! Its remedies hold commands that do harm, such as one that stops every process of a name. The evidence that they
//! were made from is not stored, so general advice for the kind takes their place.

use super::Told;

fn general_advice(kind: &str) -> &'static str {
    match kind {
        "neighbour" | "surge" | "metadata" => {
            "Run that work more slowly, at another hour or on another disk."
        }
        "writeback" | "dirty-limit" => {
            "Have the bulk writer write more slowly, with direct I/O, or to another disk."
        }
        "thrashing" | "swap" => "Give it more memory.",
        "readahead" => "Lower the readahead of the disk.",
        "discards" => "Discard at a quiet hour, with fstrim in place of the mount option.",
        "throttled" => "If the limit is not meant, raise it where it was set.",
        "capped" | "saturated" => "Reduce the load, or raise the limits of the disk.",
        "resync" => "Run checks and moves at a quiet hour, or at a lower rate.",
        "blocked" => "Find what held the program: a freeze, a lock or a server.",
        _ => "Look in the kernel's log for that time, and check the device and its path.",
    }
}

pub(super) fn without_unsafe_commands(mut finding: Told) -> Told {
    if !std::mem::replace(&mut finding.filing.has_safe_remedy, true) {
        for remedy in [&mut finding.remedy, &mut finding.filing.pathless.remedy] {
            if remedy.contains('`') {
                *remedy = general_advice(&finding.kind).into();
            }
        }
    }
    finding
}

/// It kept no account, so all that the victims waited stands in for what they lost.
pub(super) fn with_the_time_lost(mut finding: Told) -> Told {
    if finding.account.is_empty() && finding.lost_ns == 0 && finding.is_trouble() {
        finding.lost_ns = finding.wait_ns();
    }
    finding
}
