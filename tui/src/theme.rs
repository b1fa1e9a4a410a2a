//! Colours, for as many as the terminal has.

use ratatui::style::{Color, Modifier, Style};

pub type Rgb = (u8, u8, u8);

pub const ACCENT: Rgb = (250, 170, 60);
pub const MUTED: Rgb = (135, 140, 155);
pub const BORDER: Rgb = (85, 90, 110);
pub const READ: Rgb = (90, 190, 235);
pub const WRITE: Rgb = (240, 130, 140);
pub const GOOD: Rgb = (120, 205, 140);
pub const BAD: Rgb = (250, 95, 85);
pub const OUTLINE: Rgb = (22, 62, 72);
pub const FOLD: Rgb = (40, 43, 58);
pub const MARK: Rgb = (110, 245, 235);
/// A cell that was watched and saw nothing.
pub const IDLE: Rgb = (18, 19, 28);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Theme {
    TrueColor,
    Indexed,
    Plain,
}

impl Theme {
    pub fn from_environment() -> Self {
        let variable = |name| std::env::var(name).unwrap_or_default();
        if !variable("NO_COLOR").is_empty()
            || matches!(&*variable("TERM"), "dumb" | "vt100" | "vt220")
        {
            Self::Plain
        } else if matches!(&*variable("COLORTERM"), "truecolor" | "24bit") {
            Self::TrueColor
        } else {
            Self::Indexed
        }
    }

    pub fn color(self, (red, green, blue): Rgb) -> Color {
        match self {
            Self::TrueColor => Color::Rgb(red, green, blue),
            Self::Indexed => Color::Indexed(nearest_indexed([red, green, blue])),
            Self::Plain => Color::Reset,
        }
    }

    pub fn fg(self, color: Rgb) -> Style {
        Style::new().fg(self.color(color))
    }

    pub fn bold(self, color: Rgb) -> Style {
        self.fg(color).add_modifier(Modifier::BOLD)
    }

    pub fn selected(self) -> Style {
        match self {
            Self::Plain => Style::new().add_modifier(Modifier::REVERSED),
            _ => Style::new().add_modifier(Modifier::BOLD).bg(self.color((48, 52, 76))),
        }
    }

    pub fn badge(self, color: Rgb) -> Style {
        self.bold(color).add_modifier(Modifier::REVERSED)
    }
}

/// Inferno, without its darkest part, which would pass for idle.
pub fn heat(level: f32) -> Rgb {
    colorous::INFERNO
        .eval_continuous(0.17 + 0.83 * f64::from(level.clamp(0.0, 1.0)))
        .into_tuple()
}

/// Viridis, with the nearest brightest.
pub fn nearness(level: f32) -> Rgb {
    colorous::VIRIDIS.eval_continuous(level.clamp(0.0, 1.0).into()).into_tuple()
}

pub fn category(number: usize) -> Rgb {
    let colors = [&colorous::TABLEAU10[..], &colorous::SET3[..]].concat();
    colors[number.saturating_sub(1) % colors.len()].into_tuple()
}

/// Among xterm's colour cube and its greys.
fn nearest_indexed(color: [u8; 3]) -> u8 {
    const LEVELS: [u8; 6] = [0, 95, 135, 175, 215, 255];
    let steps = color.map(|value| {
        (0..6)
            .min_by_key(|&step| LEVELS[usize::from(step)].abs_diff(value))
            .unwrap_or(0u8)
    });
    let grey = (color.iter().map(|&value| u16::from(value)).sum::<u16>() / 3)
        .saturating_sub(3)
        .min(239) as u8
        / 10;
    let is_grey = color
        .iter()
        .max()
        .zip(color.iter().min())
        .is_some_and(|(most, least)| most - least < 28);
    if is_grey && grey < 23 {
        232 + grey
    } else {
        16 + 36 * steps[0] + 6 * steps[1] + steps[2]
    }
}
