//! Holds the probe's count of a device against the kernel's.
//!
//! The kernel may withhold a completion. Without the hook at a request's start, nothing else would notice that.

use blkheat_model::epoch::Epoch;

use crate::host::Block;

pub(super) struct Audit {
    block: Block,
    /// The kernel's count when the audit began, plus all that the probe has counted or given up since.
    accounted: Option<u64>,
    /// The kernel's count from just before the rings were emptied.
    expected: u64,
}

impl Audit {
    pub fn new(block: &Block) -> Self {
        Self { block: block.clone(), accounted: None, expected: 0 }
    }

    fn kernels_count(&self) -> Option<u64> {
        Some(self.block.activity()?.transfers)
    }

    /// The probe must be counting already.
    pub fn begin(&mut self) {
        self.accounted = self.kernels_count();
    }

    /// The probe sees a request before the kernel counts it, so all of these will be in the next tick.
    pub fn expect(&mut self) {
        self.expected = self.kernels_count().unwrap_or(0);
    }

    /// Adds the requests that are missing to those that the tick has lost.
    pub fn settle(&mut self, tick: &mut Epoch) {
        let Some(accounted) = &mut self.accounted else {
            return self.begin();
        };
        let requests: u64 = tick.tenants.iter().map(|tenant| tenant.requests()).sum();
        let events = &mut tick.events;
        *accounted += requests + events.empty_writes + events.other_requests + events.lost;
        let missing = self.expected.saturating_sub(*accounted);
        events.lost += missing;
        *accounted += missing;
    }
}
