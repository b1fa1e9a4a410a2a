//! Loads the columns of recorded data that are in view, newest first.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Receiver;

use blkheat_model::series::{CellDetail, Detail, Series, selected_seconds};
use blkheat_model::units::{Span, Time};
use rayon::prelude::*;

use super::Shared;
use crate::model::{Column, Scale, Watched};

/// Epochs that are read in one go. Each go opens files, and between two the view may have moved on.
const SLAB_EPOCHS: i64 = 60;
/// Each reader holds a group of rows in memory.
const MOST_READERS: usize = 8;
/// Keeps a screen of columns within bounds on a device of very many extents.
const MOST_POINTS: usize = 16_384;
/// Columns are sampled first where the missing ones hold more epochs than this.
const QUICK_EPOCHS: i64 = 600;
const SAMPLES_AT_ONCE: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Wanted {
    /// The most urgent first.
    pub devices: Vec<usize>,
    pub scale: Span,
    pub range: Range<Time>,
    /// Whether a sample of each column is wanted first, where reading all would take a while.
    pub takes_samples: bool,
}

pub fn load(shared: &Shared, wishes: &Receiver<Wanted>) {
    while let Ok(mut wanted) = wishes.recv() {
        shared.is_loading.store(true, Relaxed);
        loop {
            wanted = wishes.try_iter().last().unwrap_or(wanted);
            let has_sampled =
                wanted.takes_samples && load_samples(shared, wanted.devices[0], &wanted);
            if !has_sampled
                && !wanted.devices.iter().any(|&device| load_slab(shared, device, &wanted))
            {
                break;
            }
        }
        shared.is_loading.store(false, Relaxed);
    }
}

/// The starts of the wanted columns, newest first.
fn starts_in_view(watched: &Watched, wanted: &Wanted) -> impl Iterator<Item = Time> + use<> {
    let scale = watched.scale(wanted.scale).width;
    let first = wanted.range.start.max(watched.span.start).floor(scale);
    let end = wanted.range.end.min(watched.span.end).ceil(scale);
    (1..=(end - first).0 / scale.0).map(move |back| end - scale.times(back))
}

/// Reads one epoch from the middle of some missing columns, and says whether any needed that. A month
/// thus has a whole picture at once, which then turns exact from the right.
pub(crate) fn load_samples(shared: &Shared, device: usize, wanted: &Wanted) -> bool {
    let (series, scale, starts) = {
        let model = shared.model();
        let watched = &model.devices[device];
        let Scale { width, columns, samples } = watched.scale(wanted.scale);
        let mut starts: Vec<_> = starts_in_view(watched, wanted)
            .filter(|start| !columns.contains_key(start))
            .collect();
        let is_slow = *width > watched.grid.epoch.times(2)
            && width.times(starts.len() as i64) > watched.grid.epoch.times(QUICK_EPOCHS);
        starts.retain(|start| !samples.contains_key(start));
        starts.truncate(SAMPLES_AT_ONCE);
        match &watched.series {
            Some(series) if is_slow && !starts.is_empty() => (
                series.with_detail(Detail { cells: CellDetail::Times, ..Detail::COUNTS }),
                *width,
                starts,
            ),
            _ => return false,
        }
    };
    let sample = |&start: &Time| {
        let middle = start + Span(scale.0 / 2);
        let mut column = Column::default();
        if let Some(epoch) = [middle..start + scale, start..middle]
            .into_iter()
            .find_map(|times| series.epochs_in(times).next())
        {
            column.add(&epoch);
            column.thin(MOST_POINTS / 8);
        }
        (start, column)
    };
    let found: Vec<_> = starts.par_iter().map(sample).collect();
    shared.change(|model| {
        found.iter().for_each(|(_, column)| model.devices[device].learn_from(column));
        let scales = model.devices.iter_mut().flat_map(|watched| &mut watched.scales);
        for known in scales {
            known.samples.retain(|start, _| {
                known.width == scale
                    && (wanted.range.start.floor(scale)..wanted.range.end).contains(start)
            });
        }
        if let Some(known) =
            model.devices[device].scales.iter_mut().find(|known| known.width == scale)
        {
            known.samples.extend(found);
        }
    });
    true
}

/// Loads the newest stretch that is missing, and says whether there was one.
pub(crate) fn load_slab(shared: &Shared, device: usize, wanted: &Wanted) -> bool {
    let (series, scale, per_slab, starts) = {
        let model = shared.model();
        let Some((watched, series)) = model
            .devices
            .get(device)
            .and_then(|watched| Some((watched, watched.series.clone()?)))
        else {
            return false;
        };
        let Scale { width: scale, columns, .. } = watched.scale(wanted.scale);
        let missing = starts_in_view(watched, wanted)
            .skip_while(|start| columns.contains_key(start))
            .take_while(|start| !columns.contains_key(start));
        let per_slab = (watched.grid.epoch.times(SLAB_EPOCHS).0 / scale.0).max(1) as usize;
        // Columns that are a slab each take long enough to be worth a core each.
        let count = if per_slab > 1 {
            per_slab
        } else {
            rayon::current_num_threads().min(MOST_READERS)
        };
        (series, *scale, per_slab, missing.take(count).collect::<Vec<_>>())
    };
    if starts.is_empty() {
        return false;
    }
    let mut columns: Vec<_> = starts
        .par_chunks(per_slab)
        .flat_map_iter(|slab| read(&series, scale, slab))
        .collect();
    shared.change(|model| {
        let weight = columns.iter().map(Column::weight).sum();
        let watched = &mut model.devices[device];
        columns.iter().rev().for_each(|column| watched.learn_from(column));
        // What was read from an archive that has since grown may be incomplete.
        if watched.span == series.span && watched.grid == series.grid {
            if let Some(known) = watched.scales.iter_mut().find(|known| known.width == scale) {
                known.columns.extend(starts.iter().copied().zip(columns.drain(..)));
                known.samples.retain(|start, _| !starts.contains(start));
            }
            model.grew(weight, Some((scale, wanted.range.start.floor(scale)..wanted.range.end)));
        }
    });
    true
}

/// The columns at `starts`, which are neighbours, newest first.
fn read(series: &Series, scale: Span, starts: &[Time]) -> Vec<Column> {
    let (Some(&newest), Some(&oldest)) = (starts.first(), starts.last()) else {
        return Vec::new();
    };
    let mut columns = vec![Column::default(); starts.len()];
    let position = |start: Time| ((newest - start.floor(scale)).0 / scale.0) as usize;
    if scale < series.grid.epoch {
        let seconds = selected_seconds(std::slice::from_ref(series), oldest..newest + scale);
        for second in seconds.flat_map(|second| second.devices) {
            if let Some(column) = columns.get_mut(position(second.start)) {
                column.add_second(&second, series.grid.extent);
            }
        }
    } else {
        for epoch in series.with_detail(Detail::EVERYTHING).epochs_in(oldest..newest + scale) {
            if let Some(column) = columns.get_mut(position(epoch.start)) {
                column.add(&epoch);
            }
        }
    }
    for column in columns.iter_mut() {
        column.thin(MOST_POINTS);
    }
    columns
}
