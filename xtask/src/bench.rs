//! Installs the peers and runs the benchmarks: those in `bench/` on this host, and the rest in a guest.

use anyhow::Result;

use crate::packages;
use crate::shell::{Run, as_root, cache, command, root};
use crate::test::{Binaries, GUEST_TOOLS};
use crate::vm::{Guest, KERNELS};

pub const NAMES: [&str; 11] = [
    "probe",
    "record",
    "screen",
    "summary",
    "blktrace",
    "similar",
    "rolling",
    "month",
    "policies",
    "autopilot",
    "guard",
];
const IN_GUEST: [&str; 2] = ["autopilot", "guard"];

pub fn run(names: &[String]) -> Result<()> {
    let chosen = NAMES.into_iter().filter(|name| names.is_empty() || names.iter().any(|given| given == name));
    let (in_guest, on_host): (Vec<_>, Vec<_>) = chosen.partition(|name| IN_GUEST.contains(name));
    packages::install(&format!("{GUEST_TOOLS} bpftrace"))?;
    command("cargo build --release --locked --workspace --bin blkheat --example measure").run()?;
    if !on_host.is_empty() {
        let mut python = as_root("env")?;
        python
            .arg(packages::python("duckdb numpy scipy fastcluster")?)
            .args(["-m", "bench"])
            .arg(cache("bench")?)
            .args(on_host)
            .run()?;
    }
    if in_guest.is_empty() {
        return Ok(());
    }
    let (tests, (name, package)) = (Binaries::build(None)?.guest_tests.display().to_string(), KERNELS[1]);
    let program = format!("BLKHEAT_PROGRAM={}", root().join("target/release/blkheat").display());
    let filters: Vec<_> = in_guest.iter().map(|name| format!("benchmarks::{name}")).collect();
    let words = [&*program, &tests, "--ignored", "--nocapture", "--test-threads=1"]
        .into_iter()
        .chain(filters.iter().map(String::as_str));
    Guest::prepare(name, package)?.run(&words.collect::<Vec<_>>())
}
