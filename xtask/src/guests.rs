//! Runs the guest tests on the kernels.

use std::path::Path;

use anyhow::Result;

use crate::kernels::{self, Kernel, MAIN, Machine, OTHERS};
use crate::shell::{cache, command};
use crate::test::{Binaries, GUEST_TOOLS, PYTHON, built_by, outcome};
use crate::vm::Guest;
use crate::{arm64, dist, packages};

/// What each kernel leaves to the other in a run of every check. Both test counts and files.
const LEFT_TO_THE_OTHER: [&[&str]; 2] = [
    &[
        "counts::disks_that_come",
        "counts::nvme",
        "counts::virtio",
        "hosts::",
        "lvm::",
        "trouble::a_",
    ],
    &[
        "analyses::",
        "counts::a_partition",
        "counts::fsync",
        "counts::latency",
        "counts::logical",
        "guard::",
        "guard_harm::",
        "lvm_layouts::",
        "recording::",
        "systemd::",
        "tools::",
        "tenants::thousands",
        "tenants::without",
        "trouble::errors",
        "trouble::healthy",
        "trouble::slow_flushes",
        "trouble::swap",
        "unready::",
    ],
];

/// Each of these takes minutes, so only `cargo xtask vm` runs them.
const TOO_LONG: [&str; 4] =
    [SERVICE, "after_a_power_cut::", "lvm::a_hot_disk", "lvm_layouts::a_group"];

/// This test needs the first release built.
const SERVICE: &str = "service::";
const COUNTS_AND_FILES: &str = "counts::,files::";

/// That guest has no Python, and Debian's kernel for it has no scsi_debug.
const NOT_ON_ARM64: [&str; 6] = [
    SERVICE,
    "duckdb",
    "disks_that_come",
    "errors_partial",
    "virtio_scsi",
    "btrfs_on_a_partition",
];

/// One guest, ready to boot into its tests.
struct Run {
    guest: Guest,
    words: Vec<String>,
}

impl Run {
    /// `filter` holds parts of names, with commas between them.
    fn new(
        kernel: Kernel,
        [program, tests]: [&Path; 2],
        filter: &str,
        skipped: &[&str],
    ) -> Result<Self> {
        packages::install(GUEST_TOOLS)?;
        let guest = Guest::prepare(kernel)?;
        let mut words = vec![
            format!("BLKHEAT_PYTHON={}", packages::python(PYTHON)?.display()),
            format!("BLKHEAT_PROGRAM={}", guest.take_in(program)?),
        ];
        if !skipped.contains(&SERVICE) && filter.split(',').any(|part| SERVICE.starts_with(part)) {
            words.push(format!(
                "BLKHEAT_DEB={}",
                dist::package(program, &cache("test-package")?)?.display()
            ));
            words.push(format!("BLKHEAT_FIRST_DEB={}", dist::first_package()?.display()));
        }
        words.push(guest.take_in(tests)?);
        let skips = skipped.iter().flat_map(|name| ["--skip", name]);
        words.extend(
            ["--ignored", "--test-threads=1"]
                .into_iter()
                .chain(filter.split(','))
                .chain(skips)
                .map(str::to_owned),
        );
        Ok(Self { guest, words })
    }

    fn native(kernel: Kernel, binaries: &Binaries, filter: &str, skipped: &[&str]) -> Result<Self> {
        Self::new(kernel, [&binaries.program, &binaries.guest_tests], filter, skipped)
    }

    fn on_arm64(kernel: Kernel, filter: &str) -> Result<Self> {
        let cargo = command(
            "cargo test --locked --no-run --test guest --message-format json-render-diagnostics",
        );
        let executable = built_by(&mut arm64::cross(cargo)?)?;

        Self::new(
            kernel,
            [&executable("blkheat", false)?, &executable("guest", true)?],
            filter,
            &NOT_ON_ARM64,
        )
    }
}

fn side_by_side(runs: &[Run]) -> Result<()> {
    std::thread::scope(|scope| {
        let boot =
            |run: &Run| run.guest.run(&run.words.iter().map(String::as_str).collect::<Vec<_>>());
        let threads: Vec<_> = runs.iter().map(|run| scope.spawn(move || boot(run))).collect();
        threads.into_iter().try_for_each(outcome)
    })
}

/// The main kernels share the tests between them.
pub fn run_shared(binaries: &Binaries, filter: &str) -> Result<()> {
    let runs = MAIN.into_iter().zip(LEFT_TO_THE_OTHER).map(|(kernel, skipped)| {
        Run::native(kernel, binaries, filter, &[skipped, &TOO_LONG].concat())
    });
    side_by_side(&runs.collect::<Result<Vec<_>>>()?)
}

/// Every kernel, or the one named. The main ones run all tests, and the others those of counts and files.
pub fn run_chosen(only: Option<&str>, filter: Option<&str>) -> Result<()> {
    let chosen = only.map_or(Ok([&MAIN[..], &OTHERS].concat()), |name| {
        kernels::named(name).map(|kernel| vec![kernel])
    })?;
    let prepare = |&kernel: &Kernel| {
        let is_main = MAIN.iter().any(|main| main.name == kernel.name);
        let filter = filter.unwrap_or(if is_main { "" } else { COUNTS_AND_FILES });
        match kernel.machine {
            Machine::Arm64 => Run::on_arm64(kernel, filter),
            _ => Run::native(kernel, &Binaries::build(None)?, filter, &[]),
        }
    };
    chosen
        .chunks(MAIN.len())
        .try_for_each(|pair| side_by_side(&pair.iter().map(prepare).collect::<Result<Vec<_>>>()?))
}
