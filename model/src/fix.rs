//! What can be done about a finding at once.
//!
//! The diagnosis proposes interventions, from the recording alone. Only the running host can make a [`Fix`] of one,
//! since only it knows whether a pid is still the culprit, who owns a setting, and what that is now. Neither is stored.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::epoch::{Direction, MemoryLimit};

/// A command that is safe to paste as root, and the one that takes it back. Each is one program with its arguments,
/// so both work with `sudo` before them.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Fix {
    pub command: String,
    pub undo: String,
    /// What it does, and how long that lasts.
    pub text: String,
}

/// Those that name no device are for the finding's own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Intervention {
    /// Limit the culprit's throughput in `io.max`.
    Cap {
        disk: Arc<str>,
        direction: Direction,
        bytes_per_second: u64,
    },
    Pause,
    EndFstrim,
    RaiseMemoryLimit {
        limit: MemoryLimit,
        to_bytes: u64,
    },
    /// `key` is one of those in `io.max`.
    LiftIoLimit {
        cgroup: Arc<str>,
        disk: Arc<str>,
        key: Arc<str>,
    },
    Thaw {
        mount: Arc<str>,
    },
    Resume,
    SlowMdResync,
    SlowLvmResync,
    ShrinkReadahead {
        disk: Arc<str>,
    },
    /// btrfs has a setting of its own, beside that of its disks.
    ShrinkBtrfsReadahead,
    StopDiscarding {
        mount: Arc<str>,
    },
}

impl Intervention {
    /// Whether its command would hold the path of a mount.
    pub fn shows_a_path(&self) -> bool {
        matches!(self, Self::EndFstrim | Self::Thaw { .. } | Self::StopDiscarding { .. })
    }
}

/// Who used the device in the latest second of a finding.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pids {
    /// The culprit's processes. One of the same name that does little is no culprit.
    pub culprits: Vec<u64>,
    pub bystanders: Vec<u64>,
    /// That of the culprit's tenant, for a job whose processes come and go.
    pub cgroup: Option<Arc<str>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Proposal {
    /// The gentlest first. The first that is safe on the host becomes the fix.
    pub interventions: Vec<Intervention>,
    pub pids: Pids,
}

/// Programs that work through data and then end, so that a pause costs them only time. Any other may be a server.
pub fn is_a_batch_tool(process: &str) -> bool {
    const TOOLS: &str = "tar cp dd rsync du find cat gzip pigz xz zstd zip grep md5sum sha256sum restic borg rclone updatedb ncdu clamscan fio";
    TOOLS.split(' ').any(|tool| tool == process)
}
