//! What the kernel itself says that a device is doing.

use super::Block;

/// The states of a SCSI or NVMe device in which it is given no requests.
const HOLDING_STATES: [&str; 6] = [
    "blocked",
    "created-blocked",
    "quiesce",
    "transport-offline",
    "resetting",
    "connecting",
];

/// The counters that iostat reads.
#[derive(Clone, Copy)]
pub(crate) struct Activity {
    pub completed: u64,

    pub in_flight: u64,
    pub busy_ms: u64,
    pub in_flight_ms: u64,
}

impl Activity {
    /// The kernel prints its times as 32 bits, which wrap.
    pub fn since(&self, earlier: &Self) -> Self {
        let elapsed =
            |now: u64, then: u64| u64::from((now.wrapping_sub(then) as i32).max(0) as u32);
        Self {
            completed: self.completed.saturating_sub(earlier.completed),

            in_flight: self.in_flight,
            busy_ms: elapsed(self.busy_ms, earlier.busy_ms),
            in_flight_ms: elapsed(self.in_flight_ms, earlier.in_flight_ms),
        }
    }
}

impl Block {
    pub(crate) fn activity(&self) -> Option<Activity> {
        let fields: Vec<u64> = self
            .text("stat")?
            .split_whitespace()
            .map(|field| field.parse().unwrap_or(0))
            .collect();
        let field = |position: usize| fields.get(position).copied().unwrap_or(0);
        // Reads, writes, discards and flushes.
        let completed = [0, 4, 11, 15].map(field).iter().sum();
        Some(Activity {
            completed,

            in_flight: field(8),
            busy_ms: field(9),
            in_flight_ms: field(10),
        })
    }

    /// Of the mapped devices, only a multipath map takes requests.
    pub(crate) fn is_multipath(&self) -> bool {
        let disk = self.disk();
        disk.is_multipath_head()
            || disk.text("dm/uuid").is_some_and(|uuid| uuid.starts_with("mpath-"))
            || disk.kernel_name().starts_with("dm-") && !disk.takes_bios()
    }

    /// The state, if it is one in which requests wait before the kernel counts them as in flight.
    pub(crate) fn held_state(&self) -> Option<String> {
        let disk = self.disk();
        match disk.text("dm/suspended") {
            Some(flag) => (flag == "1").then(|| "suspended".to_owned()),
            None => disk.text("device/state").filter(|state| HOLDING_STATES.contains(&&**state)),
        }
    }
}
