//! What one request or fsync takes on its device when that has room.

use blkheat_model::epoch::{ActorWait, Basis, Direction, Reason};

use super::User;
use crate::classes::sound_ns;
use crate::host::Host;
use crate::sample::{FIRST_BULK_CLASS, class_of};

/// Even the quickest requests have queued if they take this long, except on a hard disk. That serves one request at a
/// time, so there the load tells just as well.
const LONG_AT_ANY_DEVICE_NS: f64 = 10e6;
/// An fsync waits for its data, for the journal and for a commit record, and for a flush around that.
const WRITES_IN_A_SYNC: f64 = 3.0;
const FLUSHES_IN_A_SYNC: f64 = 2.0;

#[derive(Clone, Copy)]
pub enum Alone {
    Baseline(f64),
    /// From the quickest like requests of the window.
    Quickest(f64),
    /// Nothing was seen with room, so only its share of the device's work can tell.
    Unknown,
}

fn of_a_request(
    host: &Host<'_>,
    user: User<'_>,
    direction: Direction,
    count: u64,
    bytes: u64,
) -> Alone {
    let device = user.device;
    let class = class_of(count, bytes);
    if let Some(usual_ns) = device.past.baselines.with_room(direction, class) {
        return Alone::Baseline(usual_ns);
    }
    let is_capped = |&position: &usize| {
        host.devices[position]
            .saturation
            .as_ref()
            .is_some_and(|full| full.cap.is_some())
    };
    let long_ns = sound_ns(device.now.class, direction).min(LONG_AT_ANY_DEVICE_NS);
    match device.past.quickest_ns(device.now, direction) {
        Some(quick_ns)
            if quick_ns < long_ns
                && !device.below.iter().chain([&device.position]).any(is_capped) =>
        {
            let size = if class >= FIRST_BULK_CLASS {
                device.price.work(1.0, (bytes / count.max(1)) as f64)
            } else {
                1.0
            };
            Alone::Quickest(quick_ns * size)
        }
        _ => Alone::Unknown,
    }
}

fn of_a_sync(host: &Host<'_>, user: User<'_>) -> Alone {
    let device = user.device;
    if let Some(usual_ns) = device.past.baselines.sync_ns(user.actor()) {
        return Alone::Baseline(usual_ns);
    }
    let flush_ns = device
        .past
        .window(device.now)
        .filter_map(|epoch| epoch.flush_ns)
        .reduce(f64::min);
    let flush_ns = flush_ns.unwrap_or(0.0).min(LONG_AT_ANY_DEVICE_NS);
    match of_a_request(host, user, Direction::Write, 1, 0) {
        Alone::Baseline(write_ns) | Alone::Quickest(write_ns) => {
            Alone::Quickest(WRITES_IN_A_SYNC * write_ns + FLUSHES_IN_A_SYNC * flush_ns)
        }
        Alone::Unknown => Alone::Unknown,
    }
}

pub fn direction_of(reason: Reason) -> Direction {
    match reason {
        Reason::Read | Reason::Fault | Reason::Metadata | Reason::Swap => Direction::Read,
        _ => Direction::Write,
    }
}

pub fn alone(host: &Host<'_>, user: User<'_>, wait: &ActorWait) -> Alone {
    match wait.basis {
        Basis::Requests if wait.reason != Reason::Device => {
            of_a_request(host, user, direction_of(wait.reason), wait.count, wait.bytes)
        }
        Basis::Calls => of_a_sync(host, user),
        Basis::Requests | Basis::Samples => Alone::Unknown,
    }
}
