//! Each device in its stack, with its throughput, latency and busy share over time.

use blkheat_diagnosis::stack_lines;
use blkheat_model::epoch::{Flow, Measured, Occupancy};
use blkheat_model::text::{latency, or_dash, path_end, short};
use blkheat_model::units::{Span, Time};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::bars;
use super::table::{Heading, cells, list};
use super::why::color_of;
use super::widgets::{Fragment, plain, value};
use crate::app::App;
use crate::list::keys;
use crate::model::{Column, Metric, Model, Watched};
use crate::theme::{ACCENT, BORDER, GOOD, READ};
use crate::viewport::Window;

/// Live figures are means over so many columns. Recorded ones cover the view.
const LIVE_COLUMNS: i64 = 3;

/// One line of the list. A disk below several volumes has a line under each.
pub struct DeviceLine {
    device: usize,
    label: String,
}

/// The stacks of each host. Those that have seen no request go last.
pub fn lines(model: &Model) -> Vec<DeviceLine> {
    let has_many_hosts = model
        .devices
        .iter()
        .any(|watched| watched.device.host != model.devices[0].device.host);
    let numbered: Vec<_> = model.devices.iter().enumerate().collect();
    let mut lines = Vec::new();
    for host in numbered.chunk_by(|left, right| left.1.device.host == right.1.device.host) {
        let prefix = if has_many_hosts {
            format!("{}:", host[0].1.device.host)
        } else {
            String::new()
        };
        let mut layers: Vec<_> = host
            .iter()
            .filter_map(|(_, watched)| {
                Some((watched.device.label(), &watched.insight.why.as_ref()?.stack))
            })
            .collect();
        layers.sort_by_key(|(_, layer)| layer.requests_per_second == 0.0);
        let stacked = stack_lines(&layers);
        for line in &stacked {
            let found = host.iter().rfind(|(_, watched)| watched.device.label() == line.name);
            let label = if line.depth == 0 {
                format!("{prefix}{}", line.label())
            } else {
                line.label()
            };
            lines.extend(found.map(|&(device, _)| DeviceLine { device, label }));
        }
        // A recording has no stack until it has been diagnosed.
        for &(device, watched) in host {
            if lines.iter().all(|line| line.device != device) {
                lines.push(DeviceLine {
                    device,
                    label: format!("{prefix}{}", watched.device.label()),
                });
            }
        }
    }
    lines
}

/// The sums of some columns.
#[derive(Default)]
struct Vitals {
    observed: Span,
    flow: Flow,
    occupancy: Occupancy,
}

impl Vitals {
    fn of<'a>(columns: impl Iterator<Item = (&'a Time, &'a Column)>) -> Self {
        let mut vitals = Self::default();
        for (_, column) in columns {
            vitals.observed += column.observed;
            vitals.flow.add(&column.totals.read);
            vitals.flow.add(&column.totals.write);
            vitals.occupancy.add(column.health.occupancy());
        }
        vitals
    }

    fn lately(watched: &Watched, window: &Window) -> Self {
        let live_start = window.times.end - window.scale.times(LIVE_COLUMNS);
        let start = if watched.series.is_some() {
            window.times.start
        } else {
            live_start
        };
        Self::of(watched.scale(window.scale).columns.range(start..window.times.end))
    }

    /// The view in so many steps. They start at round times, so a sparkline scrolls without changing its shape.
    fn history(watched: &Watched, window: &Window, steps: u16) -> Vec<Self> {
        let step = window.scale.times((window.columns / u64::from(steps.max(1))).max(1) as i64);
        let starts = (1..=steps)
            .rev()
            .map(|back| window.times.end.ceil(step) - step.times(back.into()));
        starts
            .map(|start| Self::of(watched.scale(window.scale).columns.range(start..start + step)))
            .collect()
    }

    fn bytes_a_second(&self) -> f64 {
        self.observed.rate(self.flow.bytes)
    }

    fn latency_ns(&self) -> Option<f64> {
        (self.flow.timed > 0).then(|| self.flow.latency_ns as f64 / self.flow.timed as f64)
    }
}

fn name(app: &App, watched: &Watched, label: &str) -> Vec<Fragment> {
    let lasting = watched
        .findings()
        .iter()
        .find(|finding| finding.is_trouble() && finding.end.is_none());
    let alarm = lasting.map(|finding| app.tinted(" ●", color_of(finding.severity)));
    let name = if watched.gone {
        app.muted(format!("{label} (gone)"))
    } else {
        plain(label)
    };
    [name].into_iter().chain(alarm).collect()
}

