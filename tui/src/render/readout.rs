//! Two lines about the cell under the cursor.

use blkheat_analysis::files::{Place, busiest_files};
use blkheat_model::epoch::{Direction, TenantLoad};
use blkheat_model::text::{at_least, latency, path_end, percent, short};
use blkheat_model::units::{Bytes, Extent};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Widget};

use super::marks::{action_color, close_companions};
use super::widgets::{Fragment, plain, value, whole_parts};
use crate::app::App;
use crate::model::{Metric, Watched};
use crate::theme::{ACCENT, MARK, READ, WRITE};

pub fn draw(app: &App, watched: &Watched, area: Rect, buffer: &mut Buffer) {
    let (Some((time, extents)), Some(extent)) = (app.pointed(watched), app.pointed_extent(watched))
    else {
        let is_loading = app.viewport.window(watched).is_loading(watched);
        return Line::from(app.muted(if is_loading {
            " Loading…"
        } else {
            " No requests in view."
        }))
        .render(area, buffer);
    };
    let offset = watched.grid.offset_of(Extent(extent));
    let roomy = area.width >= 100;
    let when = time.local(&app.settings.zone);
    let mut first = vec![
        app.tinted(
            if app.viewport.cursor.is_some() {
                " cursor "
            } else {
                " hottest "
            },
            ACCENT,
        ),
        plain(format!(
            "{} at {} ",
            &when[if roomy { 0 } else { 11.min(when.len()) }..],
            offset.as_offset()
        )),
    ];
    let mut second = Vec::<Fragment>::new();
    let column = watched
        .scale(app.viewport.scale)
        .columns
        .get(&time)
        .filter(|column| column.is_recorded());
    match column.map(|column| (column, app.hottest(column, extents))) {
        None if watched.awaits(app.viewport.scale, time) => first.push(app.muted(" loading…")),
        None => first.push(app.muted(" not recorded")),
        Some((_, None)) => first.push(app.muted(" idle")),
        Some((column, Some(point))) => {
            let of =
                |metric, direction| f64::from(point.value(metric, direction, column.seconds()));
            for (direction, color) in [(Direction::Read, READ), (Direction::Write, WRITE)] {
                if point.requests[direction] > 0.0 {
                    first.extend([
                        app.tinted(format!(" {} ", direction.name()), color),
                        plain(format!("{}/s", short(of(Metric::Requests, Some(direction))))),
                    ]);
                }
            }
            first.push(plain(format!(
                "  {}",
                value(Metric::Bytes, of(Metric::Bytes, app.direction))
            )));
            let mean = of(Metric::Latency, app.direction);
            let size = of(Metric::Bytes, app.direction) / of(Metric::Requests, app.direction);
            first.extend((mean > 0.0).then(|| plain(format!("  {}", latency(mean)))));
            let part =
                of(Metric::Requests, app.direction) / column.total(Metric::Requests, app.direction);
            first.extend([
                app.muted(format!("  {} a request", Bytes(size.round() as u64))),
                app.muted(format!("  {} of the device's requests", percent(part.min(1.0)))),
            ]);
            if let Some((tenant, share)) = column.leader(point) {
                second.extend([
                    app.muted(" by "),
                    plain(TenantLoad::label(tenant)),
                    app.muted(format!(" ({}) ", at_least(share))),
                ]);
            }
            let files = busiest_files(
                [&column.files].into_iter(),
                &Place::at(offset, watched.grid.extent),
                watched.grid,
                1,
            );
            if let Some(file) = files.first() {
                second.extend([
                    plain(format!(
                        " {}",
                        path_end(&file.name.label(), usize::from(area.width) / 2)
                    )),
                    app.muted(format!(" ({:.0}%) ", file.share * 100.0)),
                ]);
            }
            second.extend((column.thinned > 0).then(|| {
                let extents = 1u64 << column.thinned;
                app.muted(if column.is_pooled {
                    format!(" up to {extents} extents added up ")
                } else {
                    format!(" busiest of {extents} extents kept ")
                })
            }));
        }
    }
    second.extend(
        watched
            .locator
            .as_ref()
            .and_then(|locator| locator.describe(offset..offset + watched.grid.extent))
            .map(|place| plain(format!(" in {place} "))),
    );
    if app.companions || app.clusters {
        second.push(app.tinted(companions(app, watched), MARK));
    }
    let mut advice = watched.insight.advice.iter().flatten().flat_map(|advice| &advice.advice);
    let line = advice.find(|line| (line.offset..line.offset + line.length).contains(&offset));
    second.extend(line.map(|line| {
        app.tinted(format!(" advice: {} ", line.action.name()), action_color(line.action))
    }));
    Paragraph::new(vec![whole_parts(first, area.width), whole_parts(second, area.width)])
        .render(area, buffer);
}

fn companions(app: &App, watched: &Watched) -> String {
    match close_companions(app, watched).as_deref() {
        None => " companions: analysing… ".to_owned(),
        Some([]) => " no companions ".to_owned(),
        Some(close) => {
            let offsets: Vec<_> = close.iter().take(4).map(|offset| offset.as_offset()).collect();
            format!(" companions ◆ {} ", offsets.join("; "))
        }
    }
}
