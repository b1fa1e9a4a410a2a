//! With little to do, a disk takes far longer than any sound one of its class.

use std::sync::Arc;

use blkheat_model::epoch::{DeviceClass, Direction};
use blkheat_model::finding::{Evidence, Figure, Kind};

use super::writeback::NOTICEABLE_SHARE;
use crate::classes::sound_ns;
use crate::why::case::Case;
use crate::why::obstacle::Obstacle;
use crate::why::rule::{Explains, Nature, Proof, Rule, SEVERALFOLD, Symptom, Verdict};
use crate::why::sample::BULK_BYTES;
use crate::why::stack::Hardware;

pub(super) const RULE: Rule = Rule {
    kind: Kind::new("slow-device", 105),
    check,
    // Such a disk completes few requests.
    proof: Proof { requests: 8, ..Proof::LASTING },
    nature: Nature::Slowness,
    explains: Explains::SLOWNESS,
    trusts_single_requests: false,
};

/// The bounds of the classes allow for so many requests at once.
const LOW_DEPTH: f64 = 2.0;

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

impl Evidence for SlowDevice {
    fn figures(&self) -> Vec<Figure> {
        vec![
            ("device_ns", Some(self.device_ns)),
            ("sound_ns", Some(self.sound_ns)),
            ("depth", Some(self.depth)),
        ]
    }

    fn hide_paths(&mut self) {}
}

fn check(case: &Case<'_>) -> Verdict {
    let now = case.now;
    if now.requests == 0 {
        return Ok(None);
    }
    let setup = case.epoch.health.setup.as_ref().ok_or(Obstacle::NotRecorded)?;
    case.needs_times()?;
    if setup.is_partition || !case.epoch.health.stack().members.is_empty() {
        // Only the whole disk knows all of its load.
        return case
            .host
            .unwatched_below(case.epoch)
            .map_or(Ok(None), |_| Err(Obstacle::DisksNotWatched));
    }
    if now.is_held_up_by_commands()
        || now.sides.iter().any(|side| side.load.request_size() > BULK_BYTES)
    {
        return Ok(None);
    }
    let depth = now.depth() / now.busy_share.max(1e-9);
    for direction in Direction::BOTH {
        let side = &now.sides[direction];
        let sound_ns = sound_ns(setup.class, direction);
        if let Some(device_ns) = side.device_ns.or(side.any_mean_ns())
            && device_ns >= SEVERALFOLD * sound_ns * (depth / LOW_DEPTH).max(1.0)
            && side.depth >= NOTICEABLE_SHARE
        {
            let evidence = SlowDevice {
                direction,
                device_ns,
                depth,
                class: setup.class,
                disk: case.host.hardware_of(case.epoch),
                class_sign: setup.class_sign.clone(),
                sound_ns,
            };
            return Ok(Some(Symptom {
                finding: case.finding(RULE.kind, evidence),
                support: side.timed,
                strength: device_ns,
                is_a_change: false,
            }));
        }
    }
    Ok(None)
}
