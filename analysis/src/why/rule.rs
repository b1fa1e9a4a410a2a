//! What every kind of finding declares about itself, and what its check returns.

use blkheat_model::finding::{Finding, Kind};

use super::case::Case;
use super::obstacle::Obstacle;

/// How many times the usual counts as severalfold. Devices differ a thousandfold, so most thresholds are ratios.
pub const SEVERALFOLD: f64 = 3.0;
/// Requests that together wait less than this share of the time hurt nobody, however slow each is.
pub const NOTICEABLE_DEPTH: f64 = 0.03;

/// What one epoch shows of a finding.
pub struct Symptom {
    pub finding: Finding,
    /// How many requests it rests on.
    pub support: u64,
    /// How bad it is. A finding keeps the evidence of its worst epoch.
    pub strength: f64,
    /// Whether the epoch must be kept out of the usual. What is found without a past may well be usual, as a
    /// full device can be.
    pub is_a_change: bool,
}

pub type Verdict = Result<Option<Symptom>, Obstacle>;

/// What sort of thing a finding is, which decides what can explain it.
#[derive(Clone, Copy, PartialEq)]
pub enum Nature {
    /// Something that happens, and is not about speed.
    Event,
    SlowMember,
    SlowRange,
    SlowFlushes,
    /// More is asked of the device than before.
    Load,
    /// Requests are slow, and no more is known.
    Slowness,
    /// Programs hang above the block layer.
    Held,
    /// Programs are slowed above the block layer.
    Paused,
}

impl Nature {
    /// Whether such trouble can lie on no device.
    pub fn is_above_the_devices(self) -> bool {
        matches!(self, Self::Held | Self::Paused)
    }

    pub const ALL_BUT_EVENTS: &[Self] = &[
        Self::SlowMember,
        Self::SlowRange,
        Self::SlowFlushes,
        Self::Load,
        Self::Slowness,
        Self::Held,
        Self::Paused,
    ];
    pub const SPEED: &[Self] =
        &[Self::SlowMember, Self::SlowRange, Self::SlowFlushes, Self::Load, Self::Slowness];
    pub const LOAD_AND_SLOWNESS: &[Self] = &[Self::Load, Self::Slowness];
}

/// The findings that follow from one of this kind, by where they are. It also explains its own kind above it.
pub struct Explains {
    /// On its own device, if they rank after it.
    pub here: &'static [Nature],
    /// On the devices that lie on its own.
    pub above: &'static [Nature],
    pub below: &'static [Nature],
    /// The disks of an array all get the same load, so one of them tells the story of such a kind for all.
    pub its_like_on_peers: bool,
    /// Whether it explains only findings that blame the same tenant and process. What others do is another story.
    pub only_its_own_load: bool,
}

impl Explains {
    pub const NOTHING: Self = Self {
        here: &[],
        above: &[],
        below: &[],
        its_like_on_peers: false,
        only_its_own_load: false,
    };

    /// Where a device is slow, so is the range of a volume that lies on it.
    pub const SLOWNESS: Self = Self {
        here: &[Nature::Slowness],
        above: &[Nature::Slowness, Nature::SlowRange],
        below: &[],
        its_like_on_peers: false,
        only_its_own_load: false,
    };

    pub const LOAD: Self = Self {
        here: Nature::LOAD_AND_SLOWNESS,
        above: &[Nature::Load, Nature::Slowness, Nature::SlowRange],
        below: &[],
        its_like_on_peers: true,
        only_its_own_load: false,
    };

    /// For a kind that says why one program's load exists.
    pub const ITS_OWN_LOAD: Self = Self {
        below: Nature::LOAD_AND_SLOWNESS,
        only_its_own_load: true,
        ..Self::LOAD
    };
}

/// How much a symptom must show before it is a finding.
#[derive(Clone, Copy, PartialEq)]
pub struct Proof {
    /// Without a break.
    pub seconds: f64,
    pub epochs: u64,
    pub requests: u64,
}

impl Proof {
    /// For what the kernel says outright. It counts even in a sliver of an epoch.
    pub const AT_ONCE: Self = Self { seconds: 0.0, epochs: 1, requests: 0 };
    /// For a state that is read from the host.
    pub const OF_A_STATE: Self = Self { seconds: 1.5, ..Self::AT_ONCE };
    pub const BRIEF: Self = Self { requests: 24, ..Self::OF_A_STATE };
    /// Loads are uneven, so a symptom that compares them needs longest.
    pub const LASTING: Self = Self { seconds: 2.5, ..Self::BRIEF };
}

pub struct Rule {
    pub kind: Kind,
    pub check: fn(&Case<'_>) -> Verdict,
    pub proof: Proof,
    pub nature: Nature,
    pub explains: Explains,
    /// Whether one wrong time would fool it. A trace that has lost completions pairs some requests with a
    /// much later one for the same place.
    pub trusts_single_requests: bool,
}
