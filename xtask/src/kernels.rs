//! The kernels that guests boot.

use anyhow::{Context, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum Machine {
    Plain,
    FourCpus,
    /// It has four CPUs too, and a root folder of its own.
    Arm64,
}

#[derive(Clone, Copy)]
pub struct Kernel {
    pub name: &'static str,
    pub package: &'static str,
    pub machine: Machine,
}

/// These run all tests.
pub const MAIN: [Kernel; 2] = [
    Kernel {
        name: "6.1",
        package: "linux-image-amd64",
        machine: Machine::Plain,
    },
    Kernel {
        name: "6.12",
        package: "linux-image-6.12-amd64",
        machine: Machine::Plain,
    },
];

/// These run the tests of counts and files, and only under `cargo xtask vm`.
pub const OTHERS: [Kernel; 3] = [
    Kernel {
        name: "rt",
        package: "linux-image-rt-amd64",
        machine: Machine::Plain,
    },
    Kernel {
        name: "four-cpus",
        machine: Machine::FourCpus,
        ..MAIN[1]
    },
    Kernel {
        name: "arm64",
        package: "linux-image-arm64",
        machine: Machine::Arm64,
    },
];

pub fn named(name: &str) -> Result<Kernel> {
    let all = || MAIN.into_iter().chain(OTHERS);
    let names = || all().map(|kernel| kernel.name).collect::<Vec<_>>().join(", ");
    all()
        .find(|kernel| kernel.name == name)
        .with_context(|| format!("the kernels are {}", names()))
}
