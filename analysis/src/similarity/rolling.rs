//! The matrix over the latest epochs, for the busiest extents.

use std::collections::VecDeque;

use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::text::share;
use blkheat_model::units::{Bytes, Extent};
use rustc_hash::FxHashMap;

use super::courses::Courses;
use super::gram::{Gram, squared_distance};
use super::report::{self, Scope};
use super::{BATCH, Similar, SimilarOptions};
use crate::Analysis;

/// Values are rounded to this many steps a unit. Every product and sum is then exact in a double, so
/// taking an epoch out undoes its addition to the last bit, and the matrix cannot drift.
const STEPS: f64 = 65_536.0;
/// The members are chosen afresh when the busiest extents would hold so much more of the requests.
const WORTH_CHOOSING_AGAIN: f64 = 0.01;

fn value_of(requests: u64) -> f64 {
    ((requests as f64).ln() * STEPS).round() / STEPS
}

/// An epoch's extents and their requests, packed: the window of a busy device has millions.
struct Packed(Box<[u8]>);

impl Packed {
    fn new(cells: impl Iterator<Item = (Extent, u64)>) -> Self {
        let mut bytes = Vec::new();
        let mut last = 0;
        Encoder(&mut bytes).numbers(cells.flat_map(|(extent, requests)| {
            [extent.0 - std::mem::replace(&mut last, extent.0), requests]
        }));
        Self(bytes.into())
    }

    fn cells(&self) -> impl Iterator<Item = (Extent, u64)> {
        let mut decoder = Decoder(&self.0);
        let mut extent = 0;
        std::iter::from_fn(move || {
            let [step, requests] = (!decoder.0.is_empty()).then(|| decoder.numbers().ok())??;
            extent += step;
            Some((Extent(extent), requests))
        })
    }
}

#[derive(Default)]
struct Matrix {
    gram: Gram,
    slots: FxHashMap<Extent, usize>,
    /// Slots whose extents have left the window. Their products are zero again.
    free: Vec<usize>,
}

impl Matrix {
    fn column(&self, epoch: &Packed) -> Vec<(usize, f64)> {
        epoch
            .cells()
            .filter_map(|(extent, requests)| Some((*self.slots.get(&extent)?, value_of(requests))))
            .collect()
    }
}

/// Similarity over a sliding window. Each epoch costs one update of the matrix, however long the
/// window is.
pub struct Rolling {
    grid: Grid,
    most_epochs: usize,
    most_extents: usize,
    /// The window gets shorter rather than larger than this.
    pub most_bytes: usize,
    window: VecDeque<Packed>,
    bytes: usize,
    /// Requests in the window.
    loads: FxHashMap<Extent, u64>,
    extents: u64,
    /// Made when first asked for, and from then on kept up.
    matrix: Option<Matrix>,
}

impl Rolling {
    pub const EPOCHS: usize = 720;
    pub const EXTENTS: usize = 2048;

    pub fn new(grid: Grid, most_epochs: usize, most_extents: usize) -> Self {
        let (window, loads) = Default::default();
        Self {
            grid,
            most_epochs,
            most_extents,
            most_bytes: usize::MAX,
            window,
            bytes: 0,
            loads,
            extents: 1,
            matrix: None,
        }
    }

    /// Takes requests by extent, in the order of extents.
    pub(super) fn push_loads(&mut self, cells: impl Iterator<Item = (Extent, u64)>) {
        let newest = Packed::new(cells);
        for (extent, requests) in newest.cells() {
            let load = self.loads.entry(extent).or_default();
            // An extent without a past in the window can join without a recount.
            if let Some(matrix) = self
                .matrix
                .as_mut()
                .filter(|matrix| *load == 0 && matrix.slots.len() < self.most_extents)
            {
                let slot = matrix.free.pop().unwrap_or(matrix.slots.len());
                matrix.slots.insert(extent, slot);
            }
            *load += requests;
        }
        let added = self.matrix.as_ref().map(|matrix| matrix.column(&newest));
        self.bytes += newest.0.len();
        self.window.push_back(newest);

        let mut removed = Vec::new();
        while self.window.len() > self.most_epochs
            || self.bytes > self.most_bytes && self.window.len() > 1
        {
            let Some(oldest) = self.window.pop_front() else {
                break;
            };
            removed.extend(self.matrix.as_ref().map(|matrix| matrix.column(&oldest)));
            self.forget(&oldest);
        }
        if let Some(matrix) = &mut self.matrix {
            matrix.gram.update(added.as_slice(), &removed);
        }
    }

    fn forget(&mut self, epoch: &Packed) {
        self.bytes -= epoch.0.len();
        for (extent, requests) in epoch.cells() {
            let load = self.loads.entry(extent).or_default();
            *load -= requests;
            if *load == 0 {
                self.loads.remove(&extent);
                if let Some(matrix) = &mut self.matrix {
                    matrix.free.extend(matrix.slots.remove(&extent));
                }
            }
        }
    }

