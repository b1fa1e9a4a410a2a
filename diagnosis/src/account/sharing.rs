//! Divides one actor's waits of one sort among their causes.
//!
//! A device that is slower than it should be takes its share first. Of the rest, the actor's own work is what its
//! requests take with room, or its share of what the device served meanwhile if that is more. The others divide what
//! is left by what was served for them.

use blkheat_model::epoch::{ActorWait, Basis, Reason};

use super::meanwhile::{Meanwhile, meanwhile};
use super::own_work::{Alone, alone, direction_of};
use super::{Cause, Entry, Limit, User, limits, slowdown};
use crate::classes::sound_ns;
use crate::host::Host;
use crate::sample::MUCH_MORE;

/// The part of a wait that is far more than the work served during it can have taken.
fn without_a_backlog(
    host: &Host<'_>,
    user: User<'_>,
    wait: &ActorWait,
    wait_ns: f64,
    alone: Alone,
    served: &Meanwhile<'_>,
) -> f64 {
    let device = user.device;
    let direction = direction_of(wait.reason);
    let healthy_ns = sound_ns(device.now.class, direction);
    let mut each_ns = healthy_ns.min(MUCH_MORE * 1e9 / device.peak_work());
    let mut tolerated_ns = healthy_ns;
    if let (Basis::Calls, Alone::Baseline(sync_ns)) = (wait.basis, alone)
        && let Some(write_ns) = device.past.baselines.with_room(direction, 0)
        && served.of_others() < served.own
        && device.now.has_room()
    {
        each_ns = each_ns.min(MUCH_MORE * write_ns);
        tolerated_ns = tolerated_ns.min(sync_ns);
    }
    // A hang is not the doing of whoever happens to work meanwhile, unless there is a queue or a journal between them.
    let has_a_queue = device.below.iter().chain([&device.position]).any(|&position| {
        host.devices[position].now.is_always_busy() && host.devices[position].is_a_disk()
    });
    let is_in_the_way = |other: &User<'_>| {
        wait.basis != Basis::Samples
            || has_a_queue
            || other.load.buffered_bytes > 0 && other.device.position == device.position
    };
    let in_the_way: f64 = served
        .others
        .iter()
        .filter(|(other, _)| is_in_the_way(other))
        .map(|(_, work)| work)
        .sum();
    let explained_ns = (served.own.max(served.own_below) + in_the_way) * each_ns;
    let is_too_long = match wait.basis {
        // One discard can be of half a disk.
        _ if wait.reason == Reason::Device => false,
        Basis::Samples => wait.longest_ns > ActorWait::TIMED_UP_TO_NS,
        Basis::Requests | Basis::Calls => wait_ns > MUCH_MORE * tolerated_ns * wait.count as f64,
    };
    if is_too_long {
        (wait_ns - explained_ns).max(0.0)
    } else {
        0.0
    }
}

/// Where fsyncs are not timed, their writes tell how they fare, and samples how much time they take. Returns how many
/// times its own time a row stands for, or nothing if another row stands for it.
fn scale_of(user: User<'_>, wait: &ActorWait) -> Option<f64> {
    let syncs = |basis| {
        user.waits().find(|other| {
            other.reason == Reason::Sync
                && other.basis == basis
                && other.longest_ns <= ActorWait::TIMED_UP_TO_NS
        })
    };
    match (syncs(Basis::Requests), syncs(Basis::Samples)) {
        (Some(writes), Some(sampled)) if std::ptr::eq(writes, wait) => {
            Some((sampled.wait_ns as f64 / writes.wait_ns.max(1) as f64).max(1.0))
        }
        (Some(_), Some(sampled)) if std::ptr::eq(sampled, wait) => None,
        _ => Some(1.0),
    }
}

fn parts_of<'a>(
    host: &'a Host<'a>,
    user: User<'a>,
    wait: &'a ActorWait,
    mut served: Meanwhile<'a>,
) -> Vec<(Cause<'a>, f64)> {
    let device = user.device;
    let mut left_ns = wait.wait_ns as f64;
    let mut parts = Vec::new();
    let alone = alone(host, user, wait);

    // A slice is far longer than a quick request, so it hardly sees a wait's own.
    let own_requests = device.price.work(wait.count as f64, wait.bytes as f64);
    served.own = served.own.max(own_requests);

    if let Some((slow, share)) = slowdown::share_of(host, device, wait.reason) {
        let at_most_ns = match alone {
            Alone::Baseline(each_ns) => (left_ns - each_ns * wait.count as f64).max(0.0),
            _ => left_ns,
        };
        let slow_ns = (left_ns * share).min(at_most_ns);
        parts.push((Cause::Device(slow), slow_ns));
        left_ns -= slow_ns;
    } else {
        let idle_ns = without_a_backlog(host, user, wait, left_ns, alone, &served);
        let cause = if wait.basis == Basis::Requests {
            Cause::Device(device)
        } else {
            Cause::Unexplained
        };
        parts.push((cause, idle_ns));
        left_ns -= idle_ns;
    }

    let others = served.of_others();
    let each_unit_ns = left_ns / (served.own + others).max(f64::MIN_POSITIVE);
    let alone_ns = match alone {
        Alone::Baseline(each_ns) | Alone::Quickest(each_ns) => {
            (each_ns * wait.count as f64).min(left_ns)
        }
        Alone::Unknown if wait.basis == Basis::Requests => each_unit_ns * own_requests,
        Alone::Unknown => left_ns - each_unit_ns * others,
    };
    let own_ns = alone_ns.max(left_ns - each_unit_ns * others);
    for (other, work) in served.others {
        parts.push((Cause::Actor(other), (left_ns - own_ns) * work / others));
    }
    // An fsync waits for all its data at once, which is its own work however deep a queue that makes.
    let is_full = wait.basis == Basis::Requests
        && host.at_or_below(device).any(|layer| layer.saturation.is_some());
    let queued_ns = if is_full { own_ns - alone_ns } else { 0.0 };
    let needless = limits::needless_share(host, user, wait.reason);
    let kept = 1.0 - needless.map_or(0.0, |(_, share)| share);
    parts.extend(needless.map(|(limit, share)| (Cause::Limit(limit), own_ns * share)));
    parts.push((Cause::Limit(Limit::Capacity), queued_ns * kept));
    parts.push((Cause::Own, (own_ns - queued_ns) * kept));
    parts
}

pub fn share_out<'a>(host: &'a Host<'a>, user: User<'a>, wait: &'a ActorWait) -> Option<Entry<'a>> {
    let scale = scale_of(user, wait)?;
    let served = meanwhile(host, user, wait);
    let seconds = user.device.now.seconds.max(wait.wait_ns as f64 / 1e9);
    let user = User {
        work_meanwhile: served.own.max(served.own_below) / seconds,
        ..user
    };
    let mut parts = match limits::limit_of(host, user, wait) {
        Some((limit, wait_ns)) => vec![(Cause::Limit(limit), wait_ns)],
        None => parts_of(host, user, wait, served),
    };
    parts.retain_mut(|(_, part_ns)| {
        *part_ns *= scale;
        *part_ns >= 0.5
    });
    (!parts.is_empty()).then(|| Entry {
        actor: user.actor().clone(),
        device: Some(user.device),
        user: Some(user),
        sampled: None,
        reason: wait.reason,
        basis: wait.basis,
        count: wait.count as f64 * scale,
        bytes: wait.bytes as f64 * scale,
        longest_ns: wait.longest_ns,
        parts,
    })
}
