use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use blkheat_collector::advice::balance::{Balance, DiskSpec, simulate};
use blkheat_collector::advice::steering;
use blkheat_collector::cure::Cure;
use blkheat_collector::host::lvm;
use blkheat_collector::plan::{Plan, PlannedMove, Planner, Volume};
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, short};
use blkheat_collector::units::Bytes;
use serde::Serialize;

use super::summary;
use crate::Usage;
use crate::arguments::{BalanceArgs, SourceArgs};
use crate::output;
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells};

/// Plan moves that even out the disks under a volume
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  sudo blkheat balance heat --device vg-data --plan plan.json\n  blkheat balance hm_0.csv.gz --disk a:8G:2G --disk b:8G:2G\n  blkheat balance --simulate"
)]
#[command(mut_arg("paths", |source| source.required(false).required_unless_present("simulate")))]
pub struct Arguments {
    /// A disk, where the device is not a logical volume on this host; repeat it, in the volume's order
    #[arg(long, value_name = "NAME:USED:FREE[:IOPS]", conflicts_with = "speed")]
    disk: Vec<DiskSpec>,
    /// Write the moves as a plan, for `blkheat migrate`
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Show what balancing does for four simulated disks instead
    #[arg(long, conflicts_with_all = ["paths", "disk", "plan"])]
    simulate: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    balance: BalanceArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Serialize)]
struct Balanced {
    #[serde(flatten)]
    balance: Balance,
    moves: Vec<PlannedMove>,
    commands: Vec<String>,
    #[serde(skip)]
    plan: Plan,
}

/// The speeds of `--speed`, by the names that LVM has for the disks.
pub fn speeds(volume: &Volume, given: &[(String, f64)]) -> Result<HashMap<String, f64>> {
    let speed = |(typed, speed): &(String, f64)| {
        Ok((volume.disks[lvm::find_disk(volume, typed)?].name.clone(), *speed))
    };
    let speeds: HashMap<_, _> = given.iter().map(speed).collect::<Result<_>>()?;
    let mut in_use = volume.segments.iter().map(|segment| &volume.disks[segment.disk].name);
    match in_use.find(|name| !speeds.is_empty() && !speeds.contains_key(*name)) {
        Some(name) => anyhow::bail!(Usage(format!("--speed is missing for {name}"))),
        None => Ok(speeds),
    }
}

fn described(series: &Series, disks: &[DiskSpec]) -> Result<(Volume, HashMap<String, f64>)> {
    let (extent, used) = (series.grid.extent, disks.iter().map(|disk| disk.used).sum::<Bytes>());
    ensure!(
        used >= series.device.capacity,
        "the disks hold {used} of a volume of {}; give a --disk more in use",
        series.device.capacity
    );
    ensure!(used.0 / extent.0 <= 1 << 24, "the disks hold too many extents; use a larger --extent");
    ensure!(
        disks.iter().all(|disk| disk.iops.is_some() == disks[0].iops.is_some()),
        Usage("give IOPS for every --disk, or for none".into())
    );
    let speeds: HashMap<_, _> =
        disks.iter().map(|disk| (disk.name.clone(), disk.iops.unwrap_or(1.0))).collect();
    ensure!(speeds.len() == disks.len(), Usage("each --disk needs a name of its own".into()));
    let mut end = Bytes(0);
    let in_extents = disks.iter().map(|disk| {
        let first = end.0.div_ceil(extent.0);
        end += disk.used;
        (&*disk.name, end.0.div_ceil(extent.0) - first, disk.free.0 / extent.0)
    });
    Ok((Volume::concatenation(extent, in_extents), speeds))
}

fn balanced(series: &Series, arguments: &Arguments) -> Result<Balanced> {
    let (volume, speeds) = if arguments.disk.is_empty() {
        let volume = lvm::volume_of(&series.device).cure("describe its disks with --disk NAME:USED:FREE")?;
        let speeds = speeds(&volume, &arguments.balance.speed)?;
        (volume, speeds)
    } else {
        described(series, &arguments.disk)?
    };
    let totals = summary::totals(series);
    let loads: HashMap<_, _> = totals.loads().into_iter().collect();
    let mut planner = Planner::new(volume, None, arguments.balance.max_segments);
    let load = |extent| totals.observed().rate(loads.get(&extent).copied().unwrap_or(0));
    let balance = steering::toward_even(
        &mut planner,
        series.grid,
        arguments.balance.options(),
        |name| speeds.get(name).copied(),
        load,
    );
    let plan = planner.into_plan("balance", &series.device);
    Ok(Balanced { balance, moves: plan.moves.clone(), commands: plan.commands(), plan })
}

pub fn run(arguments: Arguments) -> Result<()> {
    if arguments.simulate {
        return show_simulation(arguments.json);
    }
    let all = arguments.source.open_one_if(arguments.plan.as_ref().map(|_| "--plan"))?;
    let results = Results::of(&all, 1, |series| balanced(series, &arguments));
    results.write_plan(arguments.plan.as_deref(), |_, balanced| balanced.plan.clone())?;
    results.print(arguments.json, |sheet, _, Balanced { balance, moves, commands, .. }| {
        let (count, bytes) =
            (counted(moves.len() as u64, "move"), moves.iter().map(|step| step.length).sum::<Bytes>());
        sheet.say(match moves.len() {
            0 => "Leave it: the disks are even enough, or no move with room for it would help.".to_owned(),
            _ => format!(
                "{count} of {bytes} in all would let the disks serve {:.2} times as much.",
                balance.gain
            ),
        });
        let most =
            balance.disks.iter().map(|disk| disk.iops_before.max(disk.iops_after)).fold(1e-9, f64::max);
        let rows = balance.disks.iter().map(|disk| {
            cells![
                disk.name,
                short(disk.iops_before),
                bar(disk.iops_before / most),
                short(disk.iops_after),
                bar(disk.iops_after / most)
            ]
        });
        sheet.table(&["<disk", "IOPS now", "<", "after", "<"], rows);
        sheet.table(&["<moves"], moves.iter().map(|step| cells![step]));
        sheet.table(&["<to carry it out"], commands.iter().map(|command| cells![command]));
    })
}

fn show_simulation(as_json: bool) -> Result<()> {
    let (stages, mut sheet) = (simulate(), Sheet::default());
    if as_json {
        return output::json(&serde_json::json!({ "simulation": stages }));
    }
    sheet.heading("A simulation of four queueing disks under two triangular hot spots");
    sheet.say("Each disk serves 200 requests a second. Throughput is with 32 clients, response time at 240 requests a second.");
    let rows = stages.iter().map(|stage| {
        cells![
            stage.name,
            stage.moves,
            short(stage.throughput_iops),
            format!("{:.1} ms", stage.paced_response_ms)
        ]
    });
    sheet.table(&["<stage", "moves", "throughput", "response time"], rows);
    output::sheet(&sheet)
}
