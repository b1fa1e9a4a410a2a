//! The checks that a change must pass. The longest tests are left to `cargo xtask vm`.

use std::path::PathBuf;

use anyhow::Result;

use crate::binaries::Binaries;
use crate::packages::{GUEST_TOOLS, HOST_TOOLS, PYTHON};
use crate::shell::{Run, as_root, cache, command, outcome, root};
use crate::{audit, dist, ebpf, guests, packages, vm};

/// Prometheus and etcd are unpacked rather than installed, since their packages start servers.
pub fn on_host(binaries: &Binaries, filter: Option<&str>) -> Result<()> {
    packages::install(HOST_TOOLS)?;
    let prometheus = packages::unpack("prometheus", || Ok(vec!["prometheus".into()]))?;
    let etcd = packages::unpack("etcd", || Ok(vec!["etcd-server".into()]))?;
    let package = dist::package(&binaries.program, &cache("test-package")?)?;
    for tests in binaries.host_tests.iter() {
        as_root("env")?
            .arg(format!("PATH={}:{}", std::env::var("PATH")?, etcd.join("usr/bin").display()))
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
