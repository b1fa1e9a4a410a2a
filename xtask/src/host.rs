//! Runs the tests that need root or other programs on this host.

use anyhow::Result;

use crate::binaries::Binaries;
use crate::packages::{HOST_TOOLS, PYTHON};
use crate::parts::Tests;
use crate::shell::{Run, as_root, cache};
use crate::{corpus, dist, packages};

/// Prometheus and etcd are unpacked rather than installed, since their packages start servers.
pub fn run(tests: &Tests, binaries: &Binaries) -> Result<()> {
    packages::install(HOST_TOOLS)?;
    let prometheus = packages::unpack("prometheus", || Ok(vec!["prometheus".into()]))?;
    let etcd = packages::unpack("etcd", || Ok(vec!["etcd-server".into()]))?;
    let package = dist::package(&binaries.program, &cache("test-package")?)?;
    for program in &binaries.host_tests {
        let names = tests.names_in(program)?;
        if names.is_empty() {
            continue;
        }
        as_root("env")?
            .arg(format!("PATH={}:{}", std::env::var("PATH")?, etcd.join("usr/bin").display()))
            .arg(program)
            .args(["--ignored", "--test-threads=1", "--exact"])
            .args(names)
            .env("BLKHEAT_PYTHON", packages::python(PYTHON)?)
            .env("BLKHEAT_PROMETHEUS", prometheus.join("usr/bin"))
            .env("BLKHEAT_DEB", &package)
            .env("BLKHEAT_RECORDINGS", corpus::recordings()?)
            .run()?;
    }
    Ok(())
}
