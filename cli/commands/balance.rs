//! `blkheat balance`: moves that even out the disks under a volume.

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::Result;
use blkheat_analysis::balance::{Balance, DiskSpec, Moments, described_volume, simulate};
use blkheat_analysis::planner::Planner;
use blkheat_analysis::steering;
use blkheat_analysis::summary::Totals;
use blkheat_control::lvm;
use blkheat_control::plan::Plan;
use blkheat_model::remedy::WithRemedy;
use blkheat_model::series::{Detail, Series};
use blkheat_model::volume::PlannedMove;
use blkheat_report::describe;
use blkheat_report::results::Results;
use blkheat_report::sheet::Sheet;
use serde::Serialize;

use crate::arguments::{BalanceArgs, SegmentArgs, SourceArgs, unused};
use crate::output;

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
    segments: SegmentArgs,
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

fn balanced(series: &Series, arguments: &Arguments) -> Result<Balanced> {
    let (volume, speeds) = if arguments.disk.is_empty() {
        let volume = lvm::volume_of(&series.device)
            .with_remedy("describe its disks with --disk NAME:USED:FREE")?;
        anyhow::ensure!(
            volume.stripings.is_empty(),
            "{} is striped, so its load is spread already",
            volume.name
        );
        let speeds = lvm::disk_speeds(&volume, &arguments.balance.speed)?;
        (volume, speeds)
    } else {
        described_volume(series, &arguments.disk)?
    };
    let totals = Totals::of(series);
    let loads: HashMap<_, _> = totals.loads().into_iter().collect();
    let mut moments = Moments::default();
    for epoch in series.with_detail(Detail::COUNTS).epochs() {
        moments.push(&epoch);
    }
    let mut planner = Planner::new(volume, None, arguments.segments.max_segments);
    let load = |extent| totals.observed().rate(loads.get(&extent).copied().unwrap_or(0));
    let balance = steering::toward_even(
        &mut planner,
        series.grid,
        arguments.balance.options(),
        |name| speeds.get(name).copied(),
        load,
        &moments,
    );
    let plan = Plan::from_planner("balance", &series.device, planner);
    Ok(Balanced {
        balance,
        moves: plan.moves.clone(),
        commands: plan.commands(),
        plan,
    })
}

pub fn run(arguments: Arguments) -> Result<()> {
    if arguments.simulate {
        unused::all_but(&["simulate", "json"], "with --simulate");
        return show_simulation(arguments.json);
    }
    let all = arguments.source.open_one_if(arguments.plan.as_ref().map(|_| "--plan"))?;
    let results = Results::of(&all, 1, |series| balanced(series, &arguments));
    output::plan(arguments.plan.as_deref(), &results, |_, balanced| balanced.plan.clone())?;
    output::results(results, arguments.json, |sheet, _, balanced| {
        describe::balance::describe(sheet, &balanced.balance, &balanced.moves);
        describe::balance::describe_commands(sheet, &balanced.commands);
    })
}

fn show_simulation(as_json: bool) -> Result<()> {
    let stages = simulate();
    let mut sheet = Sheet::default();
    if as_json {
        return output::json(&serde_json::json!({ "simulation": stages }));
    }
    describe::balance::describe_simulation(&mut sheet, &stages);
    output::sheet(&sheet)
}
