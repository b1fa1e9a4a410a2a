//! Draws the screen: one file a tab or a widget.

mod advice;
mod axes;
mod bars;
mod canvas;
mod compare;
mod device_list;
mod files;
mod frame;
mod heat;
mod latency;
mod map_labels;
mod marks;
mod overlay;
mod overview;
mod readout;
mod similar;
mod spikes;
mod table;
mod tenant_chart;
mod tenants;
mod why;
mod widgets;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};

use crate::app::{App, Tab};
use crate::model::Model;

const SMALLEST: (u16, u16) = (50, 16);

pub fn draw(frame: &mut Frame<'_>, app: &mut App, model: &Model) {
    let area = frame.area();
    let buffer = frame.buffer_mut();
    if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
        return widgets::message(
            app,
            area,
            buffer,
            "This terminal is too small: blkheat needs 50×16. q quits.",
        );
    }
    app.settle(model, area.width);
    let alert = frame::alert(app, model);
    let headline = why::headline(app, model, area.width)
        .filter(|_| !matches!(app.tab, Tab::Why | Tab::Overview));
    let rows = [
        Constraint::Length(2),
        Constraint::Length(headline.is_some().into()),
        Constraint::Fill(1),
        Constraint::Length(alert.is_some().into()),
        Constraint::Length(1),
    ];
    let [header, headline_row, body, alert_row, footer] = Layout::vertical(rows).areas(area);
    match model.devices.get(app.device) {
        None => widgets::message(app, body, buffer, "Waiting for the first second of data…"),
        Some(watched) => match app.tab {
            Tab::Heat => heat::draw(app, watched, body, buffer),
            Tab::Latency => latency::draw(app, watched, body, buffer),
            Tab::Spikes => spikes::draw(app, watched, body, buffer),
            Tab::Similar => similar::draw(app, watched, body, buffer),
            Tab::Advice => advice::draw(app, watched, body, buffer),
            Tab::Tenants => tenants::draw(app, model, watched, body, buffer),
            Tab::Files => files::draw(app, watched, body, buffer),
            Tab::Why => why::draw(app, model, watched, body, buffer),
            Tab::Overview => overview::draw(app, model, body, buffer),
            Tab::Compare => compare::draw(app, watched, body, buffer),
        },
    }
    frame::header(app, model, header, buffer);
    for (line, row) in [(headline, headline_row), (alert, alert_row)] {
        buffer.set_line(row.x, row.y, &line.unwrap_or_default(), row.width);
    }
    frame::footer(app, model, footer, buffer);
    overlay::draw(app, model, area, buffer);
}
