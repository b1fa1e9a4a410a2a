//! Single requests that are worth keeping: the slowest, and those that failed.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Direction, FileName};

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
pub enum Operation {
    Read,
    Write,
    Flush,
    Discard,
    #[default]
    Other,
}

impl Operation {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl From<Direction> for Operation {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Read => Self::Read,
            Direction::Write => Self::Write,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Notable {
    /// In microseconds since 1970. Live, this is the start of the second in which it completed.
    pub time_us: i64,
    pub operation: Operation,
    /// A flush has none.
    pub offset: Option<u64>,
    pub length: u64,
    pub latency_ns: Option<u64>,
    pub queue_ns: Option<u64>,
    /// Why it failed, if it did.
    pub status: Option<Arc<str>>,
    pub tenant: Option<Arc<str>>,
    pub file: Option<FileName>,
}

impl Notable {
    pub fn hide_path(&mut self) {
        self.file = self.file.as_ref().map(FileName::without_path);
    }
}
