//! What the host says about a device: what it is built from, and which limits apply to it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::limits::Limits;

/// How a device spreads its requests over its members.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Layout {
    /// Members hold different things, or it is not known what they hold.
    #[default]
    Mapped,
    Mirror,
    Stripe,
    Multipath,
}

impl Layout {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Whether the members get like requests, and so should be alike in speed.
    pub fn has_peers(self) -> bool {
        self != Self::Mapped
    }
}

/// A device directly below another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub name: Arc<str>,
    /// The disk that it lies on if it is a partition, and else its own name.
    pub disk: Arc<str>,
}

/// Copying that a device does by itself: a resync, a rebuild, a check or a `pvmove`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resync {
    pub action: Arc<str>,
    /// In millionths.
    pub progress: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stack {
    pub layout: Layout,
    pub members: Vec<Member>,
    pub resync: Option<Resync>,
}

impl Stack {
    /// The later state wins, but a resync that ran for any part of the epoch stays.
    pub fn add(&mut self, later: Self) {
        if !later.members.is_empty() {
            *self = Self {
                resync: later.resync.or(self.resync.take()),
                ..later
            };
        }
    }
}

/// A cgroup's `io.max` for the device, and what it did against that, by the kernel's own count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TenantLimit {
    pub tenant: Arc<str>,
    pub cgroup: Arc<str>,
    pub limits: Limits,
    /// The time that the next two are for.
    pub span_us: u64,
    /// In the order of [`Limits::values`].
    pub used: [u64; 4],
    /// The time in which some task of the cgroup waited for I/O, if the kernel keeps that.
    pub stalled_us: Option<u64>,
}

impl TenantLimit {
    pub fn add(&mut self, later: &Self) {
        self.limits = later.limits;
        add_fields!(self, later: span_us);
        for (sum, more) in self.used.iter_mut().zip(later.used) {
            *sum = sum.saturating_add(more);
        }
        self.stalled_us = self
            .stalled_us
            .zip(later.stalled_us)
            .map(|(sum, more)| sum.saturating_add(more));
    }
}
