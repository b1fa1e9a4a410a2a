//! Turns advice and placements into plans: for LVM where the device is a volume here, else in words only.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::place::Placements;
use blkheat_analysis::planner::Planner;
use blkheat_analysis::tiering::{Action, Advice, Advisor, TierOptions};
use blkheat_collector::host::Block;
use blkheat_model::redundancy::Redundancy;
use blkheat_model::remedy::{WithRemedy, explain};
use blkheat_model::series::Series;
use blkheat_model::text::percent;
use blkheat_model::units::Extent;
use blkheat_model::volume::PlannedMove;
use serde::Serialize;

use crate::lvm;
use crate::plan::Plan;
use crate::recipes::{Recipes, Target};

/// Advice, with what carries it out.
#[derive(Serialize)]
pub struct Advised {
    #[serde(flatten)]
    pub advice: Advice,
    /// The plan's moves, where the device is a logical volume.
    pub commands: Vec<String>,
    #[serde(flatten)]
    pub recipes: Recipes,
    #[serde(skip)]
    pub plan: Plan,
    #[serde(skip)]
    pub target: Target,
}

impl Advised {
    fn new(
        advice: Advice,
        plan: Plan,
        series: &Series,
        target: Target,
        options: &TierOptions,
    ) -> Self {
        Self {
            recipes: Recipes::new(&advice, &target, &options.limits),
            advice: advice.with_files(series),
            commands: plan.commands(),
            plan,
            target,
        }
    }
}

/// Advice for a fast tier that only a size describes.
pub fn advise_anywhere(series: &Series, options: TierOptions) -> Result<Advised> {
    let advice = Advisor::for_series(series, options)?.run(series);
    let moves = advice.advice.iter().filter(|line| line.planned).map(|line| {
        let to = if line.action == Action::Demote {
            "slow"
        } else {
            "fast"
        }
        .to_owned();
        PlannedMove {
            offset: line.offset,
            length: line.length,
            from: None,
            to,
            reason: line.reason.clone(),
        }
    });
    let plan = Plan::new("advise", &series.device, moves.collect());
    Ok(Advised::new(advice, plan, series, Target::of(&series.device), &options))
}

/// Advice for a logical volume, with `fast` as its fast disk.
pub fn advise_on_lvm(series: &Series, mut options: TierOptions, fast: &str) -> Result<Advised> {
    let volume = lvm::volume_of(&series.device)
        .with_remedy("--fast needs one, and --fast-capacity works anywhere")?;
    let fast = lvm::find_disk(&volume, fast)?;
    options.capacity = Some(volume.room_on(fast, options.capacity, series.grid.extent)?);
    let mut advisor = Advisor::for_series(series, options)?;
    // `room_on` has refused a fast disk that would lose it.
    advisor.redundancy = Redundancy::NoneSeen;
    advisor.on_fast = Some(volume.ranges_on(fast).collect());
    advisor.fast_disk_size =
        Block::find(&volume.disks[fast].name).ok().and_then(|disk| disk.capacity());
    let advice = advisor.run(series);

    let target = Target {
        volume: Some(volume.name.clone()),
        fast_disk: Some(volume.disks[fast].name.clone()),
    };
    let mut planner = Planner::new(volume, None, options.limits.most_segments);
    // Demotions come last in the advice and first in the plan, where they make room.
    for line in advice.advice.iter().filter(|line| line.action == Action::Demote) {
        planner.move_off(line.offset..line.offset + line.length, fast, &line.reason);
    }
    for line in advice
        .advice
        .iter()
        .filter(|line| line.planned && line.action != Action::Demote)
    {
        planner.move_to(line.offset..line.offset + line.length, fast, &line.reason);
    }
    Ok(Advised::new(
        advice,
        Plan::from_planner("advise", &series.device, planner),
        series,
        target,
        &options,
    ))
}

/// The plan that brings a device into its capped placement.
pub fn placement(series: &Series, placements: &Placements) -> Plan {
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
        let mut planner =
            Planner::new(lvm::volume_of(&series.device)?, None, Planner::MOST_SEGMENTS);
        for wish in &moves {
            planner.move_to(
                wish.offset..wish.offset + wish.length,
                lvm::find_disk(planner.volume(), &wish.to)?,
                &wish.reason,
            );
        }
        anyhow::Ok(Plan::from_planner("place", &series.device, planner))
    };
    on_lvm()
        .inspect_err(|error| {
            log::info!("the plan names tiers only, and is not for migrate: {}", explain(error))
        })
        .unwrap_or_else(|_| Plan::new("place", &series.device, moves))
}
