//! Runs the guest tests on the kernels.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::binaries::{Binaries, built_by};
use crate::kernels::{self, Kernel, MAIN, Machine, OTHERS};
use crate::packages::{GUEST_TOOLS, PYTHON};
use crate::shell::{cache, command, outcome};
use crate::vm::{Guest, WITH_ODD_DISKS, WITH_SYSTEMD};
use crate::{arm64, dist, packages};

/// What each kernel leaves to the other in `cargo xtask test`. Both test counts and files.
const LEFT_TO_THE_OTHER: [&[&str]; 2] = [
    &[
        "counts::disks_that_come",
        "counts::nvme",
        "counts::virtio",
        "hosts::",
        "layout::",
        "lvm::",
        "storage::a_check",
        "storage::counts",
        "trouble::a_",
        "troubled_programs::",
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
        "pressure::",
        "storage::a_linear",
        "storage::nobody",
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
const TOO_LONG: [&str; 8] = [
    STAGED,
    UNITS,
    SERVICE,
    "after_a_power_cut::",
    "lvm::a_hot_disk",
    "lvm_layouts::a_group",
    "troubled_programs::each",
    "troubled_programs::locks",
];

/// This test needs the first release built.
const SERVICE: &str = "service::";
const STAGED: &str = "staged::";
const UNITS: &str = "units::";
/// The tests that have a boot of their own, and what is special about it.
const OWN_BOOTS: [(&str, &str); 2] = [(STAGED, WITH_ODD_DISKS), (UNITS, WITH_SYSTEMD)];
/// These leave a guest unfit for others, so they run only when they are named.
const KUBERNETES: &str = "kubernetes::";
const COUNTS_AND_FILES: &str = "counts::,files::,layout::";

/// That guest has no Python, and Debian's kernel for it has no scsi_debug.
const NOT_ON_ARM64: [&str; 7] = [
    SERVICE,
    UNITS,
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
        if !skipped.contains(&UNITS) && (filter.is_empty() || filter.contains(UNITS)) {
            words.push(format!("BLKHEAT_ENGINES={}", packages::container_engines()?.display()));
        }
        let has_kubernetes = filter.starts_with(KUBERNETES);
        if has_kubernetes {
            words.extend(packages::kubernetes()?);
        }
        words.extend(std::env::var("BLKHEAT_ASKS").map(|times| format!("BLKHEAT_ASKS={times}")));
        words.extend([guest.take_in(tests)?, "--ignored".into(), "--test-threads=1".into()]);
        words.extend(skipped.iter().flat_map(|name| ["--skip".into(), name.to_string()]));
        words.extend(match has_kubernetes {
            true => vec!["--nocapture".into()],
            false => vec!["--skip".into(), KUBERNETES.to_owned()],
        });
        let mut others: Vec<_> = filter.split(',').map(str::to_owned).collect();
        let mut boots = Vec::new();
        let mut elsewhere = Vec::new();
        for (module, special) in OWN_BOOTS {
            let mut own: Vec<_> = others.extract_if(.., |part| part.starts_with(module)).collect();
            if filter.is_empty() && !skipped.contains(&module) {
                own.push(module.into());
            }
            if !own.is_empty() {
                boots.push(
                    [vec![special.into()], words.clone(), own, vec!["--nocapture".into()]].concat(),
                );
            }
            elsewhere.extend(["--skip".into(), module.into()]);
        }
        if !others.is_empty() {
            boots.insert(0, [words, others, elsewhere].concat());
        }
        Ok(Self { guest, boots })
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

    fn boot(&self) -> Result<()> {
        let outcomes: Vec<_> = self
            .boots
            .iter()
            .map(|words| self.guest.run(&words.iter().map(String::as_str).collect::<Vec<_>>()))
            .collect();
        outcomes.into_iter().collect()
    }
}

/// How a kernel's tests have ended.
struct Verdict {
    kernel: &'static str,
    outcome: Result<()>,
}

/// Every kernel runs to its end, whatever becomes of the others.
fn side_by_side(kernels: &[Kernel], prepare: impl Fn(Kernel) -> Result<Run>) -> Vec<Verdict> {
    let runs: Vec<_> = kernels.iter().map(|&kernel| prepare(kernel)).collect();
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            runs.into_iter().map(|run| scope.spawn(move || run?.boot())).collect();
        let ended = kernels.iter().zip(threads);
        ended
            .map(|(kernel, thread)| Verdict { kernel: kernel.name, outcome: outcome(thread) })
            .collect()
    })
}

fn report(verdicts: &[Verdict]) -> Result<()> {
    let mut failed = Vec::new();
    for Verdict { kernel, outcome } in verdicts {
        match outcome {
            Ok(()) => println!("kernel {kernel}: passed"),
            Err(error) => {
                println!("kernel {kernel}: FAILED: {error:#}");
                failed.push(*kernel);
            }
        }
    }
    ensure!(failed.is_empty(), "the guest tests failed on {}", failed.join(" and "));
    Ok(())
}

/// The main kernels share the tests between them.
pub fn run_shared(binaries: &Binaries, filter: &str) -> Result<()> {
    report(&side_by_side(&MAIN, |kernel| {
        let left = LEFT_TO_THE_OTHER[usize::from(kernel.name != MAIN[0].name)];
        Run::native(kernel, binaries, filter, &[left, &TOO_LONG].concat())
    }))
}

fn prepare_whole(kernel: Kernel, filter: Option<&str>) -> Result<Run> {
    let is_main = MAIN.iter().any(|main| main.name == kernel.name);
    let filter = filter.unwrap_or(if is_main { "" } else { COUNTS_AND_FILES });
    match kernel.machine {
        Machine::Arm64 => Run::on_arm64(kernel, filter),
        _ => Run::native(kernel, &Binaries::build(None)?, filter, &[]),
    }
}

/// Every kernel, or the one named. The main ones run all tests, and the others those of counts and files.
pub fn run_chosen(only: Option<&str>, filter: Option<&str>) -> Result<()> {
    let chosen = match only {
        Some(name) => vec![kernels::named(name)?],
        None => [&MAIN[..], &OTHERS].concat(),
    };
    let mut verdicts = Vec::new();
    for pair in chosen.chunks(MAIN.len()) {
        verdicts.extend(side_by_side(pair, |kernel| prepare_whole(kernel, filter)));
    }
    report(&verdicts)
}
