//! What the user has chosen to see.

use std::ops::Range;
use std::sync::Arc;

use blkheat_analysis::Analysis;
use blkheat_analysis::files::{FileRanking, Grouping, Order, Place, RankedFile, Ranking};
use blkheat_analysis::spikes::Area;
use blkheat_analysis::tenants::{Tenant, TenantTotals, leaders_first};
use blkheat_collector::host::locate::Search;
use blkheat_collector::stop::Stop;
use blkheat_model::epoch::{Direction, FileExtent, FileName};
use blkheat_model::units::{Bytes, Extent, Span, Time};
use ratatui::layout::Rect;

use crate::comparing::{self, Compared};
use crate::feed::{Settings, Wanted};
use crate::list::ListState;
use crate::model::{Column, Focus, Metric, Model, Point, Watched};
use crate::theme::Theme;
use crate::viewport::Viewport;

/// Live, a table adds up so many columns, to hold still long enough to be read.
const PRESENT_COLUMNS: i64 = 10;
const LISTED_FILES: usize = 200;
/// The first view of an archive takes in about so many epochs, so that it fills quickly.
const FIRST_VIEW_EPOCHS: i64 = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tab {
    Overview,
    Heat,
    Latency,
    Files,
    Tenants,
    Spikes,
    Similar,
    Advice,
    Why,
    Compare,
}

impl Tab {
    pub const ALL: [Self; 10] = [
        Self::Overview,
        Self::Heat,
        Self::Latency,
        Self::Files,
        Self::Tenants,
        Self::Spikes,
        Self::Similar,
        Self::Advice,
        Self::Why,
        Self::Compare,
    ];

    pub fn is_map(self) -> bool {
        matches!(self, Self::Heat | Self::Latency)
    }

    /// The key that shows it.
    pub fn key(self) -> char {
        char::from_digit(self as u32 + 1, 10).unwrap_or('v')
    }
}

pub enum Overlay {
    Help,
    /// The list's filter is being typed.
    Filter,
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
    /// The devices whose rows are in view on the overview.
    pub devices: Vec<usize>,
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
    /// Until the user chooses, the metric is the device's time where that is known, and else requests.
    pub is_metric_chosen: bool,
    pub direction: Option<Direction>,
    pub viewport: Viewport,
    pub outlines: bool,
    pub companions: bool,
    pub clusters: bool,

    pub cluster_order: bool,
    /// Whether a small Advice tab shows the curves in place of the ranges.
    pub shows_curves: bool,

    pub file_grouping: Grouping,
    /// The family whose files the Files tab lists, in place of all.
    pub opened_family: Option<FileName>,
    /// The file or folder that is marked on the map.
    pub marked_file: Option<FileName>,
    pub lists: [ListState; Tab::ALL.len()],
    /// The file or folder of the selected line on the Files tab.
    pub selected_file: Option<RankedFile>,
    pub comparison: Option<Compared>,
    /// The area that was last jumped to.
    pub shown_area: Option<u64>,
    pub overlay: Option<Overlay>,
    pub places: Places,
    pub quit: bool,
}

impl App {
    pub fn new(settings: Settings, theme: Theme) -> Self {
        Self {
            tab: if settings.opens_on_map {
                Tab::Heat
            } else {
                Tab::Overview
            },
            settings,
            theme,
            device: 0,
            chosen: false,
            metric: Metric::Time,
            is_metric_chosen: false,
            direction: None,
            viewport: Viewport::default(),
            outlines: true,
            companions: false,
            clusters: false,

            cluster_order: true,
            shows_curves: false,

            file_grouping: Grouping::Family,
            opened_family: None,
            marked_file: None,
            lists: Default::default(),
            selected_file: None,
            comparison: None,
            shown_area: None,
            overlay: None,
            places: Places::default(),
            quit: false,
        }
    }

    pub fn list(&self) -> &ListState {
        &self.lists[self.tab as usize]
    }

    pub fn list_mut(&mut self) -> &mut ListState {
        &mut self.lists[self.tab as usize]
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
        if let Some(watched) = model.devices.get(self.device).filter(|_| !self.is_metric_chosen) {
            self.metric = if watched.is_timed {
                Metric::Time
            } else {
                Metric::Requests
            };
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
            self.viewport.scale = watched.scale(whole.min(quick).max(watched.grid.epoch)).width;
        }
    }

    /// What the analyses should work on.
    pub fn focus(&self, model: &Model) -> Focus {
        let watched = model.devices.get(self.device);
        let live = watched.filter(|watched| watched.series.is_none());
        let is_on_map = matches!(self.tab, Tab::Heat | Tab::Overview);
        let shows_companions = self.companions && is_on_map;
        Focus {
            device: self.device,
            shows_findings: matches!(self.tab, Tab::Overview | Tab::Why),
            shows_similarity: self.tab == Tab::Similar
                || self.clusters && is_on_map
                || shows_companions && live.is_none(),
            pointed: live
                .filter(|_| shows_companions || self.clusters && is_on_map)
                .and_then(|watched| self.pointed_extent(watched))
                .map(Extent),
        }
    }

