//! Whether a device takes longer than it should, with no backlog to explain that.
//!
//! It is held against the best yardstick that there is: its peers in an array, the rest of itself, its class, or its
//! own baseline.

use std::sync::Arc;

use blkheat_model::epoch::{DeviceClass, Direction, Layout, Reason, Stage};

use super::region::{SlowRegion, slow_region};
use crate::classes::sound_ns;
use crate::host::{Device, Hardware, Host};
use crate::sample::{BULK_BYTES, CLASSES, MUCH_MORE, quantile};

/// Requests that are together at the device for less than this share of the time are too few to judge it by.
pub const LEAST_DEPTH: f64 = 0.03;
/// Below this, times differ for all sorts of reasons, such as a CPU that was asleep.
pub const LEAST_EXCESS_NS: f64 = 0.5e6;
/// A member that is given so many times more to do than a peer is slower for that reason.
const MOST_EXTRA_LOAD: f64 = 2.5;
/// The bounds of the classes allow for so many requests at once.
const LOW_DEPTH: f64 = 2.0;
/// A healthy disk with a volatile cache may take up to this long for a flush, however quick its writes are.
const LONG_FLUSH_NS: f64 = 20e6;
/// Without a baseline, a flush is slow if it also takes so many times as long as a write.
const WRITES_LIKE_A_SLOW_FLUSH: f64 = 25.0;

#[derive(Clone, Debug)]
pub struct SlowMember {
    pub member: Arc<str>,
    pub disk: Option<Hardware>,
    pub array: String,
    pub layout: Layout,
    pub direction: Direction,
    pub member_ns: f64,
    pub peers_ns: f64,
}

#[derive(Clone, Debug)]
pub struct SlowFlush {
    /// Of all the time that is waited on the device.
    pub share: f64,
    pub flush_ns: f64,
    /// What a flush is held against: a write, or a read if there are none.
    pub plain_direction: Direction,
    pub plain_ns: f64,
    /// Only if flushes have become much slower.
    pub usual_ns: Option<f64>,
    pub per_second: f64,
}

#[derive(Clone, Debug)]
pub struct SlowDevice {
    pub direction: Direction,
    pub device_ns: f64,
    pub depth: f64,
    pub class: DeviceClass,
    pub class_sign: Arc<str>,
    pub disk: Option<Hardware>,
    pub sound_ns: f64,
}

#[derive(Clone, Debug)]
pub struct Slower {
    pub direction: Direction,
    pub now_ns: f64,
    pub usual_ns: f64,
    /// A disk below it whose other users could not be seen.
    pub unwatched: Option<Arc<str>>,
    pub has_members: bool,
    pub disk: Option<Hardware>,
}

#[derive(Clone, Debug)]
pub enum Yardstick {
    Peers(SlowMember),
    Range(SlowRegion),
    Flushes(SlowFlush),
    Class(SlowDevice),
    Baseline(Slower),
}

#[derive(Clone, Debug)]
pub struct Slowdown {
    pub yardstick: Yardstick,
    /// Of all its requests in the epoch together.
    pub excess_ns: f64,
}

fn against_its_peers(host: &Host<'_>, device: &Device<'_>) -> Option<Slowdown> {
    // LVM's RAID keeps its own records in small volumes beside the images, and those are no peers.
    let is_data = |member: &Device<'_>| !member.label.contains("_rmeta_");
    let mut arrays = host
        .devices
        .iter()
        .filter(|array| array.epoch.health.stack().layout.has_peers());
    let (array, member) = arrays.find_map(|array| {
        let mut members = array.epoch.health.stack().members.iter();
        Some((
            array,
            members
                .find(|member| *member.name == *device.label || *member.disk == *device.label)?,
        ))
    })?;
    let is_a_peer = |peer: &&Device<'_>| {
        peer.position != device.position
            && is_data(peer)
            && device.now.work(device.price) <= MOST_EXTRA_LOAD * peer.now.work(device.price)
    };
    Direction::BOTH.into_iter().find_map(|direction| {
        let own = &device.now.sides[direction];
        let pairs: Vec<_> = host
            .members_of(array)
            .filter(is_a_peer)
            .filter_map(|peer| own.beside(&peer.now.sides[direction]))
            .collect();
        let peers_ns = quantile(pairs.iter().map(|(_, peer_ns)| *peer_ns), 0.49)?;
        let (member_ns, _) = pairs[0];
        (is_data(device) && member_ns >= MUCH_MORE * peers_ns && own.depth >= LEAST_DEPTH).then(
            || Slowdown {
                excess_ns: (member_ns - peers_ns) * own.timed as f64,
                yardstick: Yardstick::Peers(SlowMember {
                    member: member.name.clone(),
                    disk: host.hardware_of(device),
                    array: array.label.to_string(),
                    layout: array.epoch.health.stack().layout,
                    direction,
                    member_ns,
                    peers_ns,
                }),
            },
        )
    })
}

