//! Builds the program and its tests, and finds where cargo has put them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{Run, command};

pub struct Binaries {
    pub program: PathBuf,
    /// The collector's own tests, and those of the binary.
    pub host_tests: [PathBuf; 2],
    pub guest_tests: PathBuf,
    pub offline_tests: PathBuf,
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
