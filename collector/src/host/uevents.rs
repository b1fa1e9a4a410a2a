//! Notices that devices or modules may have come, gone or changed.
//!
//! The kernel numbers its uevents. Reading the last number needs no socket and no privilege, and works in any container.

use std::fs::File;
use std::os::unix::fs::FileExt;

const LAST_NUMBER: &str = "/sys/kernel/uevent_seqnum";
/// udev makes a device's links a moment after the kernel has told of it.
const SETTLING_ASKS: u32 = 3;

pub(crate) struct Uevents {
    file: Option<File>,
    /// As the kernel writes it.
    last: [u8; 24],
    asks_since: u32,
}

impl Uevents {
    pub fn new() -> Self {
        Self {
            file: File::open(LAST_NUMBER).ok(),
            last: [0; 24],
            asks_since: 0,
        }
    }

    /// Whether there has been any in the last few times that this was asked. Where it cannot tell, it says yes.
    pub fn are_recent(&mut self) -> bool {
        let mut number = [0; 24];
        let is_read = self.file.as_ref().is_some_and(|file| file.read_at(&mut number, 0).is_ok());
        if !is_read || std::mem::replace(&mut self.last, number) != number {
            self.asks_since = 0;
        }
        self.asks_since = self.asks_since.saturating_add(1);
        self.asks_since <= SETTLING_ASKS
    }
}
