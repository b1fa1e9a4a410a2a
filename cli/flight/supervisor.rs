//! Runs one hook without privileges, and ends all that it has started when its time is up.
//!
//! This is a process of its own: blkheat, started under another name. As a subreaper it inherits every descendant
//! that is orphaned, so none escapes through `setsid` or a double fork.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use blkheat_collector::host::processes::Process;
use rustix::process::{
    Pid, Signal, WaitOptions, geteuid, getpid, kill_process, set_child_subreaper, wait,
};
use rustix::thread::{
    CapabilitySet, CapabilitySets, remove_capability_from_bounding_set, set_capabilities,
    set_no_new_privs,
};

pub(super) const TIME_LIMIT: Duration = Duration::from_secs(10);
const NAME: &str = "blkheat-hook";
const PAUSE: Duration = Duration::from_millis(20);

/// The command of a supervisor, which takes the hook's words. It prints why the hook has failed, if it has.
pub(super) fn command() -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0(NAME).stderr(Stdio::inherit()).process_group(0);
    command
}

/// `None` unless this process was started as one.
pub fn main() -> Option<ExitCode> {
    let mut words = std::env::args_os();
    if words.next()? != NAME {
        return None;
    }
    Some(match supervise(&words.collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = crate::output::line(&format!("{error:#}"));
            ExitCode::FAILURE
        }
    })
}

fn drop_capabilities() -> Result<()> {
    // Root gets the whole bounding set back with each program that it starts.
    if geteuid().is_root() {
        let refusals = (0..64).map(|bit| {
            remove_capability_from_bounding_set(CapabilitySet::from_bits_retain(1 << bit))
        });
        if refusals.filter(|outcome| *outcome == Err(rustix::io::Errno::PERM)).count() > 0 {
            // This also works without CAP_SETPCAP, but it stops setgid programs such as sendmail.
            set_no_new_privs(true)?;
        }
    }
    let none = CapabilitySet::empty();
    Ok(set_capabilities(
        None,
        CapabilitySets {
            effective: none,
            permitted: none,
            inheritable: none,
        },
    )?)
}

/// Reaps the children that have ended, and says whether any are left.
fn has_children() -> bool {
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
}

/// Killing a child makes its own children ours, so this goes on until none is left. One that hangs in the kernel
/// dies when it wakes.
fn kill_descendants() {
    let started = Instant::now();
    while has_children() && started.elapsed() < TIME_LIMIT {
        let children =
            Process::all().filter(|process| process.parent == u64::from(std::process::id()));
        for pid in children.filter_map(|child| Pid::from_raw(child.pid as i32)) {
            let _ = kill_process(pid, Signal::KILL);
        }
        std::thread::sleep(PAUSE);
    }
}

fn supervise(words: &[OsString]) -> Result<()> {
    let (program, arguments) = words.split_first().context("name a program")?;
    set_child_subreaper(Some(getpid()))?;
    drop_capabilities().context("cannot drop the recorder's capabilities")?;
    // In a group of its own, a hook that signals its group leaves this process alone.
    let mut hook = Command::new(program)
        .args(arguments)
        .stdout(Stdio::null())
        .process_group(0)
        .spawn()?;
    let started = Instant::now();
    while started.elapsed() < TIME_LIMIT {
        if let Some(status) = hook.try_wait()?
            && !has_children()
        {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        std::thread::sleep(PAUSE);
    }
    kill_descendants();
    bail!(
        "it was killed after {} seconds, with all that it had started",
        TIME_LIMIT.as_secs()
    )
}
