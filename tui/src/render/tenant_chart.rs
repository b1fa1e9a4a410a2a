//! The tenants' requests, bytes or time waited over time, stacked.

use std::collections::BTreeMap;

use blkheat_analysis::files::Order;
use blkheat_analysis::tenants::leaders_first;
use blkheat_model::epoch::TenantLoad;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::Line;

use super::axes;
use super::canvas::{Canvas, Pixel, swatch};
use super::widgets::{framed, value};
use crate::app::App;
use crate::model::{Column, Metric, Watched};
use crate::theme::{self, BORDER, Rgb};

/// The frame, the time axis and four rows.
pub const LEAST_HEIGHT: u16 = 7;
/// The frame, the labels and a margin.
pub const MARGINS: u16 = axes::SIDE + 3;
const LEGEND_ENTRY_WIDTH: u16 = 24;

/// A tenant's requests, bytes and time waited, in the order of [`Order`].
fn measures(tenant: &TenantLoad) -> [u64; 3] {
    let both = tenant.both();
    [both.requests, both.bytes, both.wait_ns()]
}

/// The leaders in view, by name, so that their colours hold still while their ranks change.
fn leaders<'a>(columns: &[Option<&'a Column>], most: usize) -> Vec<&'a str> {
    let mut sums = BTreeMap::<&str, [u64; 3]>::new();
    for tenant in columns.iter().flatten().flat_map(|column| &column.tenants) {
        for (sum, more) in sums.entry(&tenant.name).or_default().iter_mut().zip(measures(tenant)) {
            *sum = sum.saturating_add(more);
        }
    }
    let mut names: Vec<_> = sums.keys().copied().collect();
    leaders_first(&mut names, |name| sums[name]);
    names.truncate(most);
    names.sort_unstable();
    names
}

/// Where each of `names` ends in the stack, and then where all the others do.
fn stack(column: &Column, names: &[&str], order: Order) -> Vec<f64> {
    let mut rates = vec![0.0; names.len() + 1];
    for tenant in &column.tenants {
        let layer = names.binary_search(&&*tenant.name).unwrap_or(names.len());
        rates[layer] += column.observed.rate(measures(tenant)[order as usize]);
    }
    let running = rates.into_iter().scan(0.0, |sum, rate| {
        *sum += rate;
        Some(*sum)
    });
    running.collect()
}

/// A layer's colour, and its shade where there are no colours.
fn paint(layer: usize, named: usize) -> (f32, Rgb) {
    if layer < named {
        (0.9 - 0.25 * (layer % 3) as f32, theme::category(layer + 1))
    } else {
        (0.0, BORDER)
    }
}

pub fn draw(app: &App, watched: &Watched, panel: Rect, buffer: &mut Buffer) {
    let window = app.viewport.window(watched);
    let columns = window.columns_of(watched);
    let names = leaders(&columns, usize::from(panel.width / LEGEND_ENTRY_WIDTH).clamp(3, 8));
    let stacks: Vec<_> = columns
        .iter()
        .map(|column| {
            column
                .filter(|column| column.is_recorded())
                .map(|column| stack(column, &names, app.order()))
        })
        .collect();
    let peak = stacks.iter().flatten().flatten().copied().fold(0.0, f64::max);
    let has_others = stacks.iter().flatten().any(|tops| tops.last() > tops.iter().nth_back(1));

    let layers = names
        .iter()
        .copied()
        .chain((has_others && peak > 0.0).then_some("others"))
        .enumerate();
    let legend = layers.flat_map(|(layer, name)| {
        let (level, color) = paint(layer, names.len());
        [app.muted(" "), swatch(app, level, color), app.muted(format!(" {name:.18} "))]
    });
    let block = app
        .block(
            ["Requests by tenant", "Bytes by tenant", "Time waited each second, by tenant"]
                [app.order() as usize],
        )
        .title(Line::from(app.muted(axes::column_width(watched, &window))).right_aligned())
        .title_bottom(Line::from_iter(legend).right_aligned());
    let [_, middle] =
        Layout::horizontal([axes::SIDE, window.columns as u16].map(Constraint::Length))
            .areas(framed(block, panel, buffer));
    let [chart, axis] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(middle);

    let rows = f64::from(chart.height) * 2.0;
    let pixel = |column: usize, row: usize| {
        let Some(tops) = &stacks[column] else {
            return Pixel::NotRecorded;
        };
        let rate = peak * (rows - row as f64 - 0.5) / rows;
        tops.iter().position(|&top| top > rate).map_or(Pixel::Idle, |layer| {
            let (level, color) = paint(layer, names.len());
            Pixel::Busy(level, color)
        })
    };
    Canvas::new(chart, pixel).draw(app.theme, buffer);
    let metric = if app.metric == Metric::Latency {
        Metric::Time
    } else {
        app.metric
    };
    let step = axes::round_value(metric, peak / f64::from(chart.height / 2).clamp(2.0, 6.0));
    for tick in (1..).map(|count| f64::from(count) * step).take_while(|tick| *tick <= peak) {
        let row = (1.0 - tick / peak) * f64::from(chart.height);
        axes::side(app, chart, row as i64, &value(metric, tick), buffer);
    }
    axes::time(app, watched, &window, axis, buffer);
}
