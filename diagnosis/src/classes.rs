//! What can be expected of each class of device, where there is no baseline and no peer to go by.

use blkheat_model::epoch::{DeviceClass, Direction};

/// The time that the slowest sound device of a class takes for one small request, with nothing else to do.
pub fn sound_ns(class: DeviceClass, direction: Direction) -> f64 {
    let read_ms = match class {
        DeviceClass::Nvme => 2.0,
        DeviceClass::Ssd => 4.0,
        DeviceClass::Virtual => 10.0,
        DeviceClass::HardDisk | DeviceClass::Unknown => 30.0,
    };
    // A write may have to reach the medium, or a second copy.
    match direction {
        Direction::Read => read_ms * 1e6,
        Direction::Write => read_ms * 4e6,
    }
}
