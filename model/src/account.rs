//! Where the time that a program waited went, as it is shown and stored.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::sorted::sum_neighbours;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum CauseKind {
    /// What its requests and fsyncs take when the device has room.
    Own,
    /// Another process, which the device served meanwhile.
    Actor,
    Limit,
    /// A lock, a freeze or a server.
    Holder,
    /// The device took longer than it should, with no backlog to explain that.
    Device,
    #[default]
    #[serde(other)]
    Unexplained,
}

/// The time that went to one cause.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Part {
    pub cause: CauseKind,
    /// That of the process, the limit, the device or the kernel's function.
    pub name: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pid: Option<u64>,
    pub wait_ns: u64,
}

impl Part {
    const MOST: usize = 16;

    fn is_alike(&self, other: &Self) -> bool {
        (self.cause, &self.name, &self.tenant) == (other.cause, &other.name, &other.tenant)
    }

    /// Adds up those of one name, the greatest first. The id stays if one process has most of that time. Beyond the
    /// greatest few they lose their names, so the sum stays exact.
    pub fn ranked(mut parts: Vec<Self>) -> Vec<Self> {
        parts.sort();
        let add =
            |sum: &mut Self, more: &Self| sum.wait_ns = sum.wait_ns.saturating_add(more.wait_ns);
        sum_neighbours(
            &mut parts,
            |left, right| left.is_alike(right) && left.pid == right.pid,
            add,
        );
        let mut sums = Vec::new();
        for alike in parts.chunk_by(Self::is_alike) {
            let wait_ns = alike.iter().fold(0, |sum: u64, part| sum.saturating_add(part.wait_ns));
            let pid =
                alike.iter().find(|part| part.wait_ns > wait_ns / 2).and_then(|part| part.pid);
            sums.push(Self { pid, wait_ns, ..alike[0].clone() });
        }
        sums.sort_by_key(|part| std::cmp::Reverse(part.wait_ns));
        for small in sums.split_off(sums.len().min(Self::MOST)) {
            let nameless = Self {
                cause: small.cause,
                wait_ns: small.wait_ns,
                ..Self::default()
            };
            match sums.iter_mut().find(|known| known.is_alike(&nameless)) {
                Some(sum) => add(sum, &nameless),
                None => sums.push(nameless),
            }
        }
        sums
    }
}
