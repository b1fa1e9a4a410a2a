//! What a device is built from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::Measured;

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

impl Measured for Stack {
    /// The later state wins, but a resync that ran for any part of the epoch stays.
    fn add(&mut self, later: &Self) {
        if !later.members.is_empty() {
            *self = Self {
                resync: later.resync.clone().or(self.resync.take()),
                ..later.clone()
            };
        }
    }
}
