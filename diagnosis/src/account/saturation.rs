//! Whether a device can do no more, because it is full or because something behind it holds it to a fixed rate.

use blkheat_model::epoch::{self, DeviceClass, DriveCounter, DriveReading};
use blkheat_model::finding::{Ceiling, Unit};
use blkheat_model::units::Bytes;

use crate::classes::sound_ns;
use crate::host::Device;
use crate::past::Throughput;
use crate::relief::to_two_digits;
use crate::sample::{BULK_BYTES, Load, MUCH_MORE, are_alike, class_of, quantile};

/// A ceiling is flat when so many epochs in a row are within this share of it. No mechanism is that even.
pub const FLAT_EPOCHS: usize = 3;
const FLAT_WITHIN: f64 = 0.02;
/// Limits are round numbers. A rate that is so near to one is a cap already with two requests waiting.
const ROUND_WITHIN: f64 = 0.003;
const SHORT_QUEUE: f64 = 1.8;
/// No volume is sold with fewer requests a second.
const LEAST_RATE: f64 = 90.0;
/// A load that paces itself is flat too, but its requests are served at once. Volumes on SSDs are sold as taking about a
/// millisecond, so a request that takes twice that has waited as long as it was served.
const HELD_NS: f64 = 2e6;
/// The IOPS and the throughput that common volumes come with meet at about this size: 125 MiB/s over 3,000 IOPS.
const BOTH_LIMITS_MEET_BYTES: f64 = 43_690.0;
const OWN_COUNTERS: [DriveCounter; 4] = [
    DriveCounter::VolumeOverRequestsUs,
    DriveCounter::VolumeOverBytesUs,
    DriveCounter::InstanceOverRequestsUs,
    DriveCounter::InstanceOverBytesUs,
];
/// So many small requests at a device at once are a queue inside it, if each takes long.
const DEEP: f64 = 8.0;
/// A rise in latency that comes with a rise in load need not be as clear as one without.
const MARKED: f64 = 2.5;

/// What tells whether the limit is on IOPS or on throughput.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    /// The volume's own count of time over that limit is rising.
    Counter,
    /// The other rate varies.
    OnlyFlatRate,
    /// Both rates are flat, so it is a guess from the size of the requests.
    RequestSize,
}

#[derive(Clone, Debug)]
pub struct Cap {
    pub ceiling: Ceiling,
    pub basis: Basis,
    /// The rate from which it has fallen, as it does when a burst allowance runs out.
    pub burst: Option<f64>,
    /// Those of the volume's own counters of time over a limit that have any.
    pub own_counters: Vec<DriveReading>,
}

/// What shows that a device is full.
#[derive(Clone, Copy, Debug)]
pub enum Sign {
    /// Its load has risen from this, and its latency with it.
    Surge { usual: Load, usual_ns: f64 },
    /// Requests wait longer in the queue than at the device.
    Queue,
    /// It served as much at this lower depth.
    DepthBefore(f64),
    /// So many threads wait for a free slot, as they must without a scheduler.
    NoSlot(f64),
    /// Many requests are at it, and each takes longer than a healthy device of its class would.
    Deep,
}

/// It has a cap, a sign or both.
#[derive(Clone, Debug)]
pub struct Saturation {
    pub cap: Option<Cap>,
    pub sign: Option<Sign>,
    pub load: Load,
    pub depth: f64,
    pub busy_share: f64,
    pub queue_ns: f64,
    pub device_ns: f64,
}

fn rate_in(unit: Unit, load: Load) -> f64 {
    if unit == Unit::RequestsPerSecond {
        load.requests
    } else {
        load.bytes
    }
}

/// Limits are round numbers, so one that is all but reached is taken for the limit.
fn rounded(rate: f64, unit: Unit) -> u64 {
    let scale = if unit == Unit::RequestsPerSecond {
        1.0
    } else {
        Bytes::MIB.0 as f64
    };
    let steps = [to_two_digits(rate / scale), (rate / scale / 5.0).round() as u64 * 5];
    let round = steps
        .into_iter()
        .map(|steps| steps as f64 * scale)
        .find(|round| (round / rate - 1.0).abs() < 0.01);
    round.unwrap_or(rate).round() as u64
}

/// The rate of the epochs, if they all have the same. One request may fall on either side of an epoch's end.
fn flat_rate(device: &Device<'_>, epochs: &[Throughput], unit: Unit) -> Option<f64> {
    let rates = epochs.iter().map(|epoch| rate_in(unit, epoch.load));
    let middle = quantile(rates.clone(), 0.5)?;
    let slack = middle * (FLAT_WITHIN + 1.0 / device.now.requests as f64);
    let is_flat = rates.clone().all(|rate| (rate - middle).abs() <= slack);
    is_flat.then(|| rates.sum::<f64>() / epochs.len() as f64)
}

/// The limit that binds, and the rate at which it does.
fn binding_limit(
    device: &Device<'_>,
    epochs: &[Throughput],
    by_counter: Option<Unit>,
) -> Option<(Unit, f64, Basis)> {
    if let Some(unit) = by_counter {
        return Some((unit, flat_rate(device, epochs, unit)?, Basis::Counter));
    }
    let is_large = device.now.load.request_size() > BOTH_LIMITS_MEET_BYTES;
    let requests = flat_rate(device, epochs, Unit::RequestsPerSecond);
    match (requests, flat_rate(device, epochs, Unit::BytesPerSecond)) {
        (Some(_), Some(rate)) if is_large => Some((Unit::BytesPerSecond, rate, Basis::RequestSize)),
        (Some(rate), Some(_)) => Some((Unit::RequestsPerSecond, rate, Basis::RequestSize)),
        (Some(rate), None) => Some((Unit::RequestsPerSecond, rate, Basis::OnlyFlatRate)),
        (None, Some(rate)) => Some((Unit::BytesPerSecond, rate, Basis::OnlyFlatRate)),
        (None, None) => None,
    }
}

