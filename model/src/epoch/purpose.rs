//! Why a read or a write exists.

use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Purpose {
    /// A program asked for it.
    #[default]
    Data,
    Readahead,
    Writeback,
    /// Buffered data that is written because somebody waits for it to be safe.
    Sync,
    Metadata,
    Journal,
    Swap,
}

impl Purpose {
    pub const ALL: [Self; 7] = [
        Self::Data,
        Self::Readahead,
        Self::Writeback,
        Self::Sync,
        Self::Metadata,
        Self::Journal,
        Self::Swap,
    ];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// Bytes by their purpose. All are zero where purposes were not recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PurposeMix([u64; Purpose::ALL.len()]);

impl PurposeMix {
    #[inline]
    pub fn count(&mut self, purpose: Purpose, bytes: u64) {
        let sum = &mut self.0[purpose as usize];
        *sum = sum.saturating_add(bytes);
    }

    /// Takes away at most `bytes`, and says how many there were to take.
    pub fn remove(&mut self, purpose: Purpose, bytes: u64) -> u64 {
        let taken = bytes.min(self.0[purpose as usize]);
        self.0[purpose as usize] -= taken;
        taken
    }

    pub fn add(&mut self, other: &Self) {
        for (purpose, bytes) in other.parts() {
            self.count(purpose, bytes);
        }
    }

    pub fn of(&self, purpose: Purpose) -> u64 {
        self.0[purpose as usize]
    }

    /// The purposes that have any bytes.
    pub fn parts(&self) -> impl Iterator<Item = (Purpose, u64)> + use<> {
        Purpose::ALL.into_iter().zip(self.0).filter(|&(_, bytes)| bytes > 0)
    }

    pub fn total(&self) -> u64 {
        self.0.into_iter().fold(0, u64::saturating_add)
    }

    pub fn is_empty(&self) -> bool {
        self.total() == 0
    }
}
