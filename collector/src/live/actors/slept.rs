//! A wait that is known from a thread, and not from a request.

use std::sync::Arc;

use blkheat_model::epoch::{ActorWait, Reason};
use blkheat_probe::waits::Subject;

/// A timed fsync, or a thread that was seen asleep.
pub(in crate::live) struct Slept {
    pub subject: Subject,
    pub device: Arc<str>,
    pub reason: Reason,
    /// The time that the look stands for, if it was one.
    pub sampled_ns: Option<u64>,
}

impl Slept {
    pub(super) fn is_long(&self) -> bool {
        self.subject.nanoseconds > ActorWait::TIMED_UP_TO_NS
    }

    /// Whether it adds to what the times of requests tell. A wait that no device could shorten does not.
    pub fn is_news(&self) -> bool {
        let has_no_request = matches!(
            self.reason,
            Reason::Sync | Reason::Journal | Reason::Writeback | Reason::DirtyLimit
        );
        has_no_request || self.reason.is_for_a_device() && self.is_long()
    }
}
