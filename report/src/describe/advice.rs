//! What to move, how the policies did, and what other sizes would buy.

use blkheat_analysis::tiering::Advice;
use blkheat_model::text::{counted, percent};

use super::backtest;
use super::files::in_brief;
use crate::sheet::{Sheet, bar, cells, numbers, words};

pub fn describe(sheet: &mut Sheet, advice: &Advice, top: usize) {
    sheet.say(format!(
        "{}.",
        backtest::tier(advice.fast_capacity, advice.assumed, advice.copy_rate)
    ));
    sheet.say(&advice.verdict);
    let mut lines: Vec<_> = advice.advice.iter().collect();
    lines.sort_by(|left, right| right.expected_share.total_cmp(&left.expected_share));
    let rows = lines.iter().take(top).map(|line| {
        cells![
            line.action.name(),
            line.offset.as_offset(),
            line.length,
            line.cost,
            percent(line.expected_share),
            in_brief(&line.busiest_files),
            &line.reason
        ]
    });
    sheet.table(
        &[
            words("action"),
            numbers("offset"),
            numbers("size"),
            numbers("cost"),
            numbers("requests"),
            words("busiest files"),
            words("reason"),
        ],
        rows,
    );
    if lines.len() > top {
        sheet.say(format!(
            "These are the busiest {top} of {}.",
            counted(lines.len() as u64, "range")
        ));
    }
    backtest::describe_policies(sheet, &advice.backtest);
    let gains = [0.0]
        .into_iter()
        .chain(advice.sizing.iter().map(|point| point.fast_share))
        .zip(&advice.sizing);
    let rows = gains.map(|(smaller, point)| {
        cells![
            point.capacity,
            point.moved_bytes,
            percent(point.fast_share),
            format!("{:+.1}", 100.0 * (point.fast_share - smaller)),
            bar(point.fast_share)
        ]
    });
    sheet.table(
        &[
            numbers("fast tier"),
            numbers("moved"),
            numbers("served fast"),
            numbers("points gained"),
            words(""),
        ],
        rows,
    );
}

/// The commands that carry a plan out, to paste into a shell.
pub fn describe_commands(sheet: &mut Sheet, commands: &[String]) {
    sheet.table(&[words("to carry it out")], commands.iter().map(|command| cells![command]));
}
