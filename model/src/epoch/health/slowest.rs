//! The few requests that took longest.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::epoch::{Direction, Measured, Notable};

/// The slowest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Slowest(pub Vec<Notable>);

fn rank(request: &Notable) -> impl Ord + use<> {
    (Reverse(request.latency_ns), request.time_us, request.offset)
}

impl Slowest {
    pub const MOST: usize = 5;

    /// Whether a request that took so long would be among them.
    #[inline]
    pub fn has_room_for(&self, latency_ns: u64) -> bool {
        self.0
            .get(Self::MOST - 1)
            .is_none_or(|last| last.latency_ns <= Some(latency_ns))
    }

    pub fn offer(&mut self, request: Notable) {
        let position = self.0.partition_point(|known| rank(known) <= rank(&request));
        self.0.insert(position, request);
        self.0.truncate(Self::MOST);
    }
}

impl Measured for Slowest {
    fn add(&mut self, later: &Self) {
        for request in &later.0 {
            if self.has_room_for(request.latency_ns.unwrap_or(0)) {
                self.offer(request.clone());
            }
        }
    }

    fn forget(&mut self, direction: Direction) {
        self.0.retain(|request| request.operation != direction.into());
    }

    fn hide_paths(&mut self) {
        self.0.iter_mut().for_each(Notable::hide_path);
    }

    fn weight(&self) -> usize {
        size_of_val(&*self.0)
    }
}
