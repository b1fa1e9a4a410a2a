//! Checks the dependencies. Only the advisories need anything from outside the checkout.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::shell::{Run, command};

/// Licences that let a binary be shipped under MIT or Apache-2.0.
const LICENCES: [&str; 11] = [
    "MIT",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "ISC",
    "Zlib",
    "Unicode-3.0",
    "CC0-1.0",
    "BSL-1.0",
    "0BSD",
    "bzip2-1.0.6",
];

/// The project's own crates that each one may use. Arrows run one way, and nothing uses the binary.
const LAYERS: [(&str, &[&str]); 10] = [
    ("model", &[]),
    ("probe", &["model"]),
    ("traces", &["model"]),
    ("archive", &["model"]),
    ("analysis", &["model"]),
    ("diagnosis", &["model", "analysis"]),
    ("collector", &["model", "probe"]),
    ("control", &["model", "analysis", "collector"]),
    ("report", &["model", "analysis", "archive", "diagnosis"]),
    ("tui", &["model", "analysis", "collector", "diagnosis", "report"]),
];

/// All that the analyses may use from outside. None of these is there to reach a file, a clock or a terminal.
const FOR_ANALYSES: [&str; 11] = [
    "anyhow",
    "faer",
    "fastrand",
    "jiff",
    "log",
    "pulp",
    "rayon",
    "rustc-hash",
    "serde",
    "strsim",
    "strum",
];

pub fn run() -> Result<()> {
    let listing =
        command("cargo metadata --locked --format-version 1 --filter-platform host-tuple")
            .text()?;
    let metadata: Value = serde_json::from_str(&listing)?;
    let packages = metadata["packages"].as_array().context("cargo listed no packages")?;
    for package in packages {
        check_licence(package)?;
        check_layer(package)?;
    }
    eprintln!(
        "{} packages have fitting licences, and the crates keep to their layers",
        packages.len()
    );
    check_advisories()
}

fn check_licence(package: &Value) -> Result<()> {
    let name = &package["name"];
    let stated = package["license"]
        .as_str()
        .with_context(|| format!("{name} states no licence"))?;
    let expression = spdx::Expression::parse_mode(stated, spdx::ParseMode::LAX)
        .with_context(|| format!("cannot read the licence of {name}"))?;
    let fits = expression
        .evaluate(|needed| needed.license.id().is_some_and(|id| LICENCES.contains(&id.name)));
    ensure!(
        fits,
        "{name} is under {stated}, which is not among the licences in xtask/src/audit.rs"
    );
    Ok(())
}

fn check_layer(package: &Value) -> Result<()> {
    let Some(name) = package["name"].as_str().and_then(|name| name.strip_prefix("blkheat-")) else {
        return Ok(());
    };
    let (_, allowed) = LAYERS
        .iter()
        .find(|(known, _)| *known == name)
        .with_context(|| format!("{name} has no layer in xtask/src/audit.rs"))?;
    // Tests and build scripts have a kind, and may use anything.
    let dependencies = package["dependencies"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|dependency| dependency["kind"].is_null());
    for used in dependencies.filter_map(|dependency| dependency["name"].as_str()) {
        let is_allowed = match used.strip_prefix("blkheat-") {
            Some(own) => allowed.contains(&own),
            None => !["analysis", "diagnosis"].contains(&name) || FOR_ANALYSES.contains(&used),
        };
        ensure!(is_allowed, "{name} may not depend on {used}; see docs/architecture.md");
    }
    Ok(())
}

/// RustSec's database is a git repository. Offline, the copy that `cargo audit` last fetched is used.
fn check_advisories() -> Result<()> {
    let home = std::env::var("CARGO_HOME")
        .or_else(|_| std::env::var("HOME").map(|home| home + "/.cargo"))?;
    let database = std::path::Path::new(&home).join("advisory-db");
    if !database.is_dir() {
        eprintln!(
            "SKIPPED: advisories were not checked, for want of {}; `cargo install cargo-audit` and `cargo audit` fetch it",
            database.display()
        );
        return Ok(());
    }
    command("cargo audit --no-fetch --stale --no-yanked").run()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_wrong_licence_or_arrow_is_refused() {
        let licensed = |licence| check_licence(&json!({"name": "x", "license": licence})).is_ok();
        assert!(licensed("MIT/Apache-2.0") && licensed("GPL-2.0-only OR MIT"));
        assert!(!licensed("MIT AND GPL-2.0-only"));
        let uses = |name| {
            check_layer(&json!({"name": "blkheat-analysis", "dependencies": [{"name": name}]}))
                .is_ok()
        };
        assert!(uses("blkheat-model") && uses("rayon"));
        assert!(!uses("blkheat-archive") && !uses("rustix"));
    }
}
