//! How much of a device's time a request takes. On a full device the requests' own times cannot tell that, since they
//! are mostly spent waiting for others.

use crate::epoch::DeviceClass;

const OF_FLASH: f64 = 16_384.0;
const OF_A_HARD_DISK: f64 = 262_144.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Price {
    /// The device takes as long to move so many bytes as to begin a request.
    bytes_like_a_request: f64,
}

impl Price {
    /// For a device whose own times are not known.
    pub fn of(class: DeviceClass) -> Self {
        let bytes_like_a_request = match class {
            DeviceClass::HardDisk => OF_A_HARD_DISK,
            _ => OF_FLASH,
        };
        Self { bytes_like_a_request }
    }

    /// From what a device with room takes for a small request, and for each byte of a large one. Caches can make either
    /// look far too cheap, so the result stays between those of the classes.
    pub fn measured(request_ns: f64, byte_ns: f64) -> Self {
        let bytes = request_ns / byte_ns.max(f64::MIN_POSITIVE);
        Self {
            bytes_like_a_request: bytes.clamp(OF_FLASH, OF_A_HARD_DISK),
        }
    }

    /// In units of one request without data.
    pub fn work(self, requests: f64, bytes: f64) -> f64 {
        requests + bytes / self.bytes_like_a_request
    }
}