    /// The recorded columns that the screen needs.
    pub fn wanted(&self, model: &Model) -> Option<Wanted> {
        let watched = model.devices.get(self.device).filter(|watched| watched.series.is_some())?;
        let window = self.viewport.window(watched);
        let others = self.places.devices.iter().copied().filter(|_| self.tab == Tab::Overview);
        Some(Wanted {
            devices: [self.device].into_iter().chain(others).collect(),
            scale: window.scale,
            range: window.times,
            takes_samples: self.tab == Tab::Heat,
        })
    }

    /// The open areas, and then the newest.
    pub fn areas(watched: &Watched) -> Vec<&Area> {
        let mut areas: Vec<_> =
            watched.insight.spikes.iter().flat_map(|spikes| &spikes.areas).collect();
        areas.sort_by_key(|area| (!area.open, -area.start.0));
        areas
    }

    /// The area that is selected on the Spikes tab, while that is shown.
    pub fn selected_area<'a>(&self, watched: &'a Watched) -> Option<&'a Area> {
        let item = self.list().item.filter(|_| self.tab == Tab::Spikes)?;
        Self::areas(watched).get(item).copied()
    }

    /// The time that tables speak of: the cursor's column, all recorded time in view, or the latest columns.
    pub fn present(&self, watched: &Watched) -> Range<Time> {
        let window = self.viewport.window(watched);
        match self.viewport.cursor {
            Some((time, _)) => time.floor(window.scale)..time.floor(window.scale) + window.scale,
            None if watched.series.is_some() => window.times,
            None => window.times.end - window.scale.times(PRESENT_COLUMNS)..window.times.end,
        }
    }

    /// The columns that tables speak of.
    pub fn present_columns<'a>(
        &self,
        watched: &'a Watched,
    ) -> impl DoubleEndedIterator<Item = &'a Column> + Clone + use<'a> {
        watched
            .scale(self.viewport.scale)
            .columns
            .range(self.present(watched))
            .map(|(_, column)| column)
    }

    /// `the 10s up to 2026-03-01 14:00:00`, for the title of such a table.
    pub fn present_in_words(&self, watched: &Watched) -> String {
        let observed = Span(self.present_columns(watched).map(|column| column.observed.0).sum());
        let until = self.present(watched).end.min(watched.span.end);
        format!("the {} up to {}", observed.rounded(), until.local(&self.settings.zone))
    }

    /// Where the Compare tab divides the view.
    pub fn split(&self, watched: &Watched) -> Time {
        comparing::split(&self.viewport, watched)
    }

    pub fn compare(&mut self, watched: &Watched) {
        let known = self.comparison.take();
        self.comparison = Some(comparing::refreshed(known, &self.viewport, self.device, watched));
    }

    /// What lists are ranked by. It follows the map.
    pub fn order(&self) -> Order {
        match self.metric {
            Metric::Time | Metric::Latency => Order::Time,
            Metric::Requests => Order::Requests,
            Metric::Bytes => Order::Bytes,
        }
    }

    /// For files, the column that their list is sorted by comes first.
    pub fn file_order(&self) -> Order {
        match self.lists[Tab::Files as usize].sorted_by {
            Some("reads/s" | "writes/s") => Order::Requests,
            Some("bytes") => Order::Bytes,
            Some("waited") => Order::Time,
            _ => self.order(),
        }
    }

    /// With a `family`, its files take the place of all lines.
    pub fn files(
        &self,
        watched: &Watched,
        grouping: Grouping,
        family: Option<&FileName>,
    ) -> Ranking {
        let mut ranking = FileRanking::new(grouping, self.file_order(), LISTED_FILES);
        for column in self.present_columns(watched) {
            ranking.add(&column.files, column.observed, column.health.sampling);
        }
        let mut outcome = ranking.outcome();
        if let Some(family) = family {
            outcome.files = ranking.members_of(family);
        }
        outcome
    }

    /// Requests, bytes and time, with the one that lists are ranked by in front.
    pub fn in_order<T>(&self, mut measures: [T; 3]) -> [T; 3] {
        measures.rotate_left(self.order() as usize);
        measures
    }

    /// Each tenant, with the leaders in time, requests and bytes in front.
    pub fn tenants(&self, watched: &Watched) -> Vec<Tenant> {
        let mut totals = TenantTotals::default();
        for column in self.present_columns(watched) {
            totals.add(&column.tenants, &column.processes, &column.coverage);
        }
        let mut tenants = totals.outcome();
        leaders_first(&mut tenants, |tenant| self.in_order(tenant.measures()));
        tenants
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
