//! Small SVG charts, with labels in the project's own units.

use blkheat_collector::text::{latency, percent, short};
use blkheat_collector::units::{Bytes, Span, Time};
use jiff::tz::TimeZone;

use super::html::{escape, figure};

const SIZE: (f64, f64) = (520.0, 290.0);
/// Left, top, right and bottom edge of the plot.
const PLOT: [f64; 4] = [74.0, 26.0, 496.0, 244.0];
const COLORS: [&str; 4] = ["#1f77b4", "#d9541e", "#2a9d5c", "#7b5ea7"];
/// So that lines differ in black and white too.
const DASHES: [&str; 4] = ["", "7 3", "2 3", "9 3 2 3"];

#[derive(Clone, Copy)]
pub enum Unit<'a> {
    Number,
    Share,
    Bytes,
    Nanoseconds,
    /// Microseconds since the Unix epoch.
    Time(&'a TimeZone),
}

pub struct Axis<'a> {
    title: &'a str,
    unit: Unit<'a>,
    log: bool,
}

pub fn linear<'a>(title: &'a str, unit: Unit<'a>) -> Axis<'a> {
    Axis { title, unit, log: false }
}

pub fn log<'a>(title: &'a str, unit: Unit<'a>) -> Axis<'a> {
    Axis { title, unit, log: true }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Line,
    Bars,
    Dots,
}

/// A name, and points. NaN breaks a line.
pub type Data<'a> = (&'a str, Vec<(f64, f64)>);

struct Scale {
    ends: [f64; 2],
    log: bool,
    ticks: Vec<(f64, String)>,
}

impl Scale {
    fn share(&self, value: f64) -> f64 {
        let [value, low, high] =
            [value, self.ends[0], self.ends[1]].map(|value| if self.log { value.ln() } else { value });
        (value - low) / (high - low)
    }
}

impl Axis<'_> {
    fn label(&self, value: f64, step: f64) -> String {
        match self.unit {
            Unit::Number => short(value),
            Unit::Share => percent(value),
            Unit::Bytes => Bytes(value as u64).to_string(),
            Unit::Nanoseconds => latency(value),
            Unit::Time(zone) => {
                let format = [
                    (Span::HOUR.times(12), "%b %d"),
                    (Span::HOUR.times(3), "%d %H:%M"),
                    (Span::MINUTE, "%H:%M"),
                ]
                .into_iter()
                .find(|(from, _)| step > from.0 as f64);
                Time(value as i64)
                    .in_zone(zone)
                    .strftime(format.map_or("%H:%M:%S", |(_, format)| format))
                    .to_string()
            }
        }
    }

    fn scale(&self, values: impl Iterator<Item = f64>, margin: f64) -> Scale {
        let (least, most) = values
            .filter(|value| value.is_finite() && (*value > 0.0 || !self.log))
            .fold((f64::MAX, 0.0f64), |(least, most), value| (least.min(value), most.max(value)));
        let (least, most) = (least.min(most), most + margin);
        if self.log {
            let base: f64 = if matches!(self.unit, Unit::Bytes) { 2.0 } else { 10.0 };
            let low = (least.max(1e-9).log(base) + 1e-9).floor();
            let high = (most.max(1e-9).log(base) - 1e-9).ceil().max(low + 1.0);
            let powers = (low as i32..=high as i32)
                .step_by(((high - low) / 6.0).ceil() as usize)
                .map(|power| base.powi(power));
            return Scale {
                ends: [base.powf(low), base.powf(high)],
                log: true,
                ticks: powers.map(|value| (value, self.label(value, 0.0))).collect(),
            };
        }
        let low = if matches!(self.unit, Unit::Time(_)) { least } else { 0.0 };
        let rough = if most > low { (most - low) / 5.0 } else { 1.0 };
        let step = match self.unit {
            Unit::Bytes => 2f64.powf(rough.log2().ceil()),
            Unit::Time(_) => [1.0, 10.0, 60.0, 600.0, 1800.0, 3600.0, 21_600.0, 86_400.0]
                .map(|seconds| seconds * 1e6)
                .into_iter()
                .find(|step| *step >= rough)
                .unwrap_or((rough / 864e8).ceil() * 864e8),
            _ => [1.0, 2.0, 5.0, 10.0]
                .map(|factor| factor * 10f64.powf(rough.log10().floor()))
                .into_iter()
                .find(|step| *step >= rough)
                .unwrap_or(rough),
        };
        let high = if low > 0.0 || margin > 0.0 { most } else { (most / step - 1e-9).ceil() * step }
            .max(low + step.min(rough));
        let ticks =
            ((low / step).ceil() as i64..=(high / step + 1e-9) as i64).map(|count| count as f64 * step);
        Scale {
            ends: [low, high],
            log: false,
            ticks: ticks.map(|value| (value, self.label(value, step))).collect(),
        }
    }
}

