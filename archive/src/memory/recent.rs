//! The last ten minutes in seconds, compressed and within a fixed amount of memory.
//!
//! Totals, latencies, tenants, processes and waits stay as they were measured. Where a busy host would not fit,
//! neighbouring extents are added up and the smallest files are rolled into their folders.

use std::collections::VecDeque;
use std::ops::Range;

use blkheat_model::epoch::{Cell, Epoch, Snapshot};
use blkheat_model::series::overlap;
use blkheat_model::units::{Span, Time};

use crate::capsule::frame::{Content, Frame, Gathered};

pub(super) const MOST_BYTES: usize = 16 << 20;
/// Seconds are alike, so several compress far better than one. A crash loses at most so many.
const FRAME_SPAN: Span = Span::SECOND.times(5);
/// The rest is for the seconds that are not compressed yet, and for frames that came out too large.
const FRAME_BYTES: usize = MOST_BYTES * 3 / 4 / (RecentSeconds::KEPT.0 / FRAME_SPAN.0) as usize;
/// For one device in one second.
const MOST_CELLS: usize = 1024;
const LEAST_CELLS: usize = 16;
const CELLS_FOR_A_FILE: usize = 4;
const LEAST_FILES: usize = 16;

struct KeptFrame {
    frame: Frame,
    /// Whether it has been handed out to be stored.
    is_taken: bool,
}

pub struct RecentSeconds {
    /// The latest last.
    closed: VecDeque<KeptFrame>,
    open: Gathered,
    cells_allowed: usize,
}

impl Default for RecentSeconds {
    fn default() -> Self {
        Self {
            closed: VecDeque::new(),
            open: Gathered::default(),
            cells_allowed: MOST_CELLS,
        }
    }
}

/// How often extents must double until at most so many cells are left.
fn doublings_for(cells: &[Cell], most: usize) -> u32 {
    // Two neighbours fall together once their highest differing bit is shifted out.
    let mut joined_at = [0; u64::BITS as usize + 1];
    for pair in cells.windows(2) {
        joined_at[(u64::BITS - (pair[0].extent.0 ^ pair[1].extent.0).leading_zeros()) as usize] +=
            1;
    }
    let mut left = cells.len();
    for doublings in 0..32 {
        left -= joined_at[doublings as usize];
        if left <= most {
            return doublings;
        }
    }
    0
}

fn thinned(whole: &Epoch, most_cells: usize) -> Epoch {
    let mut epoch = whole.in_wider_extents(doublings_for(&whole.cells, most_cells));
    epoch.reuse.clear();
    epoch.files.bound((most_cells / CELLS_FOR_A_FILE).max(LEAST_FILES));
    epoch
}

impl RecentSeconds {
    pub const KEPT: Span = Span::MINUTE.times(10);

    pub fn push(&mut self, second: &Snapshot) {
        let Some(span) = second.span() else {
            return;
        };
        if self.open.span.as_ref().is_some_and(|open| open.end != span.start) {
            self.close();
        }
        // After the clock has stepped back, some lie in the future.
        self.closed
            .retain(|kept| (span.start - Self::KEPT..=span.end).contains(&kept.frame.span.end));
        let devices = second.devices.iter().map(|epoch| thinned(epoch, self.cells_allowed));
        self.open.push(&Snapshot {
            host: second.host.clone(),
            devices: devices.collect(),
        });
        if span.end.floor(FRAME_SPAN) == span.end {
            self.close();
        }
    }

    /// Makes the latest seconds ready to be taken.
    pub(super) fn close(&mut self) {
        let Some(frame) = std::mem::take(&mut self.open).frame(Content::Seconds) else {
            return;
        };
        let share = (frame.span.end - frame.span.start).seconds() / FRAME_SPAN.seconds();
        let fullness = frame.size() as f64 / (share * FRAME_BYTES as f64);
        if fullness > 1.0 {
            let shrinking = (fullness.ceil() as usize).next_power_of_two();
            self.cells_allowed = (self.cells_allowed / shrinking).max(LEAST_CELLS);
        } else if fullness < 0.4 {
            self.cells_allowed = (self.cells_allowed * 2).min(MOST_CELLS);
        }
        self.closed.push_back(KeptFrame { frame, is_taken: false });
        while self.bytes() > MOST_BYTES && self.closed.pop_front().is_some() {}
    }

    pub fn bytes(&self) -> usize {
        self.closed.iter().map(|kept| kept.frame.size()).sum::<usize>() + self.open.plain.capacity()
    }

    /// The frames that have any second from `from` on.
    pub fn frames_since(&self, from: Time) -> Vec<Frame> {
        let closed = self.closed.iter().map(|kept| kept.frame.clone());
        closed
            .chain(self.open.frame(Content::Seconds))
            .filter(|frame| frame.span.end > from)
            .collect()
    }

    /// The frames within any of the `windows` that have not been taken before, the oldest first.
    pub(super) fn take(&mut self, windows: &[Range<Time>]) -> Vec<Frame> {
        let mut taken = Vec::new();
        for kept in self.closed.iter_mut().filter(|kept| !kept.is_taken) {
            if windows.iter().any(|window| overlap(window, &kept.frame.span)) {
                kept.is_taken = true;
                taken.push(kept.frame.clone());
            }
        }
        taken
    }
}