/// The time of all requests and flushes at a device, in the epoch.
fn all_ns(device: &Device<'_>) -> f64 {
    let flushes = device.epoch.health.flushes();
    device.now.depth() * device.now.seconds * 1e9
        + flushes.total_ns.saturating_sub(flushes.ns_in_writes) as f64
}

fn in_its_flushes(device: &Device<'_>) -> Option<Slowdown> {
    let (epoch, flush_ns) = (device.epoch, device.now.flush_ns?);
    let flushes = epoch.health.flushes();
    // Writes that carry a flush are among the slow ones, so the quicker writes are the measure.
    let write_ns = epoch.latencies.get(Stage::Device, Direction::Write).quantile(0.2);
    let plain_ns = write_ns.or(device.now.sides.read.device_ns)?;
    let share = (flushes.total_ns as f64 / all_ns(device)).min(1.0);
    let usual_ns = device
        .past
        .baselines
        .flush_ns()
        .filter(|usual_ns| flush_ns >= MUCH_MORE * usual_ns);
    let is_slow = flush_ns
        >= plain_ns
            * if usual_ns.is_some() {
                MUCH_MORE
            } else {
                WRITES_LIKE_A_SLOW_FLUSH
            };
    // A flush that has to empty the cache of a stream is that stream's doing.
    let is_after_a_stream = device.now.sides.write.load.bytes * flush_ns / 1e9 > 16.0 * BULK_BYTES;
    (is_slow && share >= 0.5 && flush_ns >= LONG_FLUSH_NS && !is_after_a_stream).then(|| Slowdown {
        excess_ns: flushes.total_ns as f64 * (1.0 - usual_ns.unwrap_or(plain_ns) / flush_ns),
        yardstick: Yardstick::Flushes(SlowFlush {
            share,
            flush_ns,
            plain_direction: if write_ns.is_some() {
                Direction::Write
            } else {
                Direction::Read
            },
            plain_ns,
            usual_ns,
            per_second: epoch.observed.rate(flushes.times.count()),
        }),
    })
}

/// Only a whole disk knows all of its load.
fn against_its_class(host: &Host<'_>, device: &Device<'_>) -> Option<Slowdown> {
    let (now, setup) = (device.now, device.epoch.health.setup.as_ref()?);
    let has_bulk = now.sides.iter().any(|side| side.load.request_size() > BULK_BYTES);
    if setup.is_partition
        || !device.is_a_disk()
        || now.is_held_up_by_commands()
        || has_bulk
        || host.shares_its_disks(device)
    {
        return None;
    }
    let depth = now.depth() / now.busy_share.max(1e-9);
    Direction::BOTH.into_iter().find_map(|direction| {
        let (side, sound_ns) = (&now.sides[direction], sound_ns(setup.class, direction));
        let device_ns = side.device_ns.or(side.any_mean_ns())?;
        (device_ns >= MUCH_MORE * sound_ns * (depth / LOW_DEPTH).max(1.0)
            && side.depth >= LEAST_DEPTH)
            .then(|| Slowdown {
                excess_ns: (device_ns - sound_ns) * side.timed as f64,
                yardstick: Yardstick::Class(SlowDevice {
                    direction,
                    device_ns,
                    depth,
                    class: setup.class,
                    disk: host.hardware_of(device),
                    class_sign: setup.class_sign.clone(),
                    sound_ns,
                }),
            })
    })
}