fn cap(device: &Device<'_>, device_ns: f64, with_room_ns: Option<f64>) -> Option<Cap> {
    let now = device.now;
    let may_be_virtual = matches!(now.class, DeviceClass::Virtual | DeviceClass::Unknown)
        && device.epoch.health.stack().members.is_empty();
    let by_counter = now.over_limit.or(device.past.over_limit());
    let are_held = device_ns
        >= with_room_ns
            .map_or(HELD_NS, |usual_ns| (MUCH_MORE * usual_ns).clamp(HELD_NS / 2.0, HELD_NS));
    if !may_be_virtual
        || !(now.is_always_busy() || now.depth() >= MUCH_MORE)
        || by_counter.is_none() && device_ns < HELD_NS / 2.0
    {
        return None;
    }
    let epochs: Vec<_> = device.past.window(now).collect();
    let latest = epochs.get(..FLAT_EPOCHS)?;
    let (unit, rate, basis) = binding_limit(device, latest, by_counter)?;
    let like = epochs.iter().filter(|epoch| {
        are_alike(epoch.load.request_size(), now.load.request_size())
            && are_alike(epoch.depth, now.depth())
    });
    let burst = like
        .map(|epoch| rate_in(unit, epoch.load))
        .reduce(f64::max)
        .filter(|&before| before >= 2.0 * rate);
    // With few requests at it, a device that takes a fixed time for each is just as even.
    let depth = latest.iter().map(|epoch| epoch.depth).fold(f64::INFINITY, f64::min);
    let is_round = unit == Unit::RequestsPerSecond
        && (to_two_digits(rate) as f64 / rate - 1.0).abs() < ROUND_WITHIN;
    let holds_a_queue =
        are_held && (depth >= MUCH_MORE || burst.is_some()) || is_round && depth >= SHORT_QUEUE;
    if !(holds_a_queue || by_counter.is_some())
        || unit == Unit::RequestsPerSecond && rate < LEAST_RATE
    {
        return None;
    }
    let counters = OWN_COUNTERS
        .into_iter()
        .filter_map(|counter| device.epoch.health.drive().get(counter));
    Some(Cap {
        ceiling: Ceiling { limit: rounded(rate, unit), unit },
        basis,
        burst,
        own_counters: counters.filter(|reading| reading.value > 0).collect(),
    })
}

fn surge(device: &Device<'_>, wait_ns: f64, usual_ns: f64) -> Option<Sign> {
    if wait_ns < MARKED * usual_ns {
        return None;
    }
    let usual = device.past.usual_peak(device.price)?;
    let has_risen = usual.requests >= 1.0
        && device.now.load.work(device.price) >= MUCH_MORE * usual.work(device.price);
    has_risen.then_some(Sign::Surge { usual, usual_ns })
}

fn threads_without_a_slot(device: &Device<'_>) -> f64 {
    let timed = device.queueing.waits.iter().filter(|wait| wait.basis == epoch::Basis::Requests);
    timed
        .map(|wait| wait.wait_ns.saturating_sub(wait.device_ns) as f64)
        .sum::<f64>()
        / 1e9
        / device.now.seconds
}

fn sign(device: &Device<'_>, device_ns: f64, class: usize) -> Option<Sign> {
    let now = device.now;
    let (direction, side) = (now.main_direction(), now.main_side());
    if now.is_always_busy()
        && side.queue_ns > 1.5 * device_ns
        && side.queue_ns / 1e9 * side.load.requests >= 1.0
    {
        return Some(Sign::Queue);
    }
    if let Some(usual) = device.past.baselines.under_load(now, direction, class)
        && now.is_always_busy()
        && device_ns >= MUCH_MORE * usual.usual_ns
        && now.depth() >= MUCH_MORE
    {
        return Some(Sign::DepthBefore(usual.usual_ns / 1e9 * now.load.requests));
    }
    // A device with few slots rests while the next thread is woken, so it need not look busy all the time.
    let threads = threads_without_a_slot(device);
    if threads >= 1.5 * now.depth().max(0.5) && now.discard_depth < now.depth() {
        return Some(Sign::NoSlot(threads));
    }
    let is_a_disk = device.epoch.health.setup.is_some() && device.is_a_disk();
    let is_deep =
        now.is_always_busy() && now.depth() >= DEEP && now.load.request_size() <= BULK_BYTES;
    (is_a_disk && is_deep && device_ns >= sound_ns(now.class, direction)).then_some(Sign::Deep)
}

impl Saturation {
    pub fn of(device: &Device<'_>) -> Option<Self> {
        let now = device.now;
        let (direction, side) = (now.main_direction(), now.main_side());
        let device_ns = side.device_ns?;
        if now.busy_share < 0.5 && now.depth() < MUCH_MORE {
            return None;
        }
        let class = class_of(now.totals[direction].requests, now.totals[direction].bytes);
        let with_room_ns = device.past.baselines.with_room(direction, class);
        let surge =
            with_room_ns.and_then(|usual_ns| surge(device, device_ns + side.queue_ns, usual_ns));
        let sign = if now.busy_share >= 0.5 {
            surge.or_else(|| sign(device, device_ns, class))
        } else {
            None
        };
        let cap = cap(device, device_ns, with_room_ns);
        (cap.is_some() || sign.is_some()).then_some(Self {
            cap,
            sign,
            load: now.load,
            depth: now.depth(),
            busy_share: now.busy_share,
            queue_ns: side.queue_ns,
            device_ns,
        })
    }
}
