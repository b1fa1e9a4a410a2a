//! Runs the tests that need root or other programs on this host.

use std::path::Path;

use anyhow::Result;

use crate::binaries::Binaries;
use crate::packages::{HOST_TOOLS, PYTHON};
use crate::selection::Tests;
use crate::shell::{Run, as_root, cache, outcome, recordings, yield_to_others};
use crate::{dist, packages};

/// These only compute, so they can have the CPU time that the others leave while they wait.
const COMPUTING: [&str; 2] = ["peers::", "memory::"];

/// Prometheus and etcd are unpacked rather than installed, since their packages start servers.
pub fn run(tests: &Tests, binaries: &Binaries) -> Result<()> {
    packages::install(HOST_TOOLS)?;
    let prometheus = packages::unpack("prometheus", || Ok(vec!["prometheus".into()]))?;
    let etcd = packages::unpack("etcd", || Ok(vec!["etcd-server".into()]))?;
    let package = dist::package(&binaries.program, &cache("test-package")?)?;
    let python = packages::python(PYTHON)?;
    let run = |program: &Path, names: Vec<String>| {
        if names.is_empty() {
            return Ok(());
        }
        as_root("env")?
            .arg(format!("PATH={}:{}", std::env::var("PATH")?, etcd.join("usr/bin").display()))
            .arg(program)
            .args(["--ignored", "--test-threads=1", "--exact"])
            .args(names)
            .env("BLKHEAT_PYTHON", &python)
            .env("BLKHEAT_PROMETHEUS", prometheus.join("usr/bin"))
            .env("BLKHEAT_DEB", &package)
            .env("BLKHEAT_RECORDINGS", recordings()?)
            .run()
    };
    let [of_the_collector, of_the_binary] = &binaries.host_tests;
    run(of_the_collector, tests.names_in(of_the_collector)?)?;
    let (computing, waiting) = tests
        .names_in(of_the_binary)?
        .into_iter()
        .partition(|name| COMPUTING.iter().any(|module| name.starts_with(module)));
    std::thread::scope(|scope| {
        let computed =
            scope.spawn(|| yield_to_others().and_then(|()| run(of_the_binary, computing)));
        run(of_the_binary, waiting).and(outcome(computed))
    })
}
