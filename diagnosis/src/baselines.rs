//! What a device's requests and its programs' fsyncs take when nothing is wrong.
//!
//! Each figure is kept by the second, by the minute and by the hour, and the quickest of those counts. So a decline that
//! is too slow to show from one minute to the next still shows against the hours or the days before.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use blkheat_model::epoch::{Actor, Basis, Direction, Queueing};
use blkheat_model::price::Price;
use serde::{Deserialize, Serialize};

use crate::sample::{CLASSES, STREAMING_BYTES, Sample, quantile};

/// How many values each scale keeps: a minute of seconds, an hour of minutes, and a week of hours.
const KEPT: [usize; 3] = [60, 60, 168];
/// So many of one scale's steps make one of the next.
const STEPS: f32 = 60.0;
/// A scale says nothing from fewer values.
const LEAST_VALUES: usize = 2;
/// A trouble that lasts, or that is too mild to be found, spoils the slower part of the values.
const QUANTILE: f64 = 0.25;
const MOST_PROGRAMS: usize = 32;
/// Loads within so many doublings are comparable.
const NEAR_LOADS: u8 = 3;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Scale {
    values: VecDeque<f32>,
    /// How much it has taken in since it last handed a value on.
    steps: f32,
    usual: Option<f32>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Baseline([Scale; 3]);

impl Baseline {
    fn push(&mut self, mut value: f64, seconds: f64) {
        let mut steps = seconds as f32;
        for (scale, kept) in self.0.iter_mut().zip(KEPT) {
            scale.values.push_front(value as f32);
            scale.values.truncate(kept);
            let values = scale.values.iter().map(|&value| value.into());
            if scale.values.len() >= LEAST_VALUES {
                scale.usual = quantile(values.clone(), QUANTILE).map(|usual| usual as f32);
            }
            scale.steps += steps;
            if scale.steps < STEPS {
                return;
            }
            let latest = (STEPS / steps).ceil() as usize;
            value = quantile(values.take(latest), 0.5).unwrap_or(value);
            steps = std::mem::take(&mut scale.steps) / STEPS;
        }
    }

    fn usual(&self) -> Option<f64> {
        self.0.iter().filter_map(|scale| scale.usual).reduce(f32::min).map(f64::from)
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Key {
    /// `load` is the logarithm of the work that the device did in a second.
    Request {
        is_write: bool,
        class: usize,
        is_sequential: bool,
        load: u8,
        has_room: bool,
    },
    /// Of a stream.
    Byte,
    Flush,
    Sync {
        tenant: Arc<str>,
        process: Option<Arc<str>>,
    },
}

impl Key {
    fn request(now: &Sample, direction: Direction, class: usize, load: u8, has_room: bool) -> Self {
        Self::Request {
            is_write: direction == Direction::Write,
            class,
            is_sequential: now.is_sequential,
            load,
            has_room,
        }
    }

    fn sync(actor: &Actor) -> Self {
        Self::Sync {
            tenant: actor.tenant.clone(),
            process: actor.process.clone(),
        }
    }
}

/// The price is the class's, so that a key means the same whatever is measured later.
fn load_of(now: &Sample, factor: f64) -> u8 {
    (now.work(Price::of(now.class)) * factor).max(1.0).log2() as u8
}

/// What like requests took under at least the present load.
pub struct UnderLoad {
    pub usual_ns: f64,
    /// Whether the device served clearly more then.
    pub has_served_more: bool,
}

/// Those of one device.
#[derive(Clone, Default)]
pub struct Baselines(BTreeMap<Key, Baseline>);

impl Baselines {
    fn note(&mut self, key: Key, value: f64, now: &Sample) {
        self.0.entry(key).or_default().push(value, now.seconds);
    }

    /// Takes an epoch in which nobody was harmed.
    pub fn learn(&mut self, now: &Sample, queueing: &Queueing) {
        let has_room = now.has_room();
        for direction in Direction::BOTH {
            for class in 0..CLASSES {
                if let Some(time_ns) = now.sides[direction].time_of(class) {
                    self.note(
                        Key::request(now, direction, class, load_of(now, 1.0), has_room),
                        time_ns,
                        now,
                    );
                }
            }
        }
        if let Some(flush_ns) = now.flush_ns {
            self.note(Key::Flush, flush_ns, now);
        }
        if has_room && now.load.request_size() >= STREAMING_BYTES {
            self.note(Key::Byte, now.depth() * 1e9 / now.load.bytes, now);
        }
        if !now.is_always_busy() || has_room {
            self.learn_syncs(now, queueing);
        }
    }

    fn learn_syncs(&mut self, now: &Sample, queueing: &Queueing) {
        let mut sums = BTreeMap::<Key, (f64, f64)>::new();
        for wait in queueing
            .waits
            .iter()
            .filter(|wait| wait.basis == Basis::Calls && wait.count > 0)
        {
            if let Some(load) = queueing.actors.get(wait.actor) {
                let (total_ns, count) = sums.entry(Key::sync(&load.actor)).or_default();
                *total_ns += wait.wait_ns as f64;
                *count += wait.count as f64;
            }
        }
        for (key, (total_ns, count)) in sums {
            if !self.0.contains_key(&key) {
                self.make_room_for_a_program();
            }
            self.note(key, total_ns / count, now);
        }
    }

    /// The one that has been seen least gives way.
    fn make_room_for_a_program(&mut self) {
        let programs = self.0.iter().filter(|(key, _)| matches!(key, Key::Sync { .. }));
        let seen =
            |baseline: &Baseline| baseline.0.iter().map(|scale| scale.values.len()).sum::<usize>();
        if programs.clone().count() >= MOST_PROGRAMS
            && let Some(rarest) =
                programs.min_by_key(|(_, baseline)| seen(baseline)).map(|(key, _)| key.clone())
        {
            self.0.remove(&rarest);
        }
    }

    fn usual(&self, key: &Key) -> Option<f64> {
        self.0.get(key)?.usual()
    }

    /// What one request takes when the device has room, at the lightest load at which that was seen.
    pub fn with_room(&self, direction: Direction, class: usize) -> Option<f64> {
        let is_write = direction == Direction::Write;
        let key = |is_sequential, load| Key::Request {
            is_write,
            class,
            is_sequential,
            load,
            has_room: is_sequential,
        };
        let mut like = self.0.range(key(false, 0)..=key(true, u8::MAX));
        like.find_map(|(key, baseline)| match key {
            Key::Request { has_room: true, .. } => baseline.usual(),
            _ => None,
        })
    }

    pub fn under_load(
        &self,
        now: &Sample,
        direction: Direction,
        class: usize,
    ) -> Option<UnderLoad> {
        let key = |load, has_room| Key::request(now, direction, class, load, has_room);
        let mut known = self
            .0
            .range(key(load_of(now, 0.75), false)..=key(u8::MAX, true))
            .filter_map(|(key, baseline)| match key {
                Key::Request { load, .. } => Some((*load, baseline.usual()?)),
                _ => None,
            });
        let nearest = known.next()?;
        let near = known.take_while(|(load, _)| *load <= load_of(now, 1.0) + NEAR_LOADS);
        let (load, usual_ns) =
            near.fold(nearest, |best, other| if other.1 < best.1 { other } else { best });
        Some(UnderLoad {
            usual_ns,
            has_served_more: load > load_of(now, 2.0),
        })
    }

    pub fn flush_ns(&self) -> Option<f64> {
        self.usual(&Key::Flush)
    }

    pub fn sync_ns(&self, actor: &Actor) -> Option<f64> {
        self.usual(&Key::sync(actor))
    }

    pub fn price(&self) -> Option<Price> {
        let byte_ns = self.usual(&Key::Byte)?;
        Some(Price::measured(self.with_room(Direction::Read, 0)?, byte_ns))
    }
}

#[derive(Serialize, Deserialize)]
struct OfADevice {
    label: String,
    identity: Option<String>,
    baselines: Vec<(Key, Baseline)>,
}

/// Those of all devices, as a recorder keeps them across a restart.
#[derive(Default, Serialize, Deserialize)]
pub struct StoredBaselines(Vec<OfADevice>);

impl StoredBaselines {
    pub(crate) fn push(&mut self, label: &str, identity: Option<&str>, baselines: &Baselines) {
        if !baselines.0.is_empty() {
            let baselines = baselines.0.clone().into_iter().collect();
            self.0.push(OfADevice {
                label: label.into(),
                identity: identity.map(Into::into),
                baselines,
            });
        }
    }

    /// Names change at a reboot, so a device that has an identity is known by that.
    pub(crate) fn take(&mut self, label: &str, identity: Option<&str>) -> Baselines {
        let has_identity = |stored: &OfADevice| stored.identity.as_deref() == identity;
        let by_both =
            self.0.iter().position(|stored| has_identity(stored) && stored.label == label);
        let by_identity =
            self.0.iter().position(|stored| has_identity(stored) && identity.is_some());
        match by_both.or(by_identity) {
            Some(position) => {
                Baselines(self.0.swap_remove(position).baselines.into_iter().collect())
            }
            None => Baselines::default(),
        }
    }
}