/// A figure, or nothing where there is no point to draw.
pub fn chart(title: &str, x: Axis<'_>, y: Axis<'_>, mark: Mark, mut data: Vec<Data<'_>>) -> String {
    data.retain(|(_, points)| points.iter().any(|point| point.1.is_finite()));
    let points = || data.iter().flat_map(|(_, points)| points);
    let Some((_, first)) = data.first() else { return String::new() };
    let pitch =
        if mark == Mark::Bars { first.get(1).map_or(1.0, |second| second.0 - first[0].0) } else { 0.0 };
    let (across, up) =
        (x.scale(points().map(|point| point.0), pitch), y.scale(points().map(|point| point.1), 0.0));
    let [left, top, right, bottom] = PLOT;
    let place = |(x, y): (f64, f64)| {
        (left + across.share(x) * (right - left), bottom - up.share(y).max(0.0) * (bottom - top))
    };

    let mut svg = format!(
        "<svg class=\"chart\" viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"{}\">",
        SIZE.0,
        SIZE.1,
        escape(title)
    );
    for (value, label) in &up.ticks {
        let y = place((across.ends[0], *value)).1;
        svg += &format!(
            "<path class=\"grid\" d=\"M{left} {y:.1}H{right}\"/><text x=\"{}\" y=\"{:.1}\" text-anchor=\"end\">{}</text>",
            left - 6.0,
            y + 4.0,
            escape(label)
        );
    }
    for (value, label) in &across.ticks {
        let x = place((*value, up.ends[0])).0;
        svg += &format!(
            "<path class=\"axis\" d=\"M{x:.1} {bottom}v4\"/><text x=\"{x:.1}\" y=\"{}\" text-anchor=\"middle\">{}</text>",
            bottom + 17.0,
            escape(label)
        );
    }
    let titled = |axis: &Axis<'_>| escape(axis.title) + if axis.log { " (log scale)" } else { "" };
    svg += &format!(
        "<path class=\"axis\" d=\"M{left} {bottom}H{right}\"/><text x=\"{}\" y=\"{}\" text-anchor=\"middle\">{}</text>",
        (left + right) / 2.0,
        SIZE.1 - 8.0,
        titled(&x)
    );
    svg += &format!(
        "<text transform=\"translate(12 {}) rotate(-90)\" text-anchor=\"middle\">{}</text>",
        (top + bottom) / 2.0,
        titled(&y)
    );
    let mut legend_x = left;
    for (((name, points), color), dashes) in data.iter().zip(COLORS).zip(DASHES) {
        let (mut path, mut joined) = (String::new(), false);
        for &point in points {
            let ((x, y), known) = (place(point), point.1.is_finite());
            path += &match mark {
                _ if !known => String::new(),
                Mark::Line if joined => format!("L{x:.1} {y:.1}"),
                Mark::Line | Mark::Dots => format!("M{x:.1} {y:.1}h.1"),
                Mark::Bars => format!(
                    "M{x:.1} {bottom}V{y:.1}H{:.1}V{bottom}z",
                    (place((point.0 + 0.85 * pitch, 0.0)).0)
                ),
            };
            joined = known;
        }
        let stroke = format!(
            "fill=\"none\" stroke=\"{color}\" stroke-linecap=\"round\" stroke-linejoin=\"round\" stroke-width=\"{}\"",
            if mark == Mark::Dots { 4.0 } else { 1.6 }
        );
        let paint = if mark == Mark::Bars {
            format!("fill=\"{color}\"")
        } else {
            format!("{stroke} stroke-dasharray=\"{}\"", if points.len() < 50 { dashes } else { "" })
        };
        let sample = if mark == Mark::Bars { "v6h18v-12h-18z" } else { "h18" };
        svg += &format!(
            "<path {paint} d=\"{path}\"/><path {paint} d=\"M{legend_x} 10{sample}\"/><text x=\"{}\" y=\"14\">{}</text>",
            legend_x + 23.0,
            escape(name)
        );
        legend_x += 38.0 + 6.0 * name.chars().count() as f64;
    }
    figure(title, &(svg + "</svg>"))
}