fn against_its_baseline(
    host: &Host<'_>,
    device: &Device<'_>,
    direction: Direction,
) -> Option<Slowdown> {
    let (now, side) = (device.now, &device.now.sides[direction]);
    let class = (0..CLASSES).max_by_key(|&class| side.classes[class].timed)?;
    let (now_ns, usual) =
        (side.time_of(class)?, device.past.baselines.under_load(now, direction, class)?);
    // A device that had no rest even then is slower only because more requests wait in it.
    let is_only_deeper = !usual.has_served_more && usual.usual_ns / 1e9 * now.load.requests >= 0.75;
    // A burst waits for itself, and a device's cache hides large requests only for a while.
    let is_a_burst = !now.has_room()
        && (!now.is_always_busy()
            || now.sides.iter().any(|side| side.load.request_size() > BULK_BYTES));
    let is_slower = now_ns >= MUCH_MORE * usual.usual_ns
        && now_ns >= LEAST_EXCESS_NS
        && side.depth >= LEAST_DEPTH;
    let is_explained = || {
        is_only_deeper
            || is_a_burst
            || now.discard_depth >= 0.25 * side.depth
            || host.shares_its_disks(device)
    };
    (is_slower && !is_explained()).then(|| Slowdown {
        excess_ns: side.depth * now.seconds * 1e9 * (1.0 - usual.usual_ns / now_ns),
        yardstick: Yardstick::Baseline(Slower {
            direction,
            now_ns,
            usual_ns: usual.usual_ns,
            unwatched: host.unwatched_below(device),
            disk: host.hardware_of(device),
            has_members: !device.epoch.health.stack().members.is_empty(),
        }),
    })
}

impl Slowdown {
    pub fn of(host: &Host<'_>, device: &Device<'_>) -> Option<Self> {
        if let Some(member) = against_its_peers(host, device) {
            return Some(member);
        }
        let whole =
            in_its_flushes(device).or_else(|| against_its_class(host, device)).or_else(|| {
                Direction::BOTH
                    .into_iter()
                    .find_map(|direction| against_its_baseline(host, device, direction))
            });
        // A few stray requests that lie side by side must not hide that the whole device is slow.
        let explains_most = |range: &Self| {
            whole.as_ref().is_none_or(|whole| range.excess_ns >= whole.excess_ns / 2.0)
        };
        slow_region(host, device).filter(explains_most).or(whole)
    }

    /// What each slow request loses, where only some of the device's requests are slow.
    pub fn loss_of_some_ns(&self) -> Option<f64> {
        match &self.yardstick {
            Yardstick::Peers(member) => Some(member.member_ns - member.peers_ns),
            Yardstick::Range(range) => Some(range.inside_ns - range.outside_ns),
            Yardstick::Flushes(_) | Yardstick::Class(_) | Yardstick::Baseline(_) => None,
        }
    }
}

/// The slow device at or below one, and the share of a wait that is its doing. A slow member is slow all the way down,
/// and anything else is slow all the way up.
pub fn share_of<'a>(
    host: &'a Host<'a>,
    device: &'a Device<'a>,
    reason: Reason,
) -> Option<(&'a Device<'a>, f64)> {
    let slow = || {
        host.at_or_below(device)
            .rev()
            .filter_map(|layer| Some((layer, layer.slowdown.as_ref()?)))
    };
    let member = slow().find(|(_, slowdown)| matches!(slowdown.yardstick, Yardstick::Peers(_)));
    let (layer, slowdown) = member.or_else(|| slow().next())?;
    let direction = match &slowdown.yardstick {
        Yardstick::Flushes(_) => Some(Direction::Write),
        Yardstick::Range(SlowRegion { direction, .. })
        | Yardstick::Baseline(Slower { direction, .. }) => Some(*direction),
        Yardstick::Peers(_) | Yardstick::Class(_) => None,
    };
    if direction.is_some_and(|slow| {
        slow != super::own_work::direction_of(reason) && layer.now.depth() < 0.5
    }) {
        return None;
    }
    let all_ns = if layer.position == device.position {
        all_ns(layer)
    } else {
        host.bottom_of(device).map(all_ns).sum()
    };
    Some((layer, (slowdown.excess_ns / all_ns.max(1.0)).min(1.0)))
}
