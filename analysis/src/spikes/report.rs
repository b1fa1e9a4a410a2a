//! The results of the spike analysis.

use std::sync::Arc;

use blkheat_model::epoch::Lead;
use blkheat_model::series::Series;
use blkheat_model::text::{percent, share, short};
use blkheat_model::units::{Bytes, Extent, Span, Time};
use serde::Serialize;

use super::boxes::Cover;
use super::{Patch, SpikeFinder, Tracker};
use crate::files::{BusyFile, Place, name_places};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Class {
    Short,
    Middle,
    Long,
}

impl Class {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Area {
    pub id: u64,
    pub start: Time,
    pub epochs: i64,
    #[serde(rename = "duration_seconds")]
    pub duration: Span,
    pub offset: Bytes,
    pub length: Bytes,
    pub hot_cells: u64,
    pub requests: u64,
    pub write_share: f64,
    pub iops: f64,
    pub fill: f64,
    pub class: Class,
    pub open: bool,
    #[serde(rename = "expected_remaining_seconds")]
    pub remaining: Option<Span>,
    /// The ended areas that the estimate rests on.
    pub remaining_basis: u64,
    pub tenant: Option<Arc<str>>,
    /// The tenant made at least this share of the requests.
    pub tenant_share: Option<f64>,
    /// The partition, volume and mount point, where the device is on this host.
    pub location: Option<String>,
    /// Filled in by a pass of its own, where files are recorded.
    pub busiest_files: Vec<BusyFile>,
}

impl Area {
    pub fn place(&self) -> Place {
        Place {
            times: self.start..self.start + self.duration,
            ..Place::at(self.offset, self.length)
        }
    }
}

impl Overview {
    pub fn name_files(&mut self, series: &Series) {
        name_places(
            series,
            self.areas.iter_mut().map(|area| (area.place(), &mut area.busiest_files)),
        );
    }
}

/// What the hot cells of one threshold amount to.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Rung {
    pub threshold: f64,
    pub mean_hot_bytes: Bytes,
    pub capacity_share: f64,
    pub request_share: f64,
}

