//! Simple and capped placement, side by side.

use blkheat_analysis::place::Placements;
use blkheat_model::series::Series;
use blkheat_model::text::{or_dash, percent, short};

use crate::sheet::{Sheet, bar, cells, numbers, words};

pub fn describe(
    sheet: &mut Sheet,
    _: &Series,
    Placements { simple, capped, curve, .. }: &Placements,
) {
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
        cells![
            name,
            &tier.name,
            tier.used_bytes,
            percent(tier.load_share),
            or_dash(tier.limit_iops, short)
        ]
    });
    sheet.table(
        &[
            words("placement"),
            words("tier"),
            numbers("holds"),
            numbers("load"),
            numbers("saturated at"),
        ],
        rows,
    );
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
    sheet.table(
        &[numbers("top tier"), numbers("simple"), words(""), numbers("capped"), words("")],
        rows,
    );
}
