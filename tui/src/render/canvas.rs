//! A picture of half blocks, and the logarithmic scale that colours it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;

use super::widgets::Fragment;
use crate::app::App;
use crate::theme::{self, BORDER, FOLD, IDLE, Rgb, Theme};

/// Without colour, these stand for rising heat.
const SHADES: [&str; 4] = ["░", "▒", "▓", "█"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pixel {
    NotRecorded,
    Idle,
    /// An idle part of a fold's dashed line.
    Fold,
    Outline(Rgb),
    /// A level from 0 to 1, and its colour.
    Busy(f32, Rgb),
}

impl Pixel {
    fn color(self) -> Rgb {
        match self {
            Self::NotRecorded | Self::Idle => IDLE,
            Self::Fold => FOLD,
            Self::Outline(color) | Self::Busy(_, color) => color,
        }
    }

    fn level(self) -> Option<f32> {
        if let Self::Busy(level, _) = self {
            Some(level)
        } else {
            None
        }
    }
}

fn shade(level: f32) -> &'static str {
    SHADES[((level * 4.0) as usize).min(3)]
}

pub struct Canvas {
    area: Rect,
    /// Column by column.
    pixels: Vec<Pixel>,
}

impl Canvas {
    pub fn new(area: Rect, pixel: impl Fn(usize, usize) -> Pixel) -> Self {
        let rows = usize::from(area.height) * 2;
        Self {
            area,
            pixels: (0..usize::from(area.width) * rows)
                .map(|at| pixel(at / rows, at % rows))
                .collect(),
        }
    }

    pub fn get_mut(&mut self, column: i64, row: i64) -> Option<&mut Pixel> {
        let rows = i64::from(self.area.height) * 2;
        self.pixels.get_mut(
            usize::try_from(column * rows + row).ok().filter(|_| (0..rows).contains(&row))?,
        )
    }

    /// Whether a character of the picture shows no request, so that something may be written over it.
    pub fn is_blank(&self, column: u16, line: u16) -> bool {
        let first = (usize::from(column) * usize::from(self.area.height) + usize::from(line)) * 2;
        self.pixels
            .get(first..first + 2)
            .is_some_and(|pair| pair.iter().all(|pixel| pixel.level().is_none()))
    }

    pub fn draw(&self, theme: Theme, buffer: &mut Buffer) {
        let height = usize::from(self.area.height);
        for (at, pair) in self.pixels.chunks_exact(2).enumerate() {
            let x = self.area.x + (at / height) as u16;
            let y = self.area.y + (at % height) as u16;
            let cell = &mut buffer[(x, y)];
            let top = pair[0];
            let bottom = pair[1];
            if top == Pixel::NotRecorded && bottom == top {
                cell.set_symbol(if (x + y).is_multiple_of(2) { "·" } else { " " })
                    .set_fg(theme.color(BORDER));
            } else if top == Pixel::Fold && bottom == top {
                cell.set_symbol("╌").set_fg(theme.color(BORDER)).set_bg(theme.color(IDLE));
            } else if theme == Theme::Plain {
                let outlined = pair.iter().any(|pixel| matches!(pixel, Pixel::Outline(_)));
                let level = pair.iter().filter_map(|pixel| pixel.level()).reduce(f32::max);
                let blank = if pair.contains(&Pixel::Fold) {
                    "~"
                } else if outlined {
                    "-"
                } else {
                    " "
                };
                cell.set_symbol(level.map_or(blank, shade));
            } else {
                cell.set_symbol(if top.color() == bottom.color() {
                    " "
                } else {
                    "▀"
                })
                .set_fg(theme.color(top.color()))
                .set_bg(theme.color(bottom.color()));
            }
        }
    }
}

pub struct LogScale {
    pub low: f32,
    pub high: f32,
    colors: [Rgb; 64],
}

impl LogScale {
    /// Its ends are powers of `base`, so that colours hold still while values wobble.
    pub fn covering(values: impl Iterator<Item = f32>, base: f32) -> Self {
        let (least, most) = values
            .filter(|value| *value > 0.0)
            .fold((f32::MAX, 0.0f32), |(least, most), value| (least.min(value), most.max(value)));
        let (least, most) = if most > 0.0 {
            (least, most)
        } else {
            (1.0, 1.0)
        };
        let high = base.powf((most.log(base) - 1e-4).ceil());
        let low = base.powf((least.max(high / 1e5).log(base) + 0.05).floor()).min(high / base);
        Self {
            low,
            high,
            colors: std::array::from_fn(|step| theme::heat(step as f32 / 63.0)),
        }
    }

    /// NaN is not recorded, and zero is idle.
    pub fn pixel(&self, value: f32) -> Pixel {
        match value {
            _ if value.is_nan() => Pixel::NotRecorded,
            0.0 => Pixel::Idle,
            _ => {
                let level = ((value / self.low).ln() / (self.high / self.low).ln()).clamp(0.0, 1.0);
                Pixel::Busy(level, self.colors[(level * 63.0) as usize])
            }
        }
    }
}

/// One character that looks as a busy pixel does.
pub fn swatch(app: &App, level: f32, color: Rgb) -> Fragment {
    app.tinted(
        if app.theme == Theme::Plain {
            shade(level)
        } else {
            "█"
        },
        color,
    )
}

/// A ramp of colours between two labels.
pub fn ramp(
    app: &App,
    [low, high]: [String; 2],
    steps: usize,
    color: fn(f32) -> Rgb,
) -> Vec<Fragment> {
    let step = |step: usize| {
        let level = step as f32 / (steps - 1) as f32;
        swatch(app, level, color(level))
    };
    [app.muted(format!(" {low} "))]
        .into_iter()
        .chain((0..steps).map(step))
        .chain([app.muted(format!(" {high} "))])
        .collect()
}

pub fn legend(
    app: &App,
    scale: &LogScale,
    label: impl Fn(f64) -> String,
    is_loading: bool,
    width: u16,
) -> Line<'static> {
    let idle = if app.theme == Theme::Plain {
        "blank"
    } else {
        "█"
    };
    let dots = if is_loading {
        " ··· loading  "
    } else {
        " ··· not recorded  "
    };
    let states = [app.muted(dots), app.tinted(idle, IDLE), app.muted(" idle ")];
    let ramp = ramp(
        app,
        [scale.low, scale.high].map(|end| label(end.into())),
        if width > 100 { 24 } else { 12 },
        theme::heat,
    );
    Line::from_iter(
        states
            .into_iter()
            .filter(|_| width >= 76)
            .chain(ramp)
            .chain([app.muted("log ")]),
    )
    .right_aligned()
}
