//! Follows how soon each device's blocks are touched again, through all the traces in the order that they are read.

use blkheat_model::epoch::{Epoch, Grid, Request};
use blkheat_model::reuse::{DEEP, ReuseTracker, SHALLOW};
use blkheat_model::series::Selection;
use blkheat_model::units::{Bytes, Span, Time};

/// So many devices are followed more closely than a recorder could afford, and so many as closely.
/// The rest get less, so that a trace of a thousand volumes still fits in memory.
const CLOSEST_DEVICES: usize = 8;
const CLOSE_DEVICES: usize = 64;

pub(super) struct Follower {
    trackers: Vec<ReuseTracker>,
    /// The start of the epoch that is being counted.
    open: Option<Time>,
    /// Whether a request came more than an epoch late.
    pub is_shuffled: bool,
}

impl Follower {
    pub fn new(blocks: &[Bytes], earlier_devices: usize) -> Self {
        let depth = match earlier_devices {
            ..CLOSEST_DEVICES => 4 * DEEP,
            CLOSEST_DEVICES..CLOSE_DEVICES => DEEP,
            _ => SHALLOW,
        };
        Self {
            trackers: ReuseTracker::for_each(blocks, depth),
            open: None,
            is_shuffled: false,
        }
    }

    /// Takes one device's requests in time order, and returns the epochs that they end.
    pub fn follow(
        &mut self,
        requests: &[Request],
        selection: &Selection,
        epoch: Span,
    ) -> Vec<Epoch> {
        let mut ended = Vec::new();
        for of_epoch in
            requests.chunk_by(|earlier, later| earlier.time.floor(epoch) == later.time.floor(epoch))
        {
            let start = of_epoch[0].time.floor(epoch);
            if !selection.range.contains(&start) || !selection.has_hour(start) {
                continue;
            }
            if self.open != Some(start) {
                self.is_shuffled |= self.open.is_some_and(|open| start + epoch < open);
                ended.extend(self.close(epoch, false));
                self.open = Some(start);
            }
            for tracker in &mut self.trackers {
                for request in of_epoch.iter().filter(|request| {
                    selection.direction.is_none_or(|only| only == request.direction)
                }) {
                    tracker.set_time(request.time);
                    tracker.request(request.offset, request.bytes.into(), request.direction);
                }
            }
        }
        ended
    }

    /// The open epoch, which holds nothing but its reuse.
    pub fn close(&mut self, length: Span, is_last: bool) -> Option<Epoch> {
        let grid = Grid { extent: Bytes(512), epoch: length };
        let mut epoch = Epoch::idle(Default::default(), grid, self.open.take()?, Span::ZERO);
        epoch.reuse =
            self.trackers.iter_mut().filter_map(|tracker| tracker.take(is_last)).collect();
        Some(epoch)
    }
}
