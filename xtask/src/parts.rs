//! Which tests on real kernels run where. Each part can be run alone, and all of them together are `cargo xtask vm`.

use std::time::Instant;

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::binaries::Binaries;
use crate::kernels::{self, Kernel, MAIN};
use crate::selection::{KUBERNETES, SERVICE, STAGED, Tests, UNITS};
use crate::{guests, host};

/// Every kernel runs these.
const COUNTS_AND_FILES: [&str; 3] = ["counts::", "files::", "layout::"];

/// In the part `quick`, only Linux 6.1 runs the first of these lists, and only 6.12 the second.
const SHARES: [&[&str]; 2] = [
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
        "recording::",
        "storage::a_linear",
        "storage::nobody",
        "systemd::",
        "tenants::without",
        "tools::",
        "unready::",
    ],
    &[
        "counts::disks_that_come",
        "counts::nvme",
        "counts::virtio",
        "hosts::",
        "layout::",
        "lvm::",
        "storage::counts",
        "trouble::",
    ],
];

/// Each of these takes about a minute or more.
const LONG: [&str; 12] = [
    SERVICE,
    "after_a_power_cut::",
    "analyses::a_hot_file",
    "guard::an_administrators",
    "guard_harm::a_cap_that",
    "lvm::a_hot_disk",
    "lvm::a_move_survives",
    "lvm::no_move_changes",
    "lvm::the_autopilot",
    "lvm_layouts::a_group",
    "storage::a_check",
    "tenants::thousands",
];
const LONG_ON_THE_HOST: [&str; 3] = [
    "incidents::a_short_and_a_long",
    "reasons::waits_for_writeback",
    "sampling::a_fast_load",
];

/// The stagings that the part `quick` runs too. The second pastes a fix.
const QUICK_STAGINGS: [&str; 2] =
    ["staged::holders::a_lock", "staged::devices::a_tenants_own_limit"];
/// Linux 6.1 runs these stagings, and 6.12 the others. On 6.12, a short delay of dm-delay keeps a CPU busy.
const STAGINGS_ON_THE_OLDER: [&str; 4] = [
    "staged::crowding::",
    "staged::memory::",
    "staged::devices::a_device_that",
    "staged::devices::a_range_that",
];

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum Part {
    /// What `cargo xtask test` runs: the host's tests, and the guests' shared between 6.1 and 6.12
    Quick,
    /// Each of those two kernels runs the other's share
    Swapped,
    /// The longest tests, such as a power cut and the package under systemd
    Long,
    /// Every staged trouble and healthy load, with the fixes
    Stagings,
    /// The fixes for systemd's units, Docker and Podman
    Units,
    /// The DaemonSet under a real kubelet, and its manifest before an API server
    Kubernetes,
    /// Counts and files with PREEMPT_RT and with four CPUs
    Cpus,
    /// Counts and files on arm64
    Arm64,
}

/// The tests for this host, and then those for guests that run side by side.
pub struct Plan {
    host: Option<Tests>,
    guests: Vec<(Kernel, Tests)>,
}

fn on_both(older: Tests, newer: Tests) -> Vec<(Kernel, Tests)> {
    vec![(MAIN[0], older), (MAIN[1], newer)]
}

