//! How well the first period predicts later ones.

use blkheat_analysis::similarity::Stability;
use blkheat_model::series::Series;
use blkheat_model::text::{grouped, or_dash, percent};

use crate::sheet::{Sheet, cells, numbers, words};

pub fn finding(stability: &Stability) -> String {
    let later: Vec<_> = stability
        .periods
        .iter()
        .skip(1)
        .filter_map(|period| period.intersect_rate.zip(period.shuffled_intersect_rate))
        .collect();
    let mean = |rate: fn(&(f64, f64)) -> f64| {
        percent(later.iter().map(rate).sum::<f64>() / later.len() as f64)
    };
    match (stability.periods.len(), later.len()) {
        (..2, _) => format!(
            "Stability needs more than one period of {}; record for longer, or use a shorter --period.",
            stability.period_seconds
        ),
        (_, 0) => {
            "No extent is active in the first period at times that a later one shares.".to_owned()
        }
        _ => format!(
            "In later periods of {}, {} of extents stay with their first cluster, where chance would give {}.",
            stability.period_seconds.in_words(),
            mean(|rates| rates.0),
            mean(|rates| rates.1)
        ),
    }
}

pub fn describe(sheet: &mut Sheet, series: &Series, stability: &Stability) {
    sheet.say(finding(stability));
    let number = |value: Option<f64>| or_dash(value, |value| format!("{value:.3}"));
    let rows = stability.periods.iter().filter(|_| stability.periods.len() > 1).map(|period| {
        cells![
            period.start.local(&series.selection().zone),
            grouped(period.epochs),
            number(period.dist_rate_mean),
            number(period.dist_rate_variance),
            or_dash(period.dist_rate_interval, |[low, high]| format!("{low:.2} to {high:.2}")),
            grouped(period.pairs_left_out),
            or_dash(period.intersect_rate, percent),
            or_dash(period.shuffled_intersect_rate, percent),
        ]
    });
    sheet.table(
        &[
            words("period"),
            numbers("epochs"),
            numbers("neighbours stay near"),
            numbers("variance"),
            numbers("95% interval"),
            numbers("left out"),
            numbers("stay in their group"),
            numbers("by chance"),
        ],
        rows,
    );
    if stability.periods.len() > 1 {
        sheet.say("\"Neighbours stay near\" is 1 if extents that were alike in the first period are as alike later, and falls as they drift apart.");
    }
}
