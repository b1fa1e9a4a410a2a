//! The one way of using a fast disk that is advised, its commands, and briefly the other ways and sizes.

use blkheat_analysis::tiering::{Advice, Choice, Recommendation, Way};
use blkheat_model::text::{counted, or_dash, percent, three_digits};
use blkheat_model::units::Span;

use super::files::in_brief;
use crate::host_facts::Commands;
use crate::sheet::{Sheet, cells, numbers, words};

pub fn describe(sheet: &mut Sheet, advice: &Advice, commands: Option<&Commands>, top: usize) {
    sheet.say(&advice.verdict);
    super::coverage::describe(sheet, &advice.partial, "");
    if let Some(Commands { purpose, lines, stand_ins }) = commands {
        sheet.table(&[words(purpose)], lines.iter().map(|command| cells![command]));
        if let Some(stand_ins) = stand_ins {
            sheet.say(*stand_ins);
        }
    }
    describe_ranges(sheet, &advice.advice, top);
    if !advice.ways.is_empty() {
        describe_ways(sheet, advice);
        describe_sizes(sheet, advice);
    }
}

fn describe_ranges(sheet: &mut Sheet, all: &[Recommendation], top: usize) {
    let shown = &all[..top.min(all.len())];
    let Some(first) = shown.first() else {
        return;
    };
    let is_alike = shown.len() > 1 && shown.iter().all(|line| line.heat == first.heat);
    let ranges = counted(all.len() as u64, "range");
    let mut introduction = match shown.len() < all.len() {
        true => format!("These are the busiest {top} of {ranges}."),
        false => format!("That concerns {ranges}."),
    };
    if is_alike {
        introduction += &format!(" Each has been hot {}.", first.heat);
    }
    sheet.say(introduction);
    let rows = shown.iter().map(|line| {
        cells![
            line.action.name(),
            line.offset.as_offset(),
            line.length,
            percent(line.expected_share),
            line.write_share.map(percent).unwrap_or_default(),
            if is_alike { "" } else { &line.heat },
            in_brief(&line.busiest_files)
        ]
    });
    let headings = [
        words("action"),
        numbers("offset"),
        numbers("size"),
        numbers("requests"),
        numbers("writes"),
        words("hot"),
        words("busiest files"),
    ];
    sheet.table(&headings, rows);
}

fn describe_ways(sheet: &mut Sheet, advice: &Advice) {
    let assumed = if advice.assumed {
        " (5% of the device; set --fast-capacity)"
    } else {
        ""
    };
    sheet.say(format!(
        "Each way is shown at the smallest size that gets nearly all of its gain, up to {}{assumed}.",
        advice.fast_capacity
    ));
    if advice.observed_seconds < Span::DAY {
        sheet.say(format!(
            "Figures for a day are scaled up from {}.",
            advice.observed_seconds.rounded()
        ));
    }
    let row = |Way { name, size_bytes, effect, .. }: &Way| {
        cells![
            format!("{} {}", if *name == advice.choice { '▶' } else { ' ' }, name.title()),
            size_bytes,
            percent(effect.fast_share),
            effect.wait_saved_share.map(percent).unwrap_or_default(),
            effect.filled_bytes,
            effect.copied_bytes_per_day,
            three_digits(effect.drive_writes_per_day)
        ]
    };
    let headings = [
        words(""),
        numbers("size"),
        numbers("served fast"),
        numbers("less waiting"),
        numbers("copied once"),
        numbers("then a day"),
        numbers("drive writes"),
    ];
    sheet.table(&headings, advice.ways.iter().filter(|way| way.name != Choice::Nothing).map(row));
}

fn describe_sizes(sheet: &mut Sheet, advice: &Advice) {
    let rows = advice.sizing.iter().map(|point| {
        cells![
            point.capacity,
            percent(point.once_share),
            percent(point.autopilot_share),
            or_dash(point.cache_share, percent),
            point.chunk_bytes.map(|chunk| chunk.to_string()).unwrap_or_default()
        ]
    });
    let headings = [
        numbers("fast disk"),
        numbers("moved once"),
        numbers("autopilot"),
        numbers("cache"),
        numbers("its chunks"),
    ];
    sheet.table(&headings, rows);
}
