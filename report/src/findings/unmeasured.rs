//! Finds the time that a question covers and that nobody has judged. An all-clear must not speak for it.
//!
//! That is time which was never stored, seconds that a recorder's diagnosis left out, and time in which a recorder was stopped.

use std::ops::Range;

use blkheat_model::epoch::Origin;
use blkheat_model::series::{Series, join_spans, spans_without};
use blkheat_model::units::{Span, Time};

/// A recorder's answer, and the clock of another host, are up to so much behind.
const LAG: Span = Span::SECOND.times(5);

/// The times that have a verdict. `examined` are the epochs that were judged anew, and `judged_epochs` those in which a
/// recorder has judged any second.
fn measured(
    host: &[Series],
    examined: &[Range<Time>],
    judged_epochs: &[Range<Time>],
) -> Vec<Range<Time>> {
    let judged = &host[0].recollection().judged;
    let mut stored: Vec<_> = host
        .iter()
        .flat_map(Series::stored_spans)
        .chain(examined.iter().cloned())
        .collect();
    join_spans(&mut stored);
    let mut measured = spans_without(judged, &spans_without(judged, &stored));
    measured.extend(spans_without(examined, judged_epochs));
    // A recorder notes its progress only now and then, so its last note may lie in the middle of an epoch.
    if let (Some(noted), Some(epoch), Some(last)) =
        (judged.last(), judged_epochs.last(), stored.last())
        && epoch.end < last.end
    {
        measured.push(noted.end..epoch.end);
    }
    join_spans(&mut measured);
    measured
}

/// In order. Where the question gives no start or no end, those of the recording count. `host` has at least one device.
pub(super) fn unmeasured(
    host: &[Series],
    examined: &[Range<Time>],
    judged_epochs: &[Range<Time>],
    now: Time,
) -> Vec<Range<Time>> {
    let selection = host[0].selection();
    let range = &selection.range;
    let measured = measured(host, examined, judged_epochs);
    // A trace or the demo has all the time that there is of it.
    let is_live = host[0].device.origin == Origin::Live;
    let (Some(first), Some(last), true) = (measured.first(), measured.last(), is_live) else {
        return Vec::new();
    };
    let start = if range.start == Time::MIN {
        first.start
    } else {
        range.start
    };
    let mut end = if *range == (Time::MIN..Time::MAX) {
        last.end
    } else {
        range.end.min(now)
    };
    if now - last.end < LAG {
        end = end.min(last.end);
    }
    let mut gaps = spans_without(&[start..end], &measured);
    let of_an_export = host[0].recollection().unmeasured.iter();
    gaps.extend(spans_without(
        &Vec::from_iter(of_an_export.map(|gap| gap.start.max(range.start)..gap.end.min(range.end))),
        &measured,
    ));
    join_spans(&mut gaps);
    gaps.retain(|gap| gap.end - gap.start >= Span::SECOND && selection.has_an_hour_of(gap));
    gaps
}
