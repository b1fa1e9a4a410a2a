//! Installs the peers and runs the benchmarks: those in `bench/` on this host, and the rest in a guest.

use anyhow::Result;

use crate::packages::GUEST_TOOLS;
use crate::shell::{Run, as_root, cache, command, root};
use crate::vm::Guest;
use crate::{kernels, packages};

pub const NAMES: [&str; 29] = [
    "probe",
    "together",
    "fio",
    "pgbench",
    "waits",
    "soak",
    "files",
    "volume",
    "crowd",
    "million",
    "record",
    "devices",
    "screen",
    "summary",
    "blktrace",
    "similar",
    "rolling",
    "month",
    "history",
    "growth",
    "zoom",
    "policies",
    "cache",
    "advice",
    "dm-cache",
    "turns",
    "autopilot",
    "fair",
    "cost",
];
/// These are scripts like those of the host, which change LVM or cgroups.
const SCRIPTS_IN_GUEST: [&str; 2] = ["volume", "crowd"];
const IN_GUEST: [&str; 6] = ["advice", "dm-cache", "turns", "autopilot", "fair", "cost"];

pub fn run(names: &[String]) -> Result<()> {
    let chosen = NAMES
        .into_iter()
        .filter(|name| names.is_empty() || names.iter().any(|given| given == name));
    let (in_guest, on_host): (Vec<_>, Vec<_>) = chosen.partition(|name| IN_GUEST.contains(name));
    let (scripts_in_guest, on_host): (Vec<_>, Vec<_>) =
        on_host.into_iter().partition(|name| SCRIPTS_IN_GUEST.contains(name));
    packages::install(&format!("{GUEST_TOOLS} bpftrace postgresql-15"))?;
    command("cargo build --release --locked --workspace --bin blkheat --examples").run()?;
    let python = packages::python("duckdb numpy scipy fastcluster libcachesim pyte")?;
    if !on_host.is_empty() {
        as_root("env")?
            .arg(&python)
            .args(["-m", "bench"])
            .arg(cache("bench")?)
            .args(on_host)
            .run()?;
    }
    if !scripts_in_guest.is_empty() {
        let modules = format!("PYTHONPATH={}", root().display());
        let words = [&*modules, &python.to_string_lossy(), "-B", "-m", "bench", "/run/tmp"];
        Guest::prepare(kernels::MAIN[1])?.run(&[&words[..], &scripts_in_guest].concat())?;
    }
    if in_guest.is_empty() {
        return Ok(());
    }
    let built = root().join("target/release");
    let program = format!("BLKHEAT_PROGRAM={}", built.join("blkheat").display());
    let benchmarks = built.join("examples/guest-bench").display().to_string();
    Guest::prepare(kernels::MAIN[1])?.run(&[&[&*program, &benchmarks], &in_guest[..]].concat())
}
