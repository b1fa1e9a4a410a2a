//! What a fast disk would do as a tier and as a cache, what to move, and what other sizes would buy.

use blkheat_analysis::tiering::{Advice, Way};
use blkheat_model::text::{counted, or_dash, percent, three_digits};

use super::backtest;
use super::files::in_brief;
use crate::host_facts::Commands;
use crate::sheet::{Sheet, bar, cells, numbers, words};

pub fn describe(sheet: &mut Sheet, advice: &Advice, top: usize) {
    sheet.say(format!(
        "{}.",
        backtest::tier(advice.fast_capacity, advice.assumed, advice.copy_rate)
    ));
    sheet.say(&advice.verdict);
    super::coverage::describe(sheet, &advice.partial, "");
    describe_ways(sheet, advice);
    describe_ranges(sheet, advice, top);
    if !advice.ways.is_empty() {
        describe_sizes(sheet, advice);
    }
}

fn describe_ways(sheet: &mut Sheet, advice: &Advice) {
    let row = |Way { name, effect }: &Way| {
        cells![
            format!("{} {}", if *name == advice.choice { '▶' } else { ' ' }, name.title()),
            effect.copied_bytes_per_day,
            three_digits(effect.drive_writes_per_day),
            effect.wait_saved_share.map(percent).unwrap_or_default(),
            percent(effect.fast_share),
            bar(effect.fast_share)
        ]
    };
    let headings = [
        words(""),
        numbers("copied a day"),
        numbers("drive writes a day"),
        numbers("less waiting"),
        numbers("served fast"),
        words(""),
    ];
    sheet.table(&headings, advice.ways.iter().map(row));
}

fn describe_ranges(sheet: &mut Sheet, advice: &Advice, top: usize) {
    let rows = advice.advice.iter().take(top).map(|line| {
        cells![
            line.action.name(),
            line.offset.as_offset(),
            line.length,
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
            numbers("requests so far"),
            words("busiest files"),
            words("reason"),
        ],
        rows,
    );
    if advice.advice.len() > top {
        sheet.say(format!(
            "These are the busiest {top} of {}.",
            counted(advice.advice.len() as u64, "range")
        ));
    }
}

fn describe_sizes(sheet: &mut Sheet, advice: &Advice) {
    let rows = advice.sizing.iter().map(|point| {
        cells![
            point.capacity,
            percent(point.once_share),
            percent(point.autopilot_share),
            or_dash(point.cache_share, percent)
        ]
    });
    sheet.table(
        &[
            numbers("fast disk"),
            numbers("moved once"),
            numbers("autopilot"),
            numbers("cache"),
        ],
        rows,
    );
}

pub fn describe_commands(sheet: &mut Sheet, all: &[Commands]) {
    for Commands { purpose, lines } in all {
        sheet.table(&[words(purpose)], lines.iter().map(|command| cells![command]));
    }
}