impl Part {
    pub fn plan(self) -> Result<Plan> {
        let ordinary = |tests: Tests| tests.without(&LONG).without(&[STAGED, UNITS, KUBERNETES]);
        let counts_on = |name| anyhow::Ok((kernels::named(name)?, Tests::named(&COUNTS_AND_FILES)));
        let (host, guests) = match self {
            Self::Quick => {
                let [older, newer] =
                    [SHARES[1], SHARES[0]].map(|left| ordinary(Tests::default()).without(left));
                let host = Tests::default().without(&LONG_ON_THE_HOST).without(&[STAGED]);
                (
                    Some(host.but_with(&QUICK_STAGINGS)),
                    on_both(older, newer.but_with(&QUICK_STAGINGS)),
                )
            }
            Self::Swapped => (
                None,
                on_both(ordinary(Tests::named(SHARES[1])), ordinary(Tests::named(SHARES[0]))),
            ),
            Self::Long => (
                Some(Tests::named(&LONG_ON_THE_HOST)),
                on_both(Tests::named(&LONG), Tests::named(&LONG)),
            ),
            Self::Stagings => {
                let all = Tests::named(&[STAGED]);
                let newer = all.clone().without(&STAGINGS_ON_THE_OLDER);
                (Some(all), on_both(Tests::named(&STAGINGS_ON_THE_OLDER), newer))
            }
            Self::Units => (None, on_both(Tests::named(&[UNITS]), Tests::named(&[UNITS]))),
            Self::Kubernetes => (None, vec![(MAIN[1], Tests::named(&[KUBERNETES]))]),
            Self::Cpus => (None, vec![counts_on("rt")?, counts_on("four-cpus")?]),
            Self::Arm64 => (None, vec![counts_on("arm64")?]),
        };
        Ok(Plan { host, guests })
    }
}

impl Plan {
    /// Any tests at all, on the main kernels or on one that is named.
    pub fn of_guests(kernel: Option<&str>) -> Result<Self> {
        let chosen =
            kernel.map_or(Ok(MAIN.to_vec()), |name| kernels::named(name).map(|one| vec![one]))?;
        Ok(Self {
            host: None,
            guests: chosen.into_iter().map(|kernel| (kernel, Tests::default())).collect(),
        })
    }

    pub fn of_the_host() -> Self {
        Self { host: Some(Tests::default()), guests: Vec::new() }
    }

    /// `kernel` may be `host`.
    pub fn narrowed(mut self, kernel: Option<&str>, filter: Option<&str>) -> Self {
        if let Some(name) = kernel {
            self.host.take_if(|_| name != "host");
            self.guests.retain(|(kernel, _)| kernel.name == name);
        }
        Self {
            host: self.host.map(|tests| tests.narrowed(filter)),
            guests: self
                .guests
                .into_iter()
                .map(|(kernel, tests)| (kernel, tests.narrowed(filter)))
                .collect(),
        }
    }

    fn is_empty(&self, binaries: &Binaries) -> Result<bool> {
        let on_the_host = self
            .host
            .iter()
            .flat_map(|tests| binaries.host_tests.iter().map(move |program| (tests, program)));
        let in_guests = self.guests.iter().map(|(_, tests)| (tests, &binaries.guest_tests));
        for (tests, program) in on_the_host.chain(in_guests) {
            if !tests.names_in(program)?.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The guests run even if a test on the host has failed.
    pub fn run(&self, binaries: &Binaries) -> Result<()> {
        ensure!(!self.is_empty(binaries)?, "no test has such a name there");
        let on_the_host = self.host.as_ref().map_or(Ok(()), |tests| host::run(tests, binaries));
        on_the_host.and(guests::run(&self.guests, binaries))
    }
}

/// Runs each part to its end, and then says how they have ended.
pub fn run(parts: &[Part], kernel: Option<&str>, filter: Option<&str>) -> Result<()> {
    let binaries = Binaries::build(None)?;
    let mut verdicts = Vec::new();
    for part in parts {
        let began = Instant::now();
        let outcome = part.plan()?.narrowed(kernel, filter).run(&binaries);
        verdicts.push((part, began.elapsed().as_secs().div_ceil(60), outcome));
    }
    for (part, minutes, outcome) in &verdicts {
        let name = format!("{part:?}").to_lowercase();
        match outcome {
            Ok(()) => println!("part {name}: passed in {minutes} min"),
            Err(error) => println!("part {name}: FAILED: {error:#}"),
        }
    }
    ensure!(
        verdicts.iter().all(|(.., outcome)| outcome.is_ok()),
        "not every part has passed"
    );
    Ok(())
}
