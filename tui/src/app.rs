//! What the user has chosen to see.

use std::ops::Range;
use std::sync::Arc;

use blkheat_analysis::Analysis;
use blkheat_analysis::files::{FileRanking, Grouping, Order, Place, Ranking};
use blkheat_analysis::spikes::Area;
use blkheat_collector::host::locate::Search;
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::{Direction, FileExtent, FileName};
use blkheat_model::units::{Bytes, Span, Time};
use ratatui::layout::Rect;
use ratatui::widgets::TableState;

use crate::feed::{Settings, Wanted};
use crate::model::{Column, Focus, Metric, Model, Point, Watched};
use crate::theme::Theme;
use crate::viewport::Viewport;

/// Live, the Files tab adds up so many columns, to hold still long enough to be read.
const FILE_COLUMNS: i64 = 10;
const LISTED_FILES: usize = 200;
/// The first view of an archive takes in about so many epochs, so that it fills quickly.
const FIRST_VIEW_EPOCHS: i64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tab {
    Heat,
    Latency,
    Spikes,
    Similar,
    Advice,
    Tenants,
    Devices,
    Files,
    Why,
}

impl Tab {
    pub const ALL: [Self; 9] = [
        Self::Heat,
        Self::Latency,
        Self::Spikes,
        Self::Similar,
        Self::Advice,
        Self::Tenants,
        Self::Devices,
        Self::Files,
        Self::Why,
    ];

    /// With one device, there is nothing to list.
    pub fn all_for(model: &Model) -> Vec<Self> {
        Self::ALL
            .into_iter()
            .filter(|&tab| tab != Self::Devices || model.devices.len() > 1)
            .collect()
    }

    pub fn is_map(self) -> bool {
        matches!(self, Self::Heat | Self::Latency)
    }
}

#[derive(Clone, Copy, PartialEq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum AreaOrder {
    Newest,
    Requests,
    Duration,
    Size,
    Offset,
}

pub enum Overlay {
    Help,
    GoTo {
        typed: String,
        complaint: Option<String>,
    },
    BusiestFiles(Place),
    Snoop {
        range: Range<Bytes>,
        stop: Stop,
    },
    LargestFiles {
        range: Range<Bytes>,
        search: Arc<Search>,
    },
}

/// Where things were last drawn, for the mouse.
#[derive(Default)]
pub struct Places {
    pub tabs: Vec<(Rect, Tab)>,
    pub map: Rect,
    /// The rows of the tab's list.
    pub list: Rect,
    pub drag: Option<(u16, u16)>,
}

/// Everything that keys and the mouse change. The data is in the `Model`.
pub struct App {
    pub settings: Settings,
    pub theme: Theme,
    pub tab: Tab,
    pub device: usize,
    /// Until the user chooses, the first ticks choose the busiest device.
    pub chosen: bool,
    pub metric: Metric,
    pub direction: Option<Direction>,
    pub viewport: Viewport,
    pub outlines: bool,
    pub companions: bool,
    pub clusters: bool,
    pub area_order: AreaOrder,
    pub cluster_order: bool,
    pub file_order: Order,
    pub file_grouping: Grouping,
    /// The file or folder that is marked on the map.
    pub marked_file: Option<FileName>,
    pub lists: [TableState; Tab::ALL.len()],
    /// The area that was last jumped to.
    pub shown_area: Option<u64>,
    pub overlay: Option<Overlay>,
    pub places: Places,
    pub quit: bool,
}

impl App {
    pub fn new(settings: Settings, theme: Theme) -> Self {
        Self {
            settings,
            theme,
            tab: Tab::Heat,
            device: 0,
            chosen: false,
            metric: Metric::Requests,
            direction: None,
            viewport: Viewport::default(),
            outlines: true,
            companions: false,
            clusters: false,
            area_order: AreaOrder::Newest,
            cluster_order: true,
            file_order: Order::Requests,
            file_grouping: Grouping::File,
            marked_file: None,
            lists: [TableState::new().with_selected(Some(0)); Tab::ALL.len()],
            shown_area: None,
            overlay: None,
            places: Places::default(),
            quit: false,
        }
    }

    pub fn selected(&self, tab: Tab) -> usize {
        self.lists[tab as usize].selected().unwrap_or(0)
    }

    /// Makes the choices that the user has left open.
    pub fn settle(&mut self, model: &Model, width: u16) {
        if !self.chosen && !model.devices.is_empty() {
            let requests = |watched: &Watched| {
                watched
                    .scale(Span::MINUTE)
                    .columns
                    .values()
                    .map(|column| column.total(Metric::Requests, None))
                    .sum::<f64>()
            };
            let busiest = model
                .devices
                .iter()
                .enumerate()
                .rev()
                .max_by(|left, right| requests(left.1).total_cmp(&requests(right.1)));
            self.device = busiest.map_or(0, |(position, _)| position);
            self.chosen = model.ticks > 2 && requests(&model.devices[self.device]) > 0.0;
        }
        if let Some(watched) = model
            .devices
            .get(self.device)
            .filter(|watched| watched.series.is_some() && self.viewport.scale == Span::ZERO)
        {
            let columns = i64::from(width.saturating_sub(16)).max(1);
            let whole = Span((watched.span.end - watched.span.start).0 / columns);
            let quick = if watched.device.origin.is_trace() {
                whole
            } else {
                watched.grid.epoch.times(FIRST_VIEW_EPOCHS / columns)
            };
            self.viewport.scale = watched.scale(whole.min(quick)).width;
        }
    }

