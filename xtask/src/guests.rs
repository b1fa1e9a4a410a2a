//! Runs some of the guest tests on some kernels.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::binaries::{Binaries, built_by};
use crate::kernels::{Kernel, Machine};
use crate::packages::{GUEST_TOOLS, PYTHON};
use crate::selection::{KUBERNETES, SERVICE, STAGED, Tests, UNITS};
use crate::shell::{cache, command, outcome};
use crate::vm::{Guest, WITH_ODD_DISKS, WITH_SYSTEMD};
use crate::{arm64, dist, packages};

/// The modules that have a boot of their own, and what is special about it. Kubernetes leaves a guest unfit for others.
const OWN_BOOTS: [(&str, Option<&str>); 3] =
    [(STAGED, Some(WITH_ODD_DISKS)), (UNITS, Some(WITH_SYSTEMD)), (KUBERNETES, None)];

/// That guest has no Python, and Debian's kernel for it has no scsi_debug.
const NOT_ON_ARM64: [&str; 5] = [
    "duckdb",
    "disks_that_come",
    "errors_partial",
    "virtio_scsi",
    "btrfs_on_a_partition",
];

/// One guest, ready to boot into its tests.
struct Run {
    guest: Guest,
    /// The command of each boot.
    boots: Vec<Vec<String>>,
}

/// Installs what these tests need beyond the usual tools, and returns the variables that lead to it.
fn provisions(names: &[String], program: &Path) -> Result<Vec<String>> {
    let has = |module: &str| names.iter().any(|name| name.starts_with(module));
    let mut variables = vec![format!("BLKHEAT_PYTHON={}", packages::python(PYTHON)?.display())];
    if has(SERVICE) {
        let package = dist::package(program, &cache("test-package")?)?;
        variables.push(format!("BLKHEAT_DEB={}", package.display()));
        variables.push(format!("BLKHEAT_FIRST_DEB={}", dist::first_package()?.display()));
    }
    if has(UNITS) {
        variables.push(format!("BLKHEAT_ENGINES={}", packages::container_engines()?.display()));
    }
    if has(KUBERNETES) {
        variables.extend(packages::kubernetes()?);
    }
    Ok(variables)
}

impl Run {
    fn new(kernel: Kernel, tests: &Tests, binaries: &Binaries) -> Result<Self> {
        packages::install(GUEST_TOOLS)?;
        let mut names = tests.names_in(&binaries.guest_tests)?;
        let (mut program, mut test_program) =
            (binaries.program.clone(), binaries.guest_tests.clone());
        if kernel.machine == Machine::Arm64 {
            names.retain(|name| !NOT_ON_ARM64.iter().any(|part| name.contains(part)));
            let cargo = command(
                "cargo test --locked --no-run --test guest --message-format json-render-diagnostics",
            );
            let executable = built_by(&mut arm64::cross(cargo)?)?;
            (program, test_program) = (executable("blkheat", false)?, executable("guest", true)?);
        }
        let guest = Guest::prepare(kernel)?;
        let mut words = provisions(&names, &program)?;
        words.push(format!("BLKHEAT_PROGRAM={}", guest.take_in(&program)?));
        words.push(guest.take_in(&test_program)?);
        words.extend(["--ignored", "--test-threads=1", "--exact"].map(str::to_owned));

        let mut boots = Vec::new();
        for (module, special) in OWN_BOOTS {
            let own: Vec<_> = names.extract_if(.., |name| name.starts_with(module)).collect();
            if !own.is_empty() {
                let special = Vec::from_iter(special.map(str::to_owned));
                boots.push([special, words.clone(), own, vec!["--nocapture".into()]].concat());
            }
        }
        if !names.is_empty() {
            boots.insert(0, [words, names].concat());
        }
        Ok(Self { guest, boots })
    }

    fn boot(&self) -> Result<()> {
        let outcomes: Vec<_> = self
            .boots
            .iter()
            .map(|words| self.guest.run(&words.iter().map(String::as_str).collect::<Vec<_>>()))
            .collect();
        outcomes.into_iter().collect()
    }
}

/// Runs the guests side by side. Each runs to its end, whatever becomes of the others.
pub fn run(guests: &[(Kernel, Tests)], binaries: &Binaries) -> Result<()> {
    let runs: Vec<_> = guests
        .iter()
        .map(|(kernel, tests)| Run::new(*kernel, tests, binaries))
        .collect();
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            runs.into_iter().map(|run| scope.spawn(move || run?.boot())).collect();
        threads.into_iter().map(outcome).collect()
    });
    let mut failed = Vec::new();
    for ((kernel, _), outcome) in guests.iter().zip(outcomes) {
        match outcome {
            Ok(()) => println!("kernel {}: passed", kernel.name),
            Err(error) => {
                println!("kernel {}: FAILED: {error:#}", kernel.name);
                failed.push(kernel.name);
            }
        }
    }
    ensure!(failed.is_empty(), "the guest tests failed on {}", failed.join(" and "));
    Ok(())
}
