//! `blkheat tenants`: who uses a device.

use std::collections::BTreeMap;

use anyhow::Result;
use blkheat_model::series::host_memory;
use blkheat_report::describe;
use blkheat_report::describe::tenants::Tenants;
use blkheat_report::results::Results;

use crate::arguments::{SourceArgs, unused};
use crate::output;
use crate::this_host::ThisHost;

/// Who uses a device, and who waits
#[derive(clap::Args)]
#[command(after_help = "Example:\n  blkheat tenants heat --since 15m")]
pub struct Arguments {
    /// Print JSON, with every tenant
    #[arg(long)]
    json: bool,
    /// How many tenants to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    top: usize,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn run(arguments: Arguments) -> Result<()> {
    unused::top_if(arguments.json);
    let all = arguments.source.open()?;
    let by_host = all.chunk_by(|left, right| left.device.host == right.device.host);
    let memory: BTreeMap<_, _> =
        by_host.map(|devices| (&devices[0].device.host, host_memory(devices))).collect();
    let results = Results::of(&all, 64, |series| {
        Ok(Tenants::of(series, memory[&series.device.host].clone(), &ThisHost))
    });
    output::results(results, arguments.json, |sheet, _, tenants| {
        describe::tenants::describe(sheet, tenants, arguments.top)
    })
}
