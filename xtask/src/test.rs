//! The checks that a change must pass. The longest tests are left to `cargo xtask vm`.

use std::path::PathBuf;

use anyhow::Result;

use crate::binaries::Binaries;
use crate::packages::{GUEST_TOOLS, HOST_TOOLS, PYTHON};
use crate::parts::Part;
use crate::shell::{Run, command, outcome, root, yield_to_others};
use crate::{audit, ebpf, packages, vm};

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
        Part::Quick.plan()?.run(&binaries)?;
        outcome(linted)?.map_or(Ok(()), |object| {
            let counts = Part::Quick.plan()?.narrowed(None, Some("counts::"));
            counts.run(&Binaries::build(Some(&object))?)
        })
    })
}
