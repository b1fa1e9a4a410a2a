//! The policies' scores, and their moves.

use blkheat_analysis::tiering::{Score, Scores, Side};
use blkheat_model::series::Series;
use blkheat_model::text::percent;
use blkheat_model::units::Bytes;

use crate::sheet::{Sheet, bar, cells, numbers, words};

pub fn tier(capacity: Bytes, assumed: bool, copy_rate: Bytes) -> String {
    let assumed = if assumed {
        " (assumed: 5% of the device; set --fast-capacity)"
    } else {
        ""
    };
    format!("A fast tier of {capacity}{assumed}, copying {copy_rate} a second")
}

pub fn describe_policies(sheet: &mut Sheet, policies: &[Score]) {
    let moved = |score: &Score| {
        if score.name.starts_with("best") {
            "(hindsight)".to_owned()
        } else {
            score.moved_bytes.to_string()
        }
    };
    sheet.table(
        &[words("backtest"), numbers("moved"), numbers("served fast"), words("")],
        policies.iter().map(|score| {
            cells![
                score.name,
                moved(score),
                percent(score.effect.fast_share),
                bar(score.effect.fast_share)
            ]
        }),
    );
}

/// With `assumed`, the user gave no size for the tier.
pub fn describe(sheet: &mut Sheet, series: &Series, scores: &Scores, assumed: bool) {
    let tier = tier(scores.fast_capacity, assumed, scores.copy_rate);
    sheet.say(format!("{tier}; decay has a half-life of {}.", scores.half_life_seconds));
    describe_policies(sheet, &scores.policies);
    sheet.say("Only autopilot and once are what a command would really do. Once is scored on the second half of the epochs.");
    let mut rows = Vec::new();
    for policy in &scores.policies {
        for step in policy.moves.iter().flatten() {
            let side = if step.to == Side::Fast {
                "fast"
            } else {
                "slow"
            };
            rows.push(cells![
                policy.name,
                step.time.local(&series.selection().zone),
                step.offset.as_offset(),
                side
            ]);
        }
    }
    sheet.table(&[words("policy"), words("time"), numbers("offset"), words("to")], rows);
}
