//! The limits of one cgroup on one disk, as `io.max` holds them.

use serde::{Deserialize, Serialize};

use crate::epoch::ByDirection;
use crate::text::short;
use crate::units::Bytes;

/// What a cgroup may do in a second. Journals store it as the list of its four values.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[u64; 4]", into = "[u64; 4]")]
pub struct Limits {
    pub bytes: ByDirection<u64>,
    pub requests: ByDirection<u64>,
}

impl From<[u64; 4]> for Limits {
    fn from([read_bytes, write_bytes, reads, writes]: [u64; 4]) -> Self {
        Self {
            bytes: ByDirection { read: read_bytes, write: write_bytes },
            requests: ByDirection { read: reads, write: writes },
        }
    }
}

impl From<Limits> for [u64; 4] {
    fn from(limits: Limits) -> Self {
        limits.values()
    }
}

impl Limits {
    /// As `io.max` names them, in the order of [`Self::values`].
    pub const KEYS: [&str; 4] = ["rbps", "wbps", "riops", "wiops"];
    /// The value that `io.max` calls `max`.
    pub const UNLIMITED: u64 = u64::MAX;

    pub fn values(self) -> [u64; 4] {
        [self.bytes.read, self.bytes.write, self.requests.read, self.requests.write]
    }

    /// The limits of `disk`, given as `major:minor`, in the text of an `io.max` file.
    pub fn parse(text: &str, disk: &str) -> Self {
        let line = text
            .lines()
            .find(|line| line.split(' ').next() == Some(disk))
            .unwrap_or_default();
        let value = |key| {
            line.split(' ')
                .find_map(|pair| pair.strip_prefix(key)?.strip_prefix('=')?.parse().ok())
        };
        Self::KEYS.map(|key| value(key).unwrap_or(Self::UNLIMITED)).into()
    }

    /// The line that sets these limits when it is written to `io.max`.
    pub fn line(self, disk: &str) -> String {
        let mut line = disk.to_owned();
        for (key, value) in Self::KEYS.into_iter().zip(self.values()) {
            line += &match value {
                Self::UNLIMITED => format!(" {key}=max"),
                _ => format!(" {key}={value}"),
            };
        }
        line
    }

    /// The lower of each pair of limits.
    pub fn tighter(self, other: Self) -> Self {
        std::array::from_fn(|key| self.values()[key].min(other.values()[key])).into()
    }
}

impl std::fmt::Display for Limits {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} reads ({}) and {} writes ({}) a second",
            short(self.requests.read as f64),
            Bytes(self.bytes.read),
            short(self.requests.write as f64),
            Bytes(self.bytes.write)
        )
    }
}