/// Draws the list. Its selection is the device that the screen is about.
pub fn draw(app: &mut App, model: &Model, lines: &[DeviceLine], area: Rect, buffer: &mut Buffer) {
    // The newest data of any device, since the one on screen may have gone.
    let newest = model
        .devices
        .iter()
        .filter(|other| other.series.is_none())
        .max_by_key(|other| other.span.end);
    let window = app.viewport.window(newest.unwrap_or(&model.devices[app.device]));
    let widest = lines
        .iter()
        .map(|line| line.label.chars().count() as u16 + 2)
        .max()
        .unwrap_or(0);
    let mounts = model.devices.iter().filter_map(|watched| watched.mount.as_ref());
    let widest_mount = mounts.map(|mount| mount.chars().count() as u16).max().unwrap_or(0);
    let mount_room = widest_mount.clamp(10, (area.width / 7).max(10));
    let headings = [
        Heading::words("device", widest.clamp(8, area.width / 4 + 8)),
        Heading::words("mounted on", mount_room).shown_from(if widest_mount > 0 {
            70
        } else {
            u16::MAX
        }),
        Heading::numbers("size", 8).shown_from(120),
        Heading::numbers("req/s", 6),
        Heading::numbers("throughput", 10),
        Heading::filling(""),
        Heading::numbers("latency", 8),
        Heading::filling("").shown_from(60),
        Heading::numbers("busy", 4).shown_from(60),
        Heading::filling("").shown_from(90),
    ];
    let steps = Heading::room_left(&headings, area.width);
    let chosen = app.device;
    let state = app.list_mut();
    if !state.has_moved {
        let is_chosen = |item: &usize| lines.get(*item).is_some_and(|line| line.device == chosen);
        state.wanted_item =
            state.item.filter(is_chosen).or_else(|| (0..lines.len()).find(is_chosen));
    }
    let keys = |item: usize| {
        let watched = &model.devices[lines[item].device];
        let now = Vitals::lately(watched, &window);
        let requests = now.observed.rate(now.flow.requests);
        keys![
            &*lines[item].label,
            watched.mount.as_deref(),
            watched.device.capacity.0,
            requests,
            now.bytes_a_second(),
            (),
            now.latency_ns(),
            (),
            now.occupancy.busy_share(),
            ()
        ]
    };
    let in_view = std::cell::RefCell::new(Vec::new());
    let selected = list(app, &headings, lines.len(), area, buffer, keys, |app, item| {
        in_view.borrow_mut().push(lines[item].device);
        let watched = &model.devices[lines[item].device];
        let now = Vitals::lately(watched, &window);
        let history = Vitals::history(watched, &window, steps);
        let of = |measure: fn(&Vitals) -> Option<f64>| {
            history.iter().map(|step| measure(step).unwrap_or(0.0)).collect::<Vec<_>>()
        };
        let unrecorded = history.iter().take_while(|step| step.observed == Span::ZERO).count();
        let dotted = |spark: String, color| {
            vec![
                app.tinted("·".repeat(unrecorded), BORDER),
                app.tinted(&spark[unrecorded..], color),
            ]
        };
        let is_known = now.observed > Span::ZERO;
        cells![
            name(app, watched, &lines[item].label),
            plain(path_end(watched.mount.as_deref().unwrap_or_default(), mount_room.into())),
            watched.device.capacity.to_string(),
            or_dash(is_known.then(|| now.observed.rate(now.flow.requests)), short),
            or_dash(is_known.then(|| now.bytes_a_second()), |bytes| value(Metric::Bytes, bytes)),
            dotted(bars::spark(&of(|step| Some(step.bytes_a_second()))), READ),
            or_dash(now.latency_ns(), latency),
            dotted(bars::spark(&of(Vitals::latency_ns)), ACCENT),
            or_dash(now.occupancy.busy_share(), |share| format!("{:.0}%", share * 100.0)),
            dotted(
                bars::spark_row(&of(|step| step.occupancy.busy_share()), bars::HEADROOM, 1, 0),
                GOOD
            ),
        ]
    });
    app.places.devices = in_view.into_inner();
    if let Some(device) = selected.map(|item| lines[item].device).filter(|&device| device != chosen)
    {
        app.choose(device);
    }
}
