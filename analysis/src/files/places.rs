//! Names the busiest files in some places of a device: a hot extent, a spike area, a cluster, a range to move.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::{Epoch, FileKind, FileName, Files, Grid};
use blkheat_model::series::{Detail, FileDetail, Series};
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent, Time};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::Analysis;

/// So many files are named for each place.
const NAMED: usize = 3;
/// A place forgets its lightest files when it knows four times as many as this.
const REMEMBERED: usize = 64;

/// Some ranges of a device, during some time.
#[derive(Clone, Debug)]
pub struct Place {
    pub times: Range<Time>,
    pub offsets: Vec<Range<Bytes>>,
}

impl Place {
    /// One range, at any time.
    pub fn at(offset: Bytes, length: Bytes) -> Self {
        Self {
            times: Time::MIN..Time::MAX,
            offsets: std::iter::once(offset..offset + length).collect(),
        }
    }

    fn extents(&self, grid: Grid) -> impl Iterator<Item = Range<Extent>> {
        self.offsets.iter().map(move |range| {
            grid.extent_at(range.start)..Extent(range.end.0.div_ceil(grid.extent.0))
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BusyFile {
    #[serde(skip)]
    pub name: FileName,
    pub path: Option<Arc<str>>,
    pub kind: FileKind,
    pub requests: u64,
    /// Of the place's requests whose files are recorded.
    pub share: f64,
}

#[derive(Default)]
struct Counts {
    by_file: FxHashMap<FileName, u64>,
    all: u64,
}

impl Counts {
    fn add(&mut self, name: &FileName, requests: u64) {
        self.all = self.all.saturating_add(requests);
        let sum = self.by_file.entry(name.clone()).or_default();
        *sum = sum.saturating_add(requests);
        if self.by_file.len() > 4 * REMEMBERED {
            self.keep(REMEMBERED);
        }
    }

    fn absorb(&mut self, other: &Self) {
        let all = self.all.saturating_add(other.all);
        for file in other.busiest(usize::MAX) {
            self.add(&file.name, file.requests);
        }
        self.all = all;
    }

    fn keep(&mut self, count: usize) {
        self.by_file =
            self.busiest(count).into_iter().map(|file| (file.name, file.requests)).collect();
    }

    fn busiest(&self, count: usize) -> Vec<BusyFile> {
        let mut files: Vec<_> = self.by_file.iter().collect();
        files.sort_unstable_by_key(|&(name, requests)| (Reverse(requests), name));
        let busy = |(name, &requests): (&FileName, &u64)| BusyFile {
            name: name.clone(),
            path: name.path.clone(),
            kind: name.kind,
            requests,
            share: share(requests, self.all),
        };
        files.into_iter().take(count).map(busy).collect()
    }
}

/// The busiest so many files in one place's offsets, over some epochs' files.
pub fn busiest_files<'a>(
    epochs: impl Iterator<Item = &'a Files>,
    place: &Place,
    grid: Grid,
    count: usize,
) -> Vec<BusyFile> {
    let mut counts = Counts::default();
    for load in epochs.flat_map(|files| &files.0) {
        let requests: u64 = place
            .extents(grid)
            .flat_map(|range| load.extents_in(range))
            .map(|part| part.requests.sum())
            .sum();
        if requests > 0 {
            counts.add(&load.name, requests);
        }
    }
    counts.busiest(count)
}

/// Follows many places through one pass over the epochs.
pub struct FileFinder {
    places: Vec<(Place, Counts)>,
    /// Positions of the places that have not begun, the latest first, and of those that have not ended.
    waiting: Vec<usize>,
    open: Vec<usize>,
}

impl FileFinder {
    pub fn new(places: Vec<Place>) -> Self {
        let mut waiting: Vec<_> = (0..places.len()).collect();
        waiting.sort_by_key(|&position| Reverse(places[position].times.start));
        Self {
            places: places.into_iter().map(|place| (place, Counts::default())).collect(),
            waiting,
            open: Vec::new(),
        }
    }

    fn advance_to(&mut self, time: Time) {
        while let Some(position) =
            self.waiting.pop_if(|position| self.places[*position].0.times.start <= time)
        {
            self.open.push(position);
        }
        self.open.retain(|&position| {
            let (place, counts) = &mut self.places[position];
            if place.times.end <= time {
                counts.keep(NAMED);
            }
            time < place.times.end
        });
    }
}

impl Analysis for FileFinder {
    type Outcome = Vec<Vec<BusyFile>>;

    fn push(&mut self, epoch: &Epoch) {
        self.advance_to(epoch.start);
        let loads = &epoch.files.0;
        if self.open.is_empty() || loads.is_empty() {
            return;
        }
        let mut by_extent = Vec::new();
        for (entry, load) in loads.iter().enumerate() {
            by_extent
                .extend(load.extents.iter().map(|part| (part.extent, entry, part.requests.sum())));
        }
        by_extent.sort_by_key(|&(extent, ..)| extent);
        let position_of =
            |wanted: Extent| by_extent.partition_point(|&(extent, ..)| extent < wanted);
        let mut by_entry = FxHashMap::<usize, u64>::default();
        for &position in &self.open {
            let (place, counts) = &mut self.places[position];
            for range in place.extents(epoch.grid) {
                for &(_, entry, requests) in
                    &by_extent[position_of(range.start)..position_of(range.end)]
                {
                    *by_entry.entry(entry).or_default() += requests;
                }
            }
            for (entry, requests) in by_entry.drain() {
                counts.add(&loads[entry].name, requests);
            }
        }
    }

    /// Where every place lasts for all time, each core takes stretches of the recording.
    fn push_series(&mut self, series: &Series) {
        if self.places.iter().any(|(place, _)| place.times != (Time::MIN..Time::MAX)) {
            return series.epochs().for_each(|epoch| self.push(&epoch));
        }
        let search = |stretch| {
            let mut part = Self::new(self.places.iter().map(|(place, _)| place.clone()).collect());
            series.summands(stretch).for_each(|epoch| part.push(&epoch));
            part.places
        };
        for part in series.stretches(8).into_par_iter().map(search).collect::<Vec<_>>() {
            for ((_, counts), (_, more)) in self.places.iter_mut().zip(part) {
                counts.absorb(&more);
            }
        }
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.places.iter().map(|(_, counts)| counts.busiest(NAMED)).collect()
    }
}

/// Fills in the busiest files of some results, by one more pass that reads nothing but files.
pub fn name_places<'a>(
    series: &Series,
    wanted: impl Iterator<Item = (Place, &'a mut Vec<BusyFile>)>,
) {
    let (places, lists): (Vec<_>, Vec<_>) = wanted.unzip();
    if places.is_empty() || series.device.origin.is_trace() {
        return;
    }
    let found = FileFinder::new(places).run(&series.with_detail(Detail::only(FileDetail::Places)));
    for (list, files) in lists.into_iter().zip(found) {
        *list = files;
    }
}

#[cfg(test)]
mod tests {
    use blkheat_model::testing::{GRID, epoch, file_load, seeded};
    use blkheat_model::units::EpochNumber;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn one_pass_for_all_places_agrees_with_a_pass_for_each(
            loads in prop::collection::vec(prop::collection::vec((0..9u8, 1..20u64), 0..9), 1..12),
            boxes in prop::collection::vec((0..12i64, 1..6i64, 0..20u64, 1..9u64), 1..9),
        ) {
            let mut epochs = Vec::new();
            for (number, loads) in (0..).zip(loads) {
                let files = loads.iter().map(|(file, reads)| file_load(&format!("/{file}"), "db", *reads));
                epochs.push(Epoch { files: Files(files.collect()), ..epoch(number, &[]) });
            }
            let time = |number| GRID.start_of(EpochNumber(number));
            let places: Vec<_> = boxes.iter().map(|&(start, length, extent, extents)| Place {
                times: time(start)..time(start + length),
                ..Place::at(Bytes::GIB.times(extent), Bytes::GIB.times(extents))
            }).collect();
            let mut finder = FileFinder::new(places.clone());
            for epoch in &epochs {
                finder.push(epoch);
            }
            for (place, found) in places.iter().zip(finder.outcome()) {
                let within = epochs.iter().filter(|epoch| place.times.contains(&epoch.start));
                prop_assert_eq!(found, busiest_files(within.map(|epoch| &epoch.files), place, GRID, NAMED));
            }
        }
    }
}
