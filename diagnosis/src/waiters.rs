//! What the diagnosis remembers of all waits, so that it can say what an all-clear rests on.

use std::collections::VecDeque;

use blkheat_model::epoch::{HostEpoch, Reason, Rows, Target, Wait};
use blkheat_model::units::Span;

use crate::harm::HANG_NS;
use crate::ledger::Ledger;

/// Who waits now is told from so many epochs, since one second has few samples.
pub const RECENT_EPOCHS: usize = 5;

/// What is known of the host beside its devices.
#[derive(Clone, Debug, Default)]
pub struct HostReport {
    pub has_waits: bool,
    /// The longest single wait or sync.
    pub longest: Option<Wait>,
    /// The waits of the last few epochs by program and reason, the greatest first, and the time that those cover.
    pub recent: Vec<Wait>,
    pub recent_span: Span,
    /// Where those waits went.
    pub recent_account: Ledger,
    /// Whether some of the time was judged by a recorder that kept no account, and so may have left a hang unexplained.
    pub lacks_an_account: bool,
}

impl HostReport {
    /// A wait that is too long for an all-clear, and that no account has explained.
    pub fn hang(&self) -> Option<&Wait> {
        self.longest
            .as_ref()
            .filter(|wait| self.lacks_an_account && wait.longest_ns >= HANG_NS)
    }

    pub fn hang_now(&self) -> Option<&Wait> {
        self.recent.iter().find(|wait| {
            self.lacks_an_account && wait.longest_ns >= HANG_NS && wait.reason != Reason::Lock
        })
    }
}

#[derive(Default)]
pub struct Waiters {
    longest: Option<Wait>,
    recent: VecDeque<(Span, Vec<Wait>)>,
}

impl Waiters {
    fn longest_ns(&self) -> u64 {
        self.longest.as_ref().map_or(0, |wait| wait.longest_ns)
    }

    /// Takes in what another has seen of a later time.
    pub fn absorb(&mut self, later: Self) {
        if later.longest.is_some() && later.longest_ns() >= self.longest_ns() {
            self.longest = later.longest;
        }
        self.recent.extend(later.recent);
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_EPOCHS));
    }

    /// Waits for a device that was not asked about are none of the answer's business.
    pub fn push(&mut self, record: &HostEpoch, is_asked_about: impl Fn(&str) -> bool) {
        let is_in_view = |target: &Target| target.device.as_deref().is_none_or(&is_asked_about);
        let Some(waits) = &record.measures.waits else {
            return;
        };
        let waits: Vec<_> =
            waits.rows.0.iter().filter(|wait| is_in_view(&wait.target)).cloned().collect();
        // If the holder of a lock waits for storage, its own wait says so.
        for wait in waits.iter().filter(|wait| wait.reason != Reason::Lock) {
            if wait.longest_ns >= self.longest_ns() {
                self.longest = Some(wait.clone());
            }
        }
        for syncs in &record.measures.syncs().rows.0 {
            if syncs.longest_ns > self.longest_ns() && is_in_view(&syncs.target) {
                self.longest = Some(Wait {
                    program: syncs.program.clone(),
                    reason: Reason::Sync,
                    target: syncs.target.clone(),
                    longest_ns: syncs.longest_ns,
                    ..Wait::default()
                });
            }
        }
        if self.recent.len() == RECENT_EPOCHS {
            self.recent.pop_front();
        }
        self.recent.push_back((record.observed, waits));
    }

    pub fn report(&self) -> HostReport {
        let mut recent = Rows(self.recent.iter().flat_map(|(_, waits)| waits.clone()).collect());
        recent.change_targets(|target| target.path = None);
        recent.0.sort_by_key(|wait| std::cmp::Reverse(wait.wait_ns));
        HostReport {
            recent_account: Ledger::default(),
            lacks_an_account: false,
            has_waits: !self.recent.is_empty(),
            longest: self.longest.clone(),
            recent: recent.0,
            recent_span: self.recent.iter().fold(Span::ZERO, |sum, (span, _)| sum + *span),
        }
    }
}
