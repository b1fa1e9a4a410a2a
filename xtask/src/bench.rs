//! Installs the peers and runs the benchmarks: those in `bench/` on this host, and the rest in a guest.

use anyhow::Result;

use crate::shell::{Run, as_root, cache, command, root};
use crate::test::GUEST_TOOLS;
use crate::vm::Guest;
use crate::{kernels, packages};

pub const NAMES: [&str; 20] = [
    "probe",
    "together",
    "files",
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
    "zoom",
    "policies",
    "cache",
    "advice",
    "autopilot",
    "fair",
    "cost",
];
const IN_GUEST: [&str; 4] = ["advice", "autopilot", "fair", "cost"];

pub fn run(names: &[String]) -> Result<()> {
    let chosen = NAMES
        .into_iter()
        .filter(|name| names.is_empty() || names.iter().any(|given| given == name));
    let (in_guest, on_host): (Vec<_>, Vec<_>) = chosen.partition(|name| IN_GUEST.contains(name));
    packages::install(&format!("{GUEST_TOOLS} bpftrace"))?;
    command("cargo build --release --locked --workspace --bin blkheat --examples").run()?;
    if !on_host.is_empty() {
        let mut python = as_root("env")?;
        python
            .arg(packages::python("duckdb numpy scipy fastcluster libcachesim pyte")?)
            .args(["-m", "bench"])
            .arg(cache("bench")?)
            .args(on_host)
            .run()?;
    }
    if in_guest.is_empty() {
        return Ok(());
    }
    let built = root().join("target/release");
    let program = format!("BLKHEAT_PROGRAM={}", built.join("blkheat").display());
    let benchmarks = built.join("examples/guest-bench").display().to_string();
    Guest::prepare(kernels::MAIN[1])?.run(&[&[&*program, &benchmarks], &in_guest[..]].concat())
}
