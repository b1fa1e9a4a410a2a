//! What a host needs before it can be traced.

use anyhow::{Result, bail, ensure};
use rustix::thread::{CapabilitySet, capabilities};

use super::blocks::read_line;

pub const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";

pub const TOO_OLD: &str = "boot 5.15 or later, or a vendor's kernel with those features, or record with blktrace and use `blkheat view` on that";

/// A name, and a check that describes what it found or says what to change.
pub type Check = (&'static str, fn() -> Result<String>);

pub const CHECKS: [Check; 4] = [
    ("kernel", kernel),
    ("btf", btf),
    ("privilege", privilege),
    ("lockdown", lockdown),
];

/// Whatever a kernel calls itself, it is new enough if its disks have sequence numbers.
fn kernel() -> Result<String> {
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    let disks = super::blocks::children("/sys/block");
    let has_sequences = disks.is_empty() || disks.iter().any(|disk| disk.join("diskseq").exists());
    ensure!(has_sequences, "Linux {release} does not number its disks; {TOO_OLD}");
    Ok(format!("Linux {release}"))
}

fn btf() -> Result<String> {
    ensure!(
        std::fs::metadata(BTF_PATH).is_ok_and(|file| file.len() > 0),
        "the kernel has no BTF at {BTF_PATH}; boot one built with CONFIG_DEBUG_INFO_BTF=y, or in a container, mount /sys"
    );
    Ok(BTF_PATH.to_owned())
}

fn privilege() -> Result<String> {
    let held = capabilities(None)?.effective;
    if held.contains(CapabilitySet::BPF | CapabilitySet::PERFMON) {
        return Ok("CAP_BPF and CAP_PERFMON".to_owned());
    }
    if held.contains(CapabilitySet::SYS_ADMIN) {
        return Ok("CAP_SYS_ADMIN".to_owned());
    }
    let program = std::env::current_exe().unwrap_or_else(|_| "blkheat".into());
    bail!(
        "tracing needs CAP_BPF and CAP_PERFMON; run it with sudo, or grant them once with \
         `sudo setcap cap_bpf,cap_perfmon+ep {}`. `blkheat demo` needs no privilege",
        program.display()
    )
}

fn lockdown() -> Result<String> {
    let modes = read_line("/sys/kernel/security/lockdown").unwrap_or_default();
    ensure!(
        !modes.contains("[confidentiality]"),
        "the kernel is locked down for confidentiality, which forbids reading its memory; boot with lockdown=integrity"
    );
    Ok(if modes.contains("[integrity]") {
        "integrity, which allows tracing"
    } else {
        "none"
    }
    .to_owned())
}
