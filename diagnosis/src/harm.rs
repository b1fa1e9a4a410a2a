//! Decides who is harmed, from the account and from nothing else.
//!
//! Harm is a light actor losing much of its time to something other than its own work, or one wait that hangs. A bulk
//! job that waits for itself or for its equals is not harmed.

use std::collections::BTreeMap;

use blkheat_model::epoch::{Reason, Wait};

use crate::account::{Cause, Entry, Limit, Slowdown, User};
use crate::host::{Device, Host};
use crate::sample::BULK_BYTES;

/// A program notices losing this share of one thread's time.
const NOTICEABLE_SHARE: f64 = 0.05;
/// Any cache that is smaller than its data drops pages that are read again, so that counts only from this share on.
const THRASHING_SHARE: f64 = 0.25;
/// A rise of microseconds in each request is no harm, however many there are.
const LEAST_LOSS_NS: f64 = 1e6;
/// The same where nothing is known to cause it, and for a sampled wait, of which only the longest is known.
const LEAST_UNEXPLAINED_NS: f64 = 10e6;
const LEAST_SAMPLED_NS: u64 = 20_000_000;
/// A wait that takes so long hangs, whatever it is for.
pub const HANG_NS: u64 = 2_000_000_000;
/// An actor that does so many times another's work is the heavier. Below that they are rivals.
const HEAVIER: f64 = 2.0;
/// Whoever does less than this share of what its device has just done in a second holds nobody up.
const LEAST_OF_THE_PEAK: f64 = 0.05;
/// A lock's holder that waits for storage less of the time than this keeps it for some other reason.
const HOLDERS_LEAST_WAITING: f64 = 0.25;

/// What some time is lost to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ground {
    /// Heavier actors.
    Crowding,
    Limit(Limit),
    Holder,
    /// The position of that device.
    Device(usize),
    Unexplained,
}

fn work_of_job(user: User<'_>) -> f64 {
    User::all_of(user.device)
        .filter(|other| other.actor().has_the_job_of(user.actor()))
        .map(User::work)
        .sum::<f64>()
        .max(user.work())
}

/// Processes of one name are compared one by one, and those of different names also all together.
fn outweighs(other: User<'_>, waiter: User<'_>) -> bool {
    let each = |user: User<'_>| user.work() / user.load.processes.max(1) as f64;
    if work_of_job(other) < LEAST_OF_THE_PEAK * other.device.peak_work() {
        return false;
    }
    if other.actor().has_the_job_of(waiter.actor()) {
        return each(other) >= HEAVIER * each(waiter);
    }
    each(other) >= HEAVIER * each(waiter) || work_of_job(other) >= HEAVIER * work_of_job(waiter)
}

/// It streams data, or it waits for an fsync of much.
fn is_bulk(entry: &Entry<'_>) -> bool {
    let is_the_load =
        || entry.user.is_some_and(|user| user.work() * HEAVIER > user.device.all_work());
    match entry.reason {
        Reason::Device => true,
        // It asks for everybody's data to be written.
        _ if entry.actor.process.as_deref() == Some("sync") => true,
        Reason::Read | Reason::Direct if entry.count > 0.0 => {
            entry.bytes > BULK_BYTES * entry.count
        }
        Reason::Metadata | Reason::Swap => false,
        _ => is_the_load(),
    }
}

/// The heavier writers through the page cache, who make a light one pause at the dirty limit.
pub fn dirtiers<'a>(entry: &Entry<'a>) -> impl Iterator<Item = User<'a>> {
    let others = entry
        .user
        .into_iter()
        .flat_map(|own| User::all_of(own.device).map(move |other| (own, other)));
    let heavier = others.filter(|(own, other)| {
        other.load.buffered_bytes as f64 > HEAVIER * own.load.buffered_bytes as f64
    });
    heavier
        .filter(|(_, other)| other.work() * HEAVIER * HEAVIER > other.device.all_work())
        .map(|(_, other)| other)
}

/// A lock matters only if its holder waits for storage. Many programs wait for one on purpose, as an idle Postfix does.
fn holder_waits_for_storage(host: &Host<'_>, wait: &Wait) -> bool {
    let Some(holder) = &wait.holder else {
        return false;
    };
    let own = || {
        host.lately.waits().filter(|wait| {
            wait.program.process == holder.process && wait.reason.is_surely_storage()
        })
    };
    let threads = own().map(|wait| host.lately.span().rate(wait.wait_ns) / 1e9).sum::<f64>();
    // Samples are known by name only, so its requests must show that it is no namesake who waits. One that hangs makes none.
    let mut processes = host.active().flat_map(|device| &device.epoch.processes);
    let is_at_work = processes.any(|process| process.pid == holder.pid)
        || own().any(|wait| wait.longest_ns >= HANG_NS);
    threads >= HOLDERS_LEAST_WAITING && is_at_work
}

