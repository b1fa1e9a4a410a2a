//! Which finding explains which.

use blkheat_model::epoch::DeviceKey;

use super::finding::{Finding, Kind, Severity};
use super::stack::Moment;

/// The cause of `effect` among `candidates`, then the cause of that, and so on. Each has its device.
pub fn chain<'a>(
    host: &Moment<'_>,
    candidates: &'a [(DeviceKey, Finding)],
    effect: (&DeviceKey, &Finding),
) -> Vec<(&'a DeviceKey, Kind)> {
    let cause_of = |effect: (&DeviceKey, &Finding)| {
        candidates
            .iter()
            .find(|(device, cause)| explains(host, (device, cause), effect))
    };
    let causes =
        std::iter::successors(cause_of(effect), |(device, cause)| cause_of((device, cause)));
    // The bounds stop two that explain each other.
    causes
        .map(|(device, cause)| (device, cause.kind))
        .take_while(|&cause| cause != (effect.0, effect.1.kind))
        .take(Kind::ALL.len())
        .collect()
}

/// Whether `effect`, on one device, follows from `cause`, on the same or another.
fn explains(
    host: &Moment<'_>,
    (cause_device, cause): (&DeviceKey, &Finding),
    (device, effect): (&DeviceKey, &Finding),
) -> bool {
    use Kind::*;
    let is_mere_slowness = matches!(effect.kind, Slower | Saturated);
    let is_about_speed = !matches!(effect.kind, Errors | Stall | Throttled | Resync | Swap);
    // A note cannot account for real trouble.
    if cause.severity == Severity::Note && effect.is_trouble() && cause.kind != effect.kind {
        return false;
    }
    if cause_device == device {
        return cause.kind < effect.kind
            && match cause.kind {
                Stall | Resync => is_about_speed,
                Swap | Neighbour => effect.kind >= Neighbour,
                // A tenant that is held back does not make its device slow.
                Throttled => false,
                _ => is_mere_slowness,
            };
    }
    let device = &*device.label;
    let cause_device = &*cause_device.label;
    if host.lies_on(device, cause_device) {
        return cause.kind == effect.kind
            || match cause.kind {
                Stall | Resync | SlowMember => is_about_speed,
                Swap | Neighbour => effect.kind >= Neighbour,
                _ => is_mere_slowness || effect.kind == SlowRegion,
            };
    }
    // The disks of an array all get the same load, so one of them tells its story.
    if cause.kind == effect.kind
        && matches!(cause.kind, Neighbour | Surge | Swap)
        && cause_device < device
    {
        let arrays = [cause_device, device]
            .map(|name| host.peers_of(name).map(|peers| peers.array.device.label()));
        return cause.tenant == effect.tenant && arrays[0].is_some() && arrays[0] == arrays[1];
    }
    // An array's own work weighs on the disks below it, and a slow member is slow all the way down.
    host.lies_on(cause_device, device)
        && match cause.kind {
            Resync => is_about_speed && effect.kind != SlowMember,
            SlowMember => is_mere_slowness,
            _ => false,
        }
}
