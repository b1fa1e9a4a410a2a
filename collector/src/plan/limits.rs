//! The limits of one cgroup on one disk, as `io.max` holds them.

use serde::{Deserialize, Serialize};

use crate::text::short;
use crate::units::Bytes;

const KEYS: [&str; 4] = ["rbps", "wbps", "riops", "wiops"];
const UNLIMITED: u64 = u64::MAX;

/// Bytes read, bytes written, reads and writes, each a second.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limits(pub [u64; 4]);

impl Limits {
    /// The limits of `disk` in the text of an `io.max` file.
    pub fn parse(text: &str, disk: &str) -> Self {
        let line = text.lines().find(|line| line.split(' ').next() == Some(disk)).unwrap_or_default();
        let value =
            |key| line.split(' ').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('=')?.parse().ok());
        Self(KEYS.map(|key| value(key).unwrap_or(UNLIMITED)))
    }

    pub fn line(self, disk: &str) -> String {
        let pairs = KEYS.iter().zip(self.0).map(|(key, value)| {
            if value == UNLIMITED { format!(" {key}=max") } else { format!(" {key}={value}") }
        });
        disk.to_owned() + &pairs.collect::<String>()
    }

    pub fn tighter(self, other: Self) -> Self {
        Self(std::array::from_fn(|key| self.0[key].min(other.0[key])))
    }
}

impl std::fmt::Display for Limits {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [read, written, reads, writes] = self.0;
        write!(
            formatter,
            "{} reads ({}) and {} writes ({}) a second",
            short(reads as f64),
            Bytes(read),
            short(writes as f64),
            Bytes(written)
        )
    }
}
