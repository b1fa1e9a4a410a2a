//! `blkheat waits`: who waits for storage, and for what.

use anyhow::{Result, ensure};
use blkheat_analysis::waits::{HostWaits, WaitGrouping};
use blkheat_diagnosis::Replay;
use blkheat_report::describe;
use blkheat_report::findings::Accounts;
use blkheat_report::sheet::Sheet;

use crate::arguments::program::{Opened, ProgramArgs};
use crate::arguments::{Need, SourceArgs, unused, values};
use crate::output;

pub(super) const NOT_RECORDED: &str = "this source has no waits: a trace has none, and neither has a recording with --no-waits, by an earlier release, or on a kernel that `blkheat doctor` finds lacking";

/// Who waits for storage, for what, and behind whom
#[derive(clap::Args)]
#[command(
    mut_arg("paths", SourceArgs::live_by_default),
    after_help = "Examples:\n  sudo blkheat waits\n  sudo blkheat waits --live 30s --pid 4711\n  blkheat waits heat --since 03:00 --by tenant"
)]
pub struct Arguments {
    /// Print JSON, with every row
    #[arg(long)]
    json: bool,
    /// A row for each process and file, for each tenant, or for each file
    #[arg(long, default_value = "process", value_parser = values::choice::<WaitGrouping>())]
    by: WaitGrouping,
    /// How many rows to list
    #[arg(long, value_name = "N", default_value_t = 15)]
    top: usize,
    /// Leave out the paths of files and mounts
    #[arg(long)]
    no_paths: bool,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(serde::Serialize)]
struct Waits {
    #[serde(flatten)]
    waits: HostWaits,
    #[serde(flatten)]
    accounts: Accounts,
}

impl Waits {
    fn are_known(&self) -> bool {
        self.waits.samples > 0 || !self.accounts.account.is_empty()
    }
}

pub fn run(mut arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    unused::flags(&["op", "extent"], "on waits");
    arguments.source.hides_paths = arguments.no_paths;
    arguments.source.need = Need::Waits;
    arguments.source.watches_members = true;
    let Opened { all, asked, .. } = arguments.program.open(&mut arguments.source)?;
    let by_host = all.chunk_by(|left, right| left.device.host == right.device.host);
    let waits_of = |devices| Waits {
        waits: HostWaits::of(devices, arguments.by, asked.as_ref()),
        accounts: Accounts::of(&Replay::account_of(devices), arguments.by, asked.as_ref()),
    };
    let hosts: Vec<_> = by_host.map(waits_of).collect();
    ensure!(hosts.iter().any(Waits::are_known), NOT_RECORDED);
    if arguments.json {
        return output::json(&serde_json::json!({ "hosts": hosts }));
    }
    let mut sheet = Sheet::default();
    for host in &hosts {
        if host.are_known() {
            describe::waits::describe(&mut sheet, &host.waits, &host.accounts, arguments.top);
        } else {
            sheet.heading(format!("Waits were not recorded on {}.", host.waits.host));
        }
    }
    if asked.is_some() {
        // Only one program's share of its tenant's requests comes from the count by process.
        describe::sampling::describe(
            &mut sheet,
            all.iter().map(|series| (series, series.sampling())),
        );
    }
    output::sheet(&sheet)
}