/// What can be said at any moment, from bounded memory.
#[derive(Clone, Debug, Serialize)]
pub struct Overview {
    pub epochs: u64,
    pub threshold: f64,
    pub automatic: bool,
    pub spiky: bool,
    pub verdict: String,
    pub ladder: Vec<Rung>,
    /// By start.
    pub areas: Vec<Area>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct ClassRow {
    /// Null for all classes together.
    pub class: Option<Class>,
    pub areas: u64,
    pub mean_alive: f64,
    pub capacity_mean: Bytes,
    pub capacity_p90: Bytes,
    pub capacity_max: Bytes,
    pub request_share: f64,
    pub write_share: f64,
    pub mean_iops: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Recurring {
    pub offset: Bytes,
    pub share: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct ThresholdTable {
    pub threshold: f64,
    /// All classes, then long, middle and short.
    pub classes: Vec<ClassRow>,
    pub coverage: f64,
    pub recurring: Vec<Recurring>,
    /// The share of areas that touch no recurring extent.
    pub wandering_share: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Spikes {
    #[serde(flatten)]
    pub overview: Overview,
    pub thresholds: Vec<ThresholdTable>,
}

impl SpikeFinder {
    fn class(&self, area: &Patch) -> Class {
        match self.grid.epoch.times(area.epochs()) {
            duration if duration >= self.options.long_from => Class::Long,
            duration if duration >= self.options.middle_from => Class::Middle,
            _ => Class::Short,
        }
    }

    /// The thresholds that have a hot cell, and the chosen one.
    fn in_use(&self) -> impl Iterator<Item = &Tracker> {
        self.trackers
            .iter()
            .filter(|tracker| tracker.hot_cells > 0 || tracker.threshold == self.chosen().threshold)
    }

    fn rung(&self, tracker: &Tracker) -> Rung {
        let extents = share(tracker.hot_cells, self.recorded.count());
        Rung {
            threshold: tracker.threshold,
            mean_hot_bytes: Bytes((extents * self.grid.extent.0 as f64) as u64),
            capacity_share: extents / self.extents as f64,
            request_share: share(tracker.hot_requests, self.requests),
        }
    }

    /// The chosen threshold, or the next at which some cell is not hot. One that every cell passes shows no spike.
    fn telling(&self) -> &Tracker {
        let chosen = self.chosen();
        let mut higher =
            self.trackers.iter().filter(|tracker| tracker.threshold >= chosen.threshold);
        higher.find(|tracker| tracker.hot_requests < self.requests).unwrap_or(chosen)
    }

    pub(super) fn overview(&self) -> Overview {
        let chosen = self.chosen();
        let survival = self.survival();
        let describe = |patch: &Patch| {
            let open = chosen.open.contains_key(&patch.id);
            let duration = self.grid.epoch.times(patch.epochs());
            let lead = patch
                .lead
                .as_ref()
                .filter(|lead| share(lead.requests, patch.requests) >= Lead::TELLING_SHARE);
            let remaining = survival.remaining(patch.epochs()).filter(|_| open);
            Area {
                id: patch.id,
                start: self.grid.start_of(patch.first),
                epochs: patch.epochs(),
                duration,
                offset: self.grid.offset_of(patch.low),
                length: self.grid.extent.times(patch.width()),
                hot_cells: patch.hot_cells,
                requests: patch.requests,
                write_share: share(patch.writes, patch.requests),
                iops: duration.rate(patch.requests),
                fill: patch.hot_cells as f64 / (patch.width() as f64 * patch.epochs() as f64),
                class: self.class(patch),
                open,
                remaining: remaining
                    .map(|(epochs, _)| Span::from_seconds(epochs * self.grid.epoch.seconds())),
                remaining_basis: remaining.map_or(0, |(_, basis)| basis),
                tenant: lead.map(|lead| lead.tenant.clone()),
                tenant_share: lead.map(|lead| share(lead.requests, patch.requests)),
                location: None,
                busiest_files: Vec::new(),
            }
        };
        let mut areas: Vec<Area> = chosen.all().map(describe).collect();
        areas.sort_by_key(|area| (area.start, area.offset));

        let rung = self.rung(self.telling());
        let spiky = rung.request_share >= self.options.spiky_share
            && rung.capacity_share <= self.options.hot_capacity;
        let verdict = match self.requests {
            0 => "The device was idle.".to_owned(),
            _ if rung.request_share == 0.0 && chosen.hot_requests == self.requests => format!(
                "The load is not spiky: it keeps to {} of capacity, but no cell stands out from the others.",
                percent(self.rung(chosen).capacity_share)
            ),
            _ => format!(
                "The load is {}: cells of {} or more requests a minute take {} of requests in {} of capacity ({} on average).",
                if spiky { "spiky" } else { "not spiky" },
                short(rung.threshold),
                percent(rung.request_share),
                percent(rung.capacity_share),
                rung.mean_hot_bytes
            ),
        };
        let ladder = self.in_use().map(|entry| self.rung(entry)).collect();
        let automatic = self.options.threshold.is_none();
        Overview {
            epochs: self.recorded.count(),
            threshold: chosen.threshold,
            automatic,
            spiky,
            verdict,
            ladder,
            areas,
        }
    }

    fn table(&self, tracker: &Tracker) -> ThresholdTable {
        let row = |class: Option<Class>| {
            let areas = tracker
                .all()
                .filter(move |area| class.is_none_or(|class| self.class(area) == class));
            let cover = Cover::of(areas.clone(), &self.recorded);
            let epochs = self.recorded.count();
            let requests = areas.clone().map(|area| area.requests).sum();
            let row = ClassRow {
                class,
                areas: areas.clone().count() as u64,
                mean_alive: share(cover.areas_alive, epochs),
                capacity_mean: Bytes(
                    (share(cover.pairs(), epochs) * self.grid.extent.0 as f64) as u64,
                ),
                capacity_p90: self.grid.extent.times(cover.quantile(0.9)),
                capacity_max: self.grid.extent.times(cover.quantile(1.0)),
                request_share: share(requests, self.requests),
                write_share: share(areas.map(|area| area.writes).sum(), requests),
                mean_iops: self.observed.rate(requests),
            };
            (row, cover)
        };
        let (all, cover) = row(None);
        let runs = cover.by_extent();
        let pairs = cover.pairs();
        let recurring: Vec<(u64, f64)> = runs
            .iter()
            .filter(|(_, epochs)| share(*epochs, pairs) > self.options.recurring_share)
            .flat_map(|(extents, epochs)| {
                extents.clone().map(|extent| (extent, share(*epochs, pairs)))
            })
            .collect();
        let wandering = tracker
            .all()
            .filter(|area| !recurring.iter().any(|(extent, _)| area.extents().contains(extent)));
        ThresholdTable {
            threshold: tracker.threshold,
            classes: [all]
                .into_iter()
                .chain([Class::Long, Class::Middle, Class::Short].map(|class| row(Some(class)).0))
                .collect(),
            coverage: share(
                runs.iter().map(|(extents, _)| extents.end - extents.start).sum(),
                self.extents,
            ),
            wandering_share: share(wandering.count() as u64, all.areas),
            recurring: recurring
                .iter()
                .map(|&(extent, share)| Recurring {
                    offset: self.grid.offset_of(Extent(extent)),
                    share,
                })
                .collect(),
        }
    }

    /// The tables too. They need every area, so they are for a finder that has forgotten none.
    pub(super) fn spikes(&self) -> Spikes {
        Spikes {
            overview: self.overview(),
            thresholds: self.in_use().map(|entry| self.table(entry)).collect(),
        }
    }
}
