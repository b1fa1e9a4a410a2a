//! Every check.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::ScopedJoinHandle;

use anyhow::{Context, Result};

use crate::shell::{Run, as_root, cache, command, root};
use crate::{audit, dist, ebpf, guests, packages, vm};

pub const PYTHON: &str = "duckdb polars numpy scipy pyspark selenium ruff mypy";
const HOST_TOOLS: &str = "fio e2fsprogs xfsprogs btrfs-progs util-linux mount libcap2-bin chromium chromium-driver default-jre-headless procps git systemd sysstat postgresql-15 bzip2 xz-utils zip";
pub const GUEST_TOOLS: &str = "fio lvm2 thin-provisioning-tools mdadm cryptsetup-bin e2fsprogs xfsprogs btrfs-progs fdisk blktrace libbpf-tools linux-perf trace-cmd";

pub struct Binaries {
    pub program: PathBuf,
    /// The collector's own tests, and those of the binary.
    host_tests: [PathBuf; 2],
    pub guest_tests: PathBuf,
    offline_tests: PathBuf,
}

/// Runs cargo, and returns a way to find each program that it has built, by its name and whether it is a test.
pub fn built_by(cargo: &mut Command) -> Result<impl Fn(&str, bool) -> Result<PathBuf> + use<>> {
    let messages: Vec<serde_json::Value> = cargo
        .text()?
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok())
        .collect();
    Ok(move |name: &str, is_test: bool| {
        let mut built = messages.iter().filter(|message| {
            message["target"]["name"] == name && message["profile"]["test"] == is_test
        });
        built
            .find_map(|message| message["executable"].as_str())
            .map(PathBuf::from)
            .with_context(|| format!("cargo built no {name}"))
    })
}

impl Binaries {
    /// With `object`, the program embeds that instead of the committed eBPF object.
    pub fn build(object: Option<&Path>) -> Result<Self> {
        let mut cargo = command(
            "cargo test --workspace --locked --no-run --message-format json-render-diagnostics",
        );
        let executable =
            built_by(cargo.envs(object.map(|object| ("BLKHEAT_PROBE_OBJECT", object))))?;
        Ok(Self {
            program: executable("blkheat", false)?,
            host_tests: [executable("blkheat_collector", true)?, executable("host", true)?],
            guest_tests: executable("guest", true)?,
            offline_tests: executable("offline", true)?,
        })
    }
}

/// Prometheus is unpacked rather than installed, since its package starts a server.
pub fn on_host(binaries: &Binaries, filter: Option<&str>) -> Result<()> {
    packages::install(HOST_TOOLS)?;
    let prometheus = packages::unpack("prometheus", || Ok(vec!["prometheus".into()]))?;
    let package = dist::package(&binaries.program, &cache("test-package")?)?;
    for tests in binaries.host_tests.iter() {
        as_root("env")?
            .arg(format!("PATH={}", std::env::var("PATH")?))
            .arg(tests)
            .args(["--ignored", "--test-threads=1"])
            .args(filter)
            .env("BLKHEAT_PYTHON", packages::python(PYTHON)?)
            .env("BLKHEAT_PROMETHEUS", prometheus.join("usr/bin"))
            .env("BLKHEAT_DEB", &package)
            .run()?;
    }
    Ok(())
}

/// The traces are other people's data and not in the repository, so a contributor may lack them. CI may not.
fn on_published_traces(binaries: &Binaries) -> Result<()> {
    let folder = std::env::var_os("BLKHEAT_TRACES")
        .map_or_else(|| root().join("../shared/traces"), PathBuf::from);
    if !folder.is_dir() {
        let lack =
            format!("there are no published traces at {}; set BLKHEAT_TRACES", folder.display());
        anyhow::ensure!(std::env::var_os("CI").is_none(), lack);
        eprintln!("SKIPPED: {lack}");
        return Ok(());
    }
    command("env")
        .arg(&binaries.offline_tests)
        .arg("--ignored")
        .env("BLKHEAT_TRACES", folder)
        .run()
}

pub fn outcome<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow::anyhow!("a thread failed"))?
}

fn lint() -> Result<()> {
    audit::run()?;
    command("cargo clippy --workspace --all-targets --locked -- --deny warnings").run()?;
    command("cargo fmt --check").current_dir(root().join("fuzz")).run()?;
    let mut fuzz_targets = command("cargo clippy --locked --all-targets -- --deny warnings");
    fuzz_targets
        .current_dir(root().join("fuzz"))
        .env("CARGO_TARGET_DIR", root().join("target"))
        .env("CUSTOM_LIBFUZZER_PATH", "/unused/libfuzzer.a")
        .run()?;
    for words in ["ruff check .", "ruff format --check .", "mypy"] {
        command("env")
            .arg(packages::python(PYTHON)?)
            .arg("-m")
            .args(words.split(' '))
            .run()?;
    }
    Ok(())
}

/// Lets this thread, and what it starts, have only the CPU time that the rest leave.
fn yield_to_others() -> Result<()> {
    let thread = std::fs::read_link("/proc/thread-self")?;
    command("renice -n 19 -p").args(thread.file_name()).text().map(drop)
}

/// Downloads run beside the build, and the lints beside the tests that mostly wait.
pub fn all() -> Result<()> {
    command("cargo fmt --all --check").run()?;
    std::thread::scope(|scope| {
        let installed = scope.spawn(|| {
            packages::install(&[HOST_TOOLS, GUEST_TOOLS, vm::TOOLS, ebpf::TOOLS].join(" "))?;
            packages::python(PYTHON)
        });
        let binaries = Binaries::build(None)?;
        outcome(installed)?;
        command("cargo test --workspace --locked").run()?;
        on_published_traces(&binaries)?;
        let linted =
            scope.spawn(|| yield_to_others().and_then(|()| lint()).and_then(|()| ebpf::check()));
        on_host(&binaries, None)?;
        guests::run_shared(&binaries, "")?;
        outcome(linted)?.map_or(Ok(()), |object| {
            guests::run_shared(&Binaries::build(Some(&object))?, "counts::")
        })
    })
}
