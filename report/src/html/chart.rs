//! Small SVG charts, with labels in the project's own units.

use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::{Bytes, Span, Time};
use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::markup::figure;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 290.0;
/// The edges of the plot.
const LEFT: f64 = 74.0;
const TOP: f64 = 12.0;
const RIGHT: f64 = 496.0;
const BOTTOM: f64 = 244.0;
/// They stand out on both a light and a dark page.
pub const COLORS: [&str; 4] = ["#2f8fd6", "#e2622b", "#2aa866", "#9674d4"];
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
        let [value, low, high] = [value, self.ends[0], self.ends[1]]
            .map(|value| if self.log { value.ln() } else { value });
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
        let least = least.min(most);
        let most = most + margin;
        if self.log {
            let base: f64 = if matches!(self.unit, Unit::Bytes) {
                2.0
            } else {
                10.0
            };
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
        let low = if matches!(self.unit, Unit::Time(_)) {
            least
        } else {
            0.0
        };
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
        let high = if low > 0.0 || margin > 0.0 {
            most
        } else {
            (most / step - 1e-9).ceil() * step
        }
        .max(low + step.min(rough));
        let ticks = ((low / step).ceil() as i64..=(high / step + 1e-9) as i64)
            .map(|count| count as f64 * step);
        Scale {
            ends: [low, high],
            log: false,
            ticks: ticks.map(|value| (value, self.label(value, step))).collect(),
        }
    }
}

/// Turns values into places in the picture.
struct Plot {
    across: Scale,
    up: Scale,
    /// The distance between two bars, in the unit of the axis.
    pitch: f64,
}

impl Plot {
    fn x(&self, value: f64) -> f64 {
        LEFT + self.across.share(value) * (RIGHT - LEFT)
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - self.up.share(value).max(0.0) * (BOTTOM - TOP)
    }

    /// The outline of some points, as an SVG path.
    fn path(&self, points: &[(f64, f64)], mark: Mark) -> String {
        let mut path = String::new();
        let mut is_joined = false;
        for &(along, value) in points {
            let x = self.x(along);
            let y = self.y(value);
            path += &match mark {
                _ if !value.is_finite() => String::new(),
                Mark::Line if is_joined => format!("L{x:.1} {y:.1}"),
                Mark::Line | Mark::Dots => format!("M{x:.1} {y:.1}h.1"),
                Mark::Bars => format!(
                    "M{x:.1} {BOTTOM}V{y:.1}H{:.1}V{BOTTOM}z",
                    self.x(along + 0.85 * self.pitch)
                ),
            };
            is_joined = value.is_finite();
        }
        path
    }

    fn axes(&self, x: &Axis<'_>, y: &Axis<'_>) -> Markup {
        let titled = |axis: &Axis<'_>| {
            format!("{}{}", axis.title, if axis.log { " (log scale)" } else { "" })
        };
        let sideways = format!("translate(12 {}) rotate(-90)", (TOP + BOTTOM) / 2.0);
        html! {
            @for (value, label) in &self.up.ticks {
                @let y = self.y(*value);
                path.grid d=(format!("M{LEFT} {y:.1}H{RIGHT}")) {}
                text x=(LEFT - 6.0) y=(format!("{:.1}", y + 4.0)) text-anchor="end" { (label) }
            }
            @for (value, label) in &self.across.ticks {
                @let x = format!("{:.1}", self.x(*value));
                path.axis d=(format!("M{x} {BOTTOM}v4")) {}
                text x=(x) y=(BOTTOM + 17.0) text-anchor="middle" { (label) }
            }
            path.axis d=(format!("M{LEFT} {BOTTOM}H{RIGHT}")) {}
            text x=((LEFT + RIGHT) / 2.0) y=(HEIGHT - 8.0) text-anchor="middle" { (titled(x)) }
            text transform=(sideways) text-anchor="middle" { (titled(y)) }
        }
    }
}

fn painted(path: &str, mark: Mark, color: &str, dashes: &str) -> Markup {
    html! {
        @if mark == Mark::Bars {
            path fill=(color) d=(path) {}
        } @else {
            path fill="none" stroke=(color) stroke-linecap="round" stroke-linejoin="round"
                stroke-width=(if mark == Mark::Dots { 4.0 } else { 1.6 })
                stroke-dasharray=(dashes) d=(path) {}
        }
    }
}

/// A figure, or nothing where there is no point to draw.
pub fn chart(title: &str, x: Axis<'_>, y: Axis<'_>, mark: Mark, mut data: Vec<Data<'_>>) -> Markup {
    data.retain(|(_, points)| points.iter().any(|(_, value)| value.is_finite()));
    let Some((_, first)) = data.first() else {
        return html! {};
    };
    let pitch = match (mark, &first[..]) {
        (Mark::Bars, [(first, _), (second, _), ..]) => second - first,
        (Mark::Bars, _) => 1.0,
        _ => 0.0,
    };
    let points = || data.iter().flat_map(|(_, points)| points);
    let plot = Plot {
        across: x.scale(points().map(|&(along, _)| along), pitch),
        up: y.scale(points().map(|&(_, value)| value), 0.0),
        pitch,
    };

    let mut layers = Vec::new();
    let mut legend = Vec::new();
    for (((name, points), color), dashes) in data.iter().zip(COLORS).zip(DASHES) {
        // Dashes would break up a line of many points.
        let dashes = if points.len() < 50 { dashes } else { "" };
        layers.push(painted(&plot.path(points, mark), mark, color, dashes));
        let sample = if mark == Mark::Bars {
            "M0 0h20v12h-20z"
        } else {
            "M1 6h18"
        };
        legend.push(html! { span { svg viewBox="0 0 20 12" { (painted(sample, mark, color, dashes)) } (name) } });
    }
    let picture = html! {
        svg.chart viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label=(title) {
            (plot.axes(&x, &y))
            @for layer in layers { (layer) }
        }
        div.legend { @for entry in legend { (entry) } }
    };
    figure(title, picture)
}
