//! What a host needs before it can be traced.

use anyhow::{Result, bail, ensure};
use rustix::thread::{CapabilitySet, capabilities};

use super::blocks::read_line;

pub const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";

/// A name, and a check that describes what it found or says what to change.
pub type Check = (&'static str, fn() -> Result<String>);

pub const CHECKS: [Check; 4] = [
    ("kernel", kernel),
    ("btf", btf),
    ("privilege", privilege),
    ("lockdown", lockdown),
];

fn kernel() -> Result<String> {
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    // Vendors backport, so a disk's sequence number (5.15) counts for more than the version.
    let has_sequences = super::blocks::children("/sys/block")
        .iter()
        .any(|disk| disk.join("diskseq").exists());
    ensure!(
        has_sequences || version(&release) >= (5, 15),
        "Linux {release} is too old; boot 5.15 or later, or record with blktrace and use `blkheat view` on that"
    );
    Ok(format!("Linux {release}"))
}

fn version(release: &str) -> (u32, u32) {
    let mut numbers = release
        .split(|letter: char| !letter.is_ascii_digit())
        .map(|number| number.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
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

#[cfg(test)]
mod tests {
    #[test]
    fn releases_parse() {
        assert_eq!(
            ["6.12.9+deb12-amd64", "5.4-rc1", "x"].map(super::version),
            [(6, 12), (5, 4), (0, 0)]
        );
    }
}