    /// Frees the matrix, which is most of the memory. The window stays.
    pub fn rest(&mut self) {
        self.matrix = None;
    }

    /// The extents that a fresh matrix would have, with their requests.
    fn busiest(&self) -> Vec<(Extent, u64)> {
        let mut busiest: Vec<_> =
            self.loads.iter().map(|(&extent, &load)| (extent, load)).collect();
        if busiest.len() > self.most_extents {
            busiest.select_nth_unstable_by_key(self.most_extents, |&(extent, load)| {
                (std::cmp::Reverse(load), extent)
            });
            busiest.truncate(self.most_extents);
        }
        busiest
    }

    /// The busy extents that are nearest to one, and their distances, the nearest first. This needs no matrix.
    pub fn companions_of(&self, extent: Extent) -> Vec<(Bytes, f64)> {
        let others = self.busiest().into_iter().filter(|&(other, _)| other != extent);
        // For each of them, its squared norm and its product with the extent.
        let mut sums: FxHashMap<_, _> = others.map(|(other, _)| (other, (0.0, 0.0))).collect();
        let mut own_norm = 0.0;
        for epoch in &self.window {
            let own = epoch.cells().find(|&(other, _)| other >= extent);
            let own = own
                .filter(|&(other, _)| other == extent)
                .map_or(0.0, |(_, load)| value_of(load));
            own_norm += own * own;
            for (other, load) in epoch.cells() {
                if let Some((norm, dot)) = sums.get_mut(&other) {
                    let value = value_of(load);
                    *norm += value * value;
                    *dot += value * own;
                }
            }
        }
        let mut near = Vec::new();
        for (other, (norm, dot)) in sums {
            if norm > 0.0 && own_norm > 0.0 {
                near.push((
                    self.grid.offset_of(other),
                    squared_distance(norm + own_norm, dot).sqrt(),
                ));
            }
        }
        near.sort_by(|left, right| left.1.total_cmp(&right.1).then(left.0.cmp(&right.0)));
        near.truncate(1 + SimilarOptions::WITH_COMPANIONS.more_companions);
        near
    }

    /// Brings the matrix into being, or chooses its members afresh where that is worth it.
    pub fn wake(&mut self) {
        let mut busiest = self.busiest();
        let all_fit = self.loads.len() <= self.most_extents;
        let best = share(busiest.iter().map(|(_, load)| load).sum(), self.loads.values().sum());
        if self.matrix.is_some()
            && best - self.request_share() <= if all_fit { 0.0 } else { WORTH_CHOOSING_AGAIN }
        {
            return;
        }
        busiest.sort_unstable();
        let matrix = self.matrix.insert(Matrix {
            slots: busiest.iter().map(|&(extent, _)| extent).zip(0..).collect(),
            ..Matrix::default()
        });
        for epochs in self.window.make_contiguous().chunks(BATCH / 2) {
            let columns: Vec<_> = epochs.iter().map(|epoch| matrix.column(epoch)).collect();
            matrix.gram.update(&columns, &[]);
        }
    }

    fn request_share(&self) -> f64 {
        let members = self.matrix.iter().flat_map(|matrix| matrix.slots.keys());
        share(
            members.filter_map(|extent| self.loads.get(extent)).sum(),
            self.loads.values().sum(),
        )
    }

    /// The matrix, and its members that are not idle, by offset.
    fn members(&mut self) -> (&Gram, Vec<(Extent, usize)>) {
        let matrix = self.matrix.get_or_insert_default();
        let mut members: Vec<_> =
            matrix.slots.iter().map(|(&extent, &slot)| (extent, slot)).collect();
        members.retain(|&(_, slot)| matrix.gram.dot(slot, slot) > 0.0);
        members.sort_unstable();
        (&matrix.gram, members)
    }

    fn courses(&self) -> Courses {
        let mut courses = Courses::default();
        let Some(matrix) = &self.matrix else {
            return courses;
        };
        for epoch in &self.window {
            let members = epoch.cells().filter(|(extent, _)| matrix.slots.contains_key(extent));
            courses.push(&matrix.column(epoch), members.map(|(_, requests)| requests as f32));
        }
        courses
    }

    pub(super) fn similar(&mut self, options: &SimilarOptions) -> Similar {
        self.wake();
        let scope = Scope {
            grid: self.grid,
            extents: self.extents,
            epochs: self.window.len() as u64,
            request_share: self.request_share(),
        };
        let courses = self.courses();
        let (gram, members) = self.members();
        report::build(gram, &courses, &members, scope, options)
    }
}

impl Analysis for Rolling {
    type Outcome = Similar;

    fn push(&mut self, epoch: &Epoch) {
        self.extents = self.grid.extents_in(epoch.device.capacity);
        self.push_loads(epoch.cells.iter().map(|cell| (cell.extent, cell.requests())));
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.similar(&SimilarOptions::WITH_COMPANIONS)
    }
}
