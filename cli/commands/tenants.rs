use anyhow::Result;
use blkheat_collector::analysis::tenants::{Tenant, TenantTotals};
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, grouped, latency, percent};
use serde::Serialize;

use crate::arguments::SourceArgs;
use crate::results::Results;
use crate::sheet::{Sheet, cells, or_dash};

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

#[derive(Serialize)]
pub struct Tenants {
    pub tenants: Vec<Tenant>,
    /// What cannot be known, and why.
    caveat: Option<String>,
}

pub fn analyse(series: &Series) -> Tenants {
    let mut totals = TenantTotals::default();
    series.epochs().for_each(|epoch| totals.push(&epoch));
    let tenants = totals.tenants();
    let only_root = matches!(&tenants[..], [only] if only.cgroup.as_deref().is_none_or(|path| path == "/"));
    let caveat = match Block::of(&series.device) {
        _ if series.device.origin.is_trace() => {
            Some("a trace does not say whose requests it holds".to_owned())
        }
        Some(_) => CgroupTree::caveat(CgroupTree::find().as_ref()),
        None => only_root.then(|| {
            "all requests are credited to the root, so that host may lack cgroup v2's io controller"
                .to_owned()
        }),
    };
    Tenants { tenants, caveat }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open()?;
    Results::of(&all, 64, |series| Ok(analyse(series)))
        .print(arguments.json, |sheet, _, result| describe(sheet, result, arguments.top))
}

pub fn describe(sheet: &mut Sheet, Tenants { tenants, caveat }: &Tenants, top: usize) {
    let time = |mean: Option<u64>| or_dash(mean, |mean| latency(mean as f64));
    let rows = tenants.iter().take(top).map(|tenant| {
        let Tenant { name, reads, writes, read_bytes, write_bytes, .. } = tenant;
        cells![
            name,
            percent(tenant.request_share),
            grouped(*reads),
            grouped(*writes),
            read_bytes,
            write_bytes,
            time(tenant.mean_latency_ns),
            time(tenant.mean_queue_ns)
        ]
    });
    sheet.table(
        &["<tenant", "share", "reads", "writes", "read", "written", "device time", "queue time"],
        rows,
    );
    let processes = tenants
        .iter()
        .take(top)
        .flat_map(|tenant| tenant.processes.iter().take(5).map(move |process| (tenant, process)));
    let rows = processes.map(|(tenant, process)| {
        cells![
            tenant.name,
            process.name,
            process.pid,
            grouped(process.reads),
            grouped(process.writes),
            process.read_bytes + process.write_bytes
        ]
    });
    sheet.table(&["<tenant", "<submitted by", "pid", "reads", "writes", "bytes"], rows);
    if tenants.len() > top {
        sheet.say(format!("These are the busiest {top} of {}.", counted(tenants.len() as u64, "tenant")));
    }
    caveat
        .as_ref()
        .map(|caveat| format!("Note: {caveat}."))
        .or(tenants.is_empty().then(|| "The device was idle.".to_owned()))
        .into_iter()
        .for_each(|note| sheet.say(note));
}
