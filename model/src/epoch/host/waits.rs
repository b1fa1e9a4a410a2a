//! Who could not run because of storage, and why. These times come from samples.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{Program, Row, Rows, Target};
use crate::epoch::Measured;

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
    strum::EnumString,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Reason {
    Read,
    Fault,
    Direct,
    Metadata,
    Sync,
    Journal,
    DirtyLimit,
    Lock,
    Frozen,
    Throttle,
    Swap,
    Reclaim,
    Remote,
    /// For pages that are being written back, outside an fsync.
    Writeback,
    /// For some other request, such as a discard or a flush.
    Device,
    #[default]
    Other,
}

impl Reason {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Whether the task waits for data that it has asked a device for.
    pub fn is_for_data(self) -> bool {
        matches!(self, Self::Read | Self::Fault | Self::Direct | Self::Metadata)
    }

    /// A lock may be held for any reason, and so may a sleep be that is not recognised.
    pub fn is_surely_storage(self) -> bool {
        !matches!(self, Self::Lock | Self::Other)
    }

    /// Whether the wait would be shorter if a device were quicker or had less to do.
    pub fn is_for_a_device(self) -> bool {
        !matches!(self, Self::Lock | Self::Frozen | Self::Remote | Self::Reclaim | Self::Other)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub process: Arc<str>,
    pub pid: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wait {
    pub program: Program,
    pub reason: Reason,
    /// The kernel's function, where the reason is `other`.
    pub function: Option<Arc<str>>,
    pub target: Target,
    /// Who held the lock in the longest wait, where the kernel knows.
    pub holder: Option<Holder>,
    /// Added up over all threads.
    pub wait_ns: u64,
    /// The greatest age at which a single wait was seen, which may have begun in an earlier epoch.
    pub longest_ns: u64,
    /// The kernel's functions in that wait, the innermost first and with blanks between them, if it was a long one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stack: Option<Arc<str>>,
}

impl Row for Wait {
    fn program(&mut self) -> &mut Program {
        &mut self.program
    }

    fn target(&mut self) -> &mut Target {
        &mut self.target
    }

    fn order(&self, other: &Self) -> Ordering {
        (&self.program, &self.reason, &self.function, &self.target).cmp(&(
            &other.program,
            &other.reason,
            &other.function,
            &other.target,
        ))
    }

    fn add(&mut self, other: &Self) {
        add_fields!(self, other: wait_ns);
        if other.longest_ns > self.longest_ns {
            self.longest_ns = other.longest_ns;
            self.holder = other.holder.clone();
            self.stack = other.stack.clone();
        }
    }

    fn size(&self) -> u64 {
        self.wait_ns
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Waits {
    /// How often all tasks were looked at.
    pub samples: u64,
    pub rows: Rows<Wait>,
}

impl Measured for Waits {
    fn add(&mut self, later: &Self) {
        self.rows.add(&later.rows);
        add_fields!(self, later: samples);
    }

    fn hide_paths(&mut self) {
        self.rows.hide_paths();
    }

    fn weight(&self) -> usize {
        self.rows.weight()
    }
}
