//! `cargo xtask`: building, testing, measuring and packaging.

mod arm64;
mod audit;
mod bench;
mod binaries;
mod corpus;
mod dist;
mod ebpf;
mod guests;
mod host;
mod kernels;
mod licences;
mod packages;
mod parts;
mod screenshot;
mod selection;
mod shell;
mod test;
mod vm;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use crate::binaries::Binaries;
use crate::parts::{Part, Plan};
use crate::shell::{Run, as_root, command, root};

#[derive(clap::Args)]
struct Choice {
    /// Only tests with one of these, separated by commas, in their name
    filter: Option<String>,
    /// Only this kernel: 6.1, 6.12, rt, four-cpus or arm64, or within a part also host
    #[arg(long)]
    kernel: Option<String>,
}

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build blkheat and run it as root
    Run {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
    /// Install what the tests need, and run the checks that a change must pass
    Test,
    /// Run the tests that need other programs or root on this host
    Host {
        /// Only tests with one of these, separated by commas, in their name
        filter: Option<String>,
    },
    /// Run the tests on real kernels, which are mostly Debian's under QEMU
    Vm {
        /// Only these parts, separated by commas; all of them by default, unless a filter or a kernel is given
        #[arg(long, value_delimiter = ',')]
        part: Vec<Part>,
        #[command(flatten)]
        choice: Choice,
    },
    /// Run the stagings, and store their recordings in tests/corpus
    Corpus(Choice),
    /// Run one command in a guest
    Guest {
        /// 6.1, 6.12, rt, four-cpus or arm64
        kernel: String,
        #[arg(trailing_var_arg = true, required = true)]
        command: Vec<String>,
    },
    /// Check the dependencies: their licences, their advisories, and which crate may use which
    Audit,
    /// Rebuild the committed eBPF object
    BuildEbpf,
    /// Measure blkheat beside its peers
    Bench {
        /// Only these; all of them by default
        #[arg(value_parser = bench::NAMES)]
        names: Vec<String>,
    },
    /// Build a tarball and a .deb in target/dist
    Dist,
    /// Draw the real screen as a picture
    Screenshot(screenshot::Arguments),
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Run { arguments } => {
            command("cargo build --release --locked").run()?;
            as_root("env")?
                .arg(root().join("target/release/blkheat"))
                .args(arguments)
                .current_dir(".")
                .run()
        }
        Task::Test => test::all(),
        Task::Host { filter } => Plan::of_the_host()
            .narrowed(None, filter.as_deref())
            .run(&Binaries::build(None)?),
        Task::Vm { part, choice: Choice { filter, kernel } } => {
            match (&part[..], kernel.as_deref(), filter.as_deref()) {
                ([], None, None) => parts::run(Part::value_variants(), None, None),
                ([], kernel, filter) => {
                    Plan::of_guests(kernel)?.narrowed(None, filter).run(&Binaries::build(None)?)
                }
                (parts, kernel, filter) => parts::run(parts, kernel, filter),
            }
        }
        Task::Corpus(Choice { filter, kernel }) => {
            corpus::record(kernel.as_deref(), filter.as_deref())
        }
        Task::Guest { kernel, command } => vm::run_command(&kernel, &command),
        Task::Audit => audit::run(),
        Task::BuildEbpf => ebpf::rebuild(),
        Task::Bench { names } => bench::run(&names),
        Task::Dist => dist::build_release(),
        Task::Screenshot(arguments) => screenshot::take(&arguments),
    }
}
