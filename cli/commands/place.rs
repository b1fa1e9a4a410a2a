use std::path::PathBuf;

use anyhow::Result;
use blkheat_collector::advice::place::{Placements, TierSpec, place};
use blkheat_collector::host::lvm;
use blkheat_collector::plan::{Plan, PlannedMove, Planner};
use blkheat_collector::source::Series;
use blkheat_collector::text::{percent, short};
use blkheat_collector::units::Extent;

use super::summary;
use crate::arguments::SourceArgs;
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells, or_dash};

/// Place a device over several tiers, and find the pool's limit
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  blkheat place heat --tier nvme:100G:200k --tier ssd:500G:50k --tier hdd:4T:800"
)]
pub struct Arguments {
    /// A tier, the fastest first; repeat it. Tiers named after a logical volume's disks make a plan for LVM
    #[arg(long, value_name = "NAME:CAPACITY:IOPS", required = true)]
    tier: Vec<TierSpec>,
    /// Write the capped placement as a plan
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: SourceArgs,
}

fn plan(series: &Series, placements: &Placements) -> Plan {
    // The slowest tier comes first, so that what leaves the fast ones makes room there.
    let ranges = placements
        .capped
        .tiers
        .iter()
        .rev()
        .flat_map(|tier| tier.extents.iter().map(move |extents| (tier, extents)));
    let moves = ranges.map(|(tier, extents)| PlannedMove {
        offset: series.grid.offset_of(Extent(extents.start)),
        length: series.grid.extent.times(extents.end - extents.start),
        from: None,
        to: tier.name.clone(),
        reason: format!("this tier is to get {} of the load", percent(tier.load_share)),
    });
    let moves: Vec<_> = moves.collect();
    let on_lvm = || {
        let mut planner = Planner::new(lvm::volume_of(&series.device)?, None, Planner::MOST_SEGMENTS);
        for wish in &moves {
            planner.move_to(
                wish.offset..wish.offset + wish.length,
                lvm::find_disk(planner.volume(), &wish.to)?,
                &wish.reason,
            );
        }
        anyhow::Ok(planner.into_plan("place", &series.device))
    };
    on_lvm()
        .inspect_err(|error| log::info!("the plan names tiers only, and is not for migrate: {error:#}"))
        .unwrap_or_else(|_| Plan::new("place", &series.device, moves))
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_one_if(arguments.plan.as_ref().map(|_| "--plan"))?;
    let results = Results::of(&all, 16, |series| {
        place(&summary::totals(series).loads(), series.grid, series.device.capacity, &arguments.tier)
    });
    results.write_plan(arguments.plan.as_deref(), plan)?;
    results.print(arguments.json, describe)
}

fn describe(sheet: &mut Sheet, _: &Series, Placements { simple, capped, curve, .. }: &Placements) {
    sheet.say(format!(
        "Simple placement serves up to {} requests a second, held back by {}.",
        short(simple.max_iops),
        simple.bottleneck
    ));
    sheet.say(format!(
        "Capped placement serves up to {}, held back by {}: {:.2} times as much.",
        short(capped.max_iops),
        capped.bottleneck,
        capped.max_iops / simple.max_iops
    ));
    let tiers = [("simple", simple), ("capped", capped)]
        .into_iter()
        .flat_map(|(name, placement)| placement.tiers.iter().map(move |tier| (name, tier)));
    let rows = tiers.map(|(name, tier)| {
        cells![name, tier.name, tier.used_bytes, percent(tier.load_share), or_dash(tier.limit_iops, short)]
    });
    sheet.table(&["<placement", "<tier", "holds", "load", "saturated at"], rows);
    let most = curve.iter().map(|point| point.capped_iops).fold(0.0, f64::max);
    let rows = curve.iter().map(|point| {
        cells![
            point.top_capacity,
            short(point.simple_iops),
            bar(point.simple_iops / most),
            short(point.capped_iops),
            bar(point.capped_iops / most)
        ]
    });
    sheet.table(&["top tier", "simple", "<", "capped", "<"], rows);
}
