//! Findings over waits, latency and bytes, on one axis of time. Only the curves are pictures, so that the words keep
//! their size at any width.

use std::ops::Range;

use blkheat_model::text::{latency, printable, round_up, three_digits};
use blkheat_model::units::{Bytes, Span, Time};
use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::chart::COLORS;
use super::course::{Course, Line};

const MOST_TICKS: i64 = 5;
const TICK_SECONDS: [i64; 14] =
    [1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400];

/// A finding on the axis of time.
pub struct Mark {
    pub times: Range<Time>,
    pub severity: &'static str,
    pub words: String,
    /// The id of the place where it is told.
    pub anchor: Option<String>,
}

#[derive(Clone, Copy)]
enum Scale {
    Count,
    Bytes,
    /// Latencies differ a thousandfold, so theirs is logarithmic.
    Latency,
}

fn place(course: &Course, time: Time) -> f64 {
    (100.0 * (time - course.times.start).seconds()
        / (course.times.end - course.times.start).seconds())
    .clamp(0.0, 100.0)
}

fn across(course: &Course, mark: &Mark) -> String {
    let left = place(course, mark.times.start);
    // The least width keeps a short finding in sight, also at the very end.
    format!(
        "left:min({left:.2}%,100% - 4px);width:{:.2}%",
        place(course, mark.times.end) - left
    )
}

/// Steps, since a column's value holds for all its time.
fn curve(values: &[f64], height: impl Fn(f64) -> f64) -> String {
    let mut path = String::new();
    let mut last = None;
    for (column, &value) in values.iter().enumerate() {
        let y = value.is_finite().then(|| (100.0 * (1.0 - height(value))).round());
        match (last, y) {
            (None, Some(y)) => path += &format!("M{column} {y}h1"),
            (Some(before), Some(y)) if before == y => path += "h1",
            (Some(_), Some(y)) => path += &format!("V{y}h1"),
            (_, None) => {}
        }
        last = y;
    }
    path
}

fn lane(
    title: &str,
    scale: Scale,
    lines: &[Line],
    behind: &Markup,
    color_of: &mut impl FnMut(&str) -> String,
) -> Markup {
    let values = || {
        lines
            .iter()
            .flat_map(|(_, values)| values)
            .copied()
            .filter(|value| *value > 0.0 && value.is_finite())
    };
    let Some(most) = values().reduce(f64::max) else {
        return html! {};
    };
    let (low, high) = match scale {
        Scale::Count => (0.0, round_up(most)),
        Scale::Bytes => (0.0, most.max(1.0).log2().ceil().exp2()),
        Scale::Latency => {
            let high = 10f64.powf(most.log10().ceil());
            (10f64.powf(values().fold(most, f64::min).log10().floor()).min(high / 10.0), high)
        }
    };
    let height = |value: f64| match scale {
        Scale::Latency => (value.max(low) / low).ln() / (high / low).ln(),
        _ => value / high,
    };
    let label = |value: f64| match scale {
        Scale::Count => three_digits(value),
        Scale::Bytes => Bytes(value as u64).to_string(),
        Scale::Latency => latency(value),
    };
    let colors: Vec<_> = lines.iter().map(|(name, _)| color_of(name)).collect();
    html! {
        div.legend {
            b { (title) }
            @for ((name, _), color) in lines.iter().zip(&colors) { span { i style={ "background:" (color) } {} (printable(name)) } }
        }
        div.lane {
            span.high { (label(high)) } span.low { (label(low)) } (behind)
            svg viewBox={ "0 0 " (lines[0].1.len()) " 100" } preserveAspectRatio="none" role="img" aria-label=(title) {
                @for ((_, values), color) in lines.iter().zip(&colors).rev() { path stroke=(color) d=(curve(values, height)) {} }
            }
        }
    }
}

/// On a phone, the label of a later tick would reach past the page.
const LAST_TICK_PERCENT: f64 = 82.0;

/// At round times of the reader's own clock.
fn ticks(course: &Course, zone: &TimeZone) -> Markup {
    let rough = Span((course.times.end - course.times.start).0 / MOST_TICKS);
    let mut steps = TICK_SECONDS.into_iter().map(|seconds| Span::SECOND.times(seconds));
    let step = steps
        .find(|step| *step >= rough)
        .unwrap_or(Span::DAY.times(rough.0 / Span::DAY.0 + 1));
    let format = match step {
        _ if step >= Span::DAY => "%b %d",
        _ if step >= Span::HOUR.times(6) => "%a %H:%M",
        _ if step >= Span::MINUTE => "%H:%M",
        _ => "%H:%M:%S",
    };
    let offset = |time: Time| Span::SECOND.times(zone.to_offset(time.timestamp()).seconds().into());
    let first = (course.times.start + offset(course.times.start)).ceil(step);
    let times = (0..=MOST_TICKS)
        .map(|count| first + step.times(count))
        .map(|clock| clock - offset(clock));
    html! {
        div.ticks {
            @for time in times.filter(|time| course.times.contains(time) && place(course, *time) < LAST_TICK_PERCENT) {
                span style=(format!("left:{:.2}%", place(course, time))) { (time.in_zone(zone).strftime(format)) }
            }
        }
    }
}

pub fn lanes(course: &Course, marks: &[Mark], zone: &TimeZone) -> Markup {
    // A name keeps its colour from lane to lane.
    let mut named = Vec::<String>::new();
    let mut color_of = |name: &str| {
        let position = named.iter().position(|known| known == name).unwrap_or_else(|| {
            named.push(name.to_owned());
            named.len() - 1
        });
        COLORS
            .into_iter()
            .chain(["#c9a227", "#d4589b", "#27a9b5", "#8a8f9e"])
            .cycle()
            .nth(position)
            .unwrap_or_default()
            .to_owned()
    };
    let behind = html! { @if let [only] = marks { i.during style=(across(course, only)) {} } };
    let waits = match course.waits() {
        waits if waits.is_empty() => lane(
            "Requests under way",
            Scale::Count,
            &course.requests_under_way(),
            &behind,
            &mut color_of,
        ),
        waits => lane("Threads that wait", Scale::Count, &waits, &behind, &mut color_of),
    };
    html! {
        figure.lanes {
            @if marks.len() > 1 || marks.iter().any(|mark| mark.anchor.is_some()) {
                div.legend { b { "Findings" } span.hint { "Choose one to see it close up." } }
                div.marks {
                    @for mark in marks.iter().rev() {
                        a class=(mark.severity) style=(across(course, mark)) title=(printable(&mark.words))
                            href=[mark.anchor.as_ref().map(|anchor| format!("#{anchor}"))] {}
                    }
                }
            }
            (waits)
            (lane("Latency, 99th percentile", Scale::Latency, &course.latencies(), &behind, &mut color_of))
            (lane("Bytes a second", Scale::Bytes, &course.bytes_a_second(), &behind, &mut color_of))
            (ticks(course, zone))
            @if course.step > course.finest {
                p.hint { "Each step of " (course.step.in_words()) " shows its worst " (course.finest.in_words()) "." }
            }
        }
    }
}