    /// What the analyses should work on.
    pub fn focus(&self) -> Focus {
        Focus {
            device: self.device,
            shows_similarity: self.tab == Tab::Similar || self.companions || self.clusters,
        }
    }

    /// The recorded columns that the screen needs.
    pub fn wanted(&self, model: &Model) -> Option<Wanted> {
        let watched = model.devices.get(self.device).filter(|watched| watched.series.is_some())?;
        if self.tab == Tab::Spikes
            && let Some(area) = self.areas(watched).get(self.selected(Tab::Spikes))
        {
            // The area's files are named from its own columns.
            let range = area.place().times;
            return Some(Wanted {
                devices: vec![self.device],
                scale: watched.scale_for(&range),
                range,
            });
        }
        let window = self.viewport.window(watched);
        let others = (0..model.devices.len())
            .filter(|_| self.tab == Tab::Devices)
            .skip(self.lists[Tab::Devices as usize].offset())
            .take(80);
        Some(Wanted {
            devices: [self.device].into_iter().chain(others).collect(),
            scale: window.scale,
            range: window.times,
        })
    }

    pub fn areas<'a>(&self, watched: &'a Watched) -> Vec<&'a Area> {
        let mut areas: Vec<_> =
            watched.insight.spikes.iter().flat_map(|spikes| &spikes.areas).collect();
        areas.sort_by_key(|area| match self.area_order {
            AreaOrder::Newest => (!area.open, -area.start.0),
            AreaOrder::Requests => (false, -(area.requests as i64)),
            AreaOrder::Duration => (false, -area.epochs),
            AreaOrder::Size => (false, -(area.length.0 as i64)),
            AreaOrder::Offset => (false, area.offset.0 as i64),
        });
        areas
    }

    /// The time that the Files tab speaks of: the cursor's column, all recorded time in view, or the latest columns.
    pub fn file_times(&self, watched: &Watched) -> Range<Time> {
        let window = self.viewport.window(watched);
        match self.viewport.cursor {
            Some((time, _)) => time.floor(window.scale)..time.floor(window.scale) + window.scale,
            None if watched.series.is_some() => window.times,
            None => window.times.end - window.scale.times(FILE_COLUMNS)..window.times.end,
        }
    }

    pub fn files(&self, watched: &Watched) -> Ranking {
        let mut ranking = FileRanking::new(self.file_grouping, self.file_order, LISTED_FILES);
        for (_, column) in
            watched.scale(self.viewport.scale).columns.range(self.file_times(watched))
        {
            ranking.add(&column.files, column.observed);
        }
        ranking.outcome()
    }

    /// The extents in which a column has requests for a line of the Files tab, with their number.
    pub fn extents_of<'a>(
        &'a self,
        line: &'a FileName,
        column: &'a Column,
    ) -> impl Iterator<Item = &'a FileExtent> {
        let loads = column
            .files
            .0
            .iter()
            .filter(move |load| self.file_grouping.includes(line, &load.name));
        loads.flat_map(|load| &load.extents)
    }

    /// The cursor, or without one the hottest cell of the newest column, as a time and the extents of a row.
    pub fn pointed(&self, watched: &Watched) -> Option<(Time, Range<u64>)> {
        let window = self.viewport.window(watched);
        if let Some((time, extent)) = self.viewport.cursor {
            let row = window.rows_of(extent..extent + 1).start.clamp(0, window.rows as i64 - 1);
            return Some((time.floor(window.scale), window.extents_of(row as u64)));
        }
        let mut columns = watched.scale(window.scale).columns.range(window.times.clone()).rev();
        columns.find_map(|(&time, column)| {
            let extent = self.hottest(column, window.extents.clone())?.extent.into();
            Some((time, extent..extent + 1))
        })
    }

    /// The busiest of these extents in a column, by the chosen metric and direction.
    pub fn hottest<'a>(&self, column: &'a Column, extents: Range<u64>) -> Option<&'a Point> {
        let value = |point: &Point| point.value(self.metric, self.direction, 1.0);
        let busy = column
            .points_in(extents)
            .iter()
            .filter(|point| point.requests.pick(self.direction) > 0.0);
        busy.rev().max_by(|left, right| value(left).total_cmp(&value(right)))
    }

    /// The one extent that the readout speaks of.
    pub fn pointed_extent(&self, watched: &Watched) -> Option<u64> {
        let (time, extents) = self.pointed(watched)?;
        let hottest = watched
            .scale(self.viewport.scale)
            .columns
            .get(&time)
            .and_then(|column| self.hottest(column, extents.clone()));
        hottest
            .map(|point| point.extent.into())
            .or(self.viewport.cursor.map(|(_, extent)| extent))
    }
}
