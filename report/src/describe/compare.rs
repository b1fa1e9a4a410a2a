//! Two spans of time side by side, and what changed between them.

use blkheat_analysis::compare::{Comparison, Side};
use blkheat_model::epoch::Percentiles;
use blkheat_model::series::Series;
use blkheat_model::text::{counted, latency, or_dash, short};
use blkheat_model::units::Bytes;

use crate::sheet::{Sheet, cells, numbers, words};

pub fn describe(sheet: &mut Sheet, series: &Series, comparison: &Comparison, top: usize) {
    let Comparison { before, after, changes, not_compared } = comparison;
    let row = |(name, side): (&str, &Side)| {
        let observed = side.observed_seconds;
        let p99 = |found: Option<Percentiles>| or_dash(found, |found| latency(found.p99_ns as f64));
        cells![
            name,
            side.start.local(&series.selection().zone),
            observed.rounded(),
            short(observed.rate(side.reads)),
            short(observed.rate(side.writes)),
            format!("{}/s", Bytes(observed.rate((side.read_bytes + side.write_bytes).0) as u64)),
            p99(side.device_time.read),
            p99(side.device_time.write)
        ]
    };
    let headings = [
        words(""),
        words("from"),
        numbers("recorded"),
        numbers("reads/s"),
        numbers("writes/s"),
        numbers("bytes"),
        numbers("read p99"),
        numbers("write p99"),
    ];
    sheet.table(&headings, [("before", before), ("after", after)].map(row));

    let rows = changes
        .iter()
        .take(top)
        .map(|change| cells![change.subject.name(), &change.text]);
    sheet.table(&[words("what"), words("changed, the largest first")], rows);
    if changes.is_empty() {
        sheet.say("Nothing has changed by more than a fifth.");
    } else if changes.len() > top {
        sheet.say(format!(
            "These are the largest {top} of {}.",
            counted(changes.len() as u64, "change")
        ));
    }
    if !not_compared.is_empty() {
        let names: Vec<_> =
            not_compared.iter().map(|subject| format!("{}s", subject.name())).collect();
        sheet.say(format!(
            "The {} are not compared, since one side or both did not record them.",
            names.join(" and ")
        ));
    }
    super::coverage::describe(sheet, &before.partial, " before");
    super::coverage::describe(sheet, &after.partial, " after");
    if before.lost + after.lost > 0 {
        sheet.say(format!(
            "Up to {} before and {} after could not be counted.",
            counted(before.lost, "request"),
            after.lost
        ));
    }
}