/// Whether a full device holds up small requests for data. A stream or a walk just runs as fast as it can.
fn lacks_capacity(host: &Host<'_>, entry: &Entry<'_>) -> bool {
    let is_full = |device: &Device<'_>| device.saturation.is_some() && !device.now.is_streaming();
    matches!(entry.reason, Reason::Read | Reason::Direct)
        && !is_bulk(entry)
        && entry.device.is_some_and(|device| host.at_or_below(device).any(is_full))
}

/// `None` for time that is no loss.
pub fn ground_of(host: &Host<'_>, entry: &Entry<'_>, cause: Cause<'_>) -> Option<Ground> {
    let hangs = entry.longest_ns >= HANG_NS;
    let (ground, is_a_loss) = match (cause, entry.sampled) {
        (Cause::Own, _) => return None,
        (Cause::Actor(other), _)
            if !is_bulk(entry) && entry.user.is_some_and(|own| outweighs(other, own)) =>
        {
            (Ground::Crowding, true)
        }
        (Cause::Actor(_) | Cause::Limit(Limit::Capacity), _) => {
            (Ground::Limit(Limit::Capacity), lacks_capacity(host, entry))
        }
        (Cause::Limit(Limit::Dirty), _) => {
            (Ground::Limit(Limit::Dirty), dirtiers(entry).next().is_some())
        }
        (Cause::Limit(Limit::Memory), Some(_)) => (Ground::Holder, hangs),
        (Cause::Limit(limit), _) => (Ground::Limit(limit), entry.device.is_some() || hangs),
        (Cause::Holder, Some(wait)) if wait.reason == Reason::Lock => {
            (Ground::Holder, hangs && holder_waits_for_storage(host, wait))
        }
        (Cause::Holder, _) => (Ground::Holder, hangs),
        (Cause::Device(device), _) => (Ground::Device(device.position), true),
        // While its device works, a long sleep of some other sort is most likely a long piece of work.
        (Cause::Unexplained, Some(_)) => (
            Ground::Unexplained,
            hangs && entry.device.is_none_or(|device| device.now.requests == 0),
        ),
        (Cause::Unexplained, None) => (Ground::Unexplained, true),
    };
    is_a_loss.then_some(ground)
}

/// What an entry has lost most to, and all that it has lost.
pub fn loss_of(host: &Host<'_>, entry: &Entry<'_>) -> Option<(Ground, f64)> {
    let mut losses = BTreeMap::<Ground, f64>::new();
    for &(cause, part_ns) in &entry.parts {
        if let Some(ground) = ground_of(host, entry, cause) {
            *losses.entry(ground).or_default() += part_ns;
        }
    }
    let (&most, _) = losses.iter().max_by(|left, right| left.1.total_cmp(right.1))?;
    Some((most, losses.values().sum()))
}

/// Whether the processes of one job are harmed in their waits of one sort.
pub fn is_harm(
    host: &Host<'_>,
    ground: Ground,
    losses: &[(&Entry<'_>, f64)],
    seconds: f64,
) -> bool {
    let lost_ns: f64 = losses.iter().map(|(_, lost_ns)| lost_ns).sum();
    let wait_ns: f64 = losses.iter().map(|(entry, _)| entry.wait_ns()).sum();
    let count: f64 = losses.iter().map(|(entry, _)| entry.count).sum();
    let longest_ns = losses.iter().map(|(entry, _)| entry.longest_ns).max().unwrap_or(0);
    let least_share = if ground == Ground::Limit(Limit::Memory) {
        THRASHING_SHARE
    } else {
        NOTICEABLE_SHARE
    };
    let is_noticeable = lost_ns >= least_share * seconds * 1e9 || longest_ns >= HANG_NS;
    // A slow range or member ruins the tail of the latencies, however little it moves their mean.
    if let Ground::Device(position) = ground
        && let Some(loss_ns) =
            host.devices[position].slowdown.as_ref().and_then(Slowdown::loss_of_some_ns)
    {
        return is_noticeable && loss_ns >= LEAST_LOSS_NS;
    }
    let least_ns = match ground {
        // These make requests that should not be there at all.
        Ground::Limit(Limit::IoMax | Limit::Memory | Limit::Swap | Limit::Readahead) => 0.0,
        Ground::Device(position) if host.devices[position].slowdown.is_none() => {
            LEAST_UNEXPLAINED_NS
        }
        Ground::Unexplained => LEAST_UNEXPLAINED_NS,
        _ => LEAST_LOSS_NS,
    };
    let is_long = if count > 0.0 {
        lost_ns >= least_ns * count
    } else {
        least_ns == 0.0 || longest_ns >= LEAST_SAMPLED_NS
    };
    is_long && lost_ns >= wait_ns / 2.0 && is_noticeable
}
