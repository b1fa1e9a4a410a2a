//! Names the script or server that started a process. The probe gives only its id, since the process itself may be gone.

use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;

use blkheat_model::epoch::Parent;
use rustc_hash::FxHashMap;

use crate::host::processes::Process;

/// These only start another program for whoever started them.
const WRAPPERS: [&str; 7] = ["xargs", "sudo", "timeout", "time", "flock", "parallel", "runuser"];

/// The kernel gives its first namespace this fixed inode. In any other, the probe's ids mean other processes.
static HAS_THE_HOSTS_IDS: LazyLock<bool> = LazyLock::new(|| {
    std::fs::metadata("/proc/self/ns/pid").is_ok_and(|namespace| namespace.ino() == 0xEFFF_FFFC)
});

fn running(pid: u64) -> Option<Process> {
    if *HAS_THE_HOSTS_IDS {
        Process::of(pid)
    } else {
        None
    }
}

/// What has been looked up in one second.
#[derive(Default)]
pub(in crate::live) struct Parents(FxHashMap<u64, Option<Parent>>);

impl Parents {
    /// `parent` is zero where the probe has not told it.
    pub(super) fn of(&mut self, pid: u32, parent: u32) -> Option<Parent> {
        let parent = match parent {
            0 => running(pid.into())?.parent,
            known => known.into(),
        };
        let look_up = || {
            let mut ancestors =
                std::iter::successors(running(parent), |child| running(child.parent));
            let starter = ancestors.find(|ancestor| !WRAPPERS.contains(&&*ancestor.name))?;
            Some(Parent { process: starter.name.into(), pid: starter.pid })
        };
        self.0.entry(parent).or_insert_with(look_up).clone()
    }
}
