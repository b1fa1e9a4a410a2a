//! Which extents are busy at the same times.
//!
//! Distances come from one matrix of dot products, `Gram`. Live, each epoch adds a column to it and
//! takes one out; offline, the same update runs on many columns at a time.

mod courses;
mod gram;
mod groups;
mod pairs;
mod peaks;
mod picture;
mod report;
mod rolling;

mod stability;
#[cfg(test)]
mod tests;
mod vectors;
mod ward;

use anyhow::{Result, bail};
use blkheat_model::epoch::{Epoch, Grid};
use blkheat_model::series::Series;
use blkheat_model::units::{Bytes, Extent, Time};
use rustc_hash::FxHashMap;

use self::courses::Courses;
use self::gram::Gram;
use crate::Analysis;

pub use self::groups::{Group, Manner};
pub use self::pairs::DistanceBin;
pub use self::peaks::{Coincidence, Shift};
pub use self::picture::Picture;
pub use self::report::{Member, Similar};
pub use self::rolling::Rolling;
pub use self::stability::{Period, Stability, StabilityFinder};

/// The matrix of so many extents takes 1.5 GiB, and clustering them at worst as much again.
pub const MAX_EXTENTS: usize = 20_000;
/// Epochs in one update of the matrix.
const BATCH: usize = 384;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Transform {
    #[default]
    Log,
    Sqrt,
    None,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SimilarOptions {
    pub transform: Transform,
    /// Compare bytes instead of requests.
    pub by_bytes: bool,
    pub keep_idle: bool,
    /// By default 50, or a quarter of the extents if that is fewer.
    pub clusters: Option<usize>,
    /// How many near extents to list for each, beyond the nearest.
    pub more_companions: usize,
}

/// What similarity needs of one epoch.
#[derive(Clone)]
pub struct EpochVector {
    start: Time,
    /// How many the device has.
    extents: u64,
    /// Those that are not zero, by extent.
    values: Vec<(Extent, f64)>,
    /// The requests of the same extents.
    requests: Vec<f32>,
}

impl SimilarOptions {
    /// The defaults, with enough near extents for the screen to list.
    pub const WITH_COMPANIONS: Self = Self {
        transform: Transform::Log,
        by_bytes: false,
        keep_idle: false,
        clusters: None,
        more_companions: 7,
    };

    pub fn vector(&self, epoch: &Epoch) -> EpochVector {
        let mut values = Vec::with_capacity(epoch.cells.len());
        let mut requests = Vec::with_capacity(epoch.cells.len());
        for cell in &epoch.cells {
            let load = if self.by_bytes {
                cell.bytes()
            } else {
                cell.requests()
            } as f64;
            let value = match self.transform {
                Transform::Log => load.max(1.0).ln(),
                Transform::Sqrt => load.sqrt(),
                Transform::None => load,
            };
            if value > 0.0 {
                values.push((cell.extent, value));
                requests.push(cell.requests() as f32);
            }
        }
        EpochVector {
            start: epoch.start,
            extents: epoch.grid.extents_in(epoch.device.capacity),
            values,
            requests,
        }
    }
}

/// The matrix over all the epochs that it is given.
pub struct Similarity {
    options: SimilarOptions,
    grid: Grid,
    gram: Gram,
    courses: Courses,
    slots: FxHashMap<Extent, usize>,
    pending: Vec<Vec<(usize, f64)>>,
    extents: u64,
    epochs: u64,
}

impl Similarity {
    pub fn new(grid: Grid, options: SimilarOptions) -> Self {
        Self {
            options,
            grid,
            gram: Gram::default(),
            courses: Courses::default(),
            slots: FxHashMap::default(),
            pending: Vec::new(),
            extents: 1,
            epochs: 0,
        }
    }

    pub fn push_vector(&mut self, column: &EpochVector) {
        self.epochs += 1;
        self.extents = column.extents;
        let slotted: Vec<_> = column
            .values
            .iter()
            .map(|&(extent, value)| (self.slot(extent), value))
            .collect();
        if self.slots.len() <= MAX_EXTENTS {
            self.courses.push(&slotted, column.requests.iter().copied());
        }
        // Past the limit, extents are only counted, so that the refusal can say what would fit.
        if !slotted.is_empty() && self.slots.len() <= MAX_EXTENTS {
            self.pending.push(slotted);
        }
        if self.pending.len() == BATCH {
            self.update();
        }
    }

    fn slot(&mut self, extent: Extent) -> usize {
        let next = self.slots.len();
        *self.slots.entry(extent).or_insert(next)
    }

    fn update(&mut self) {
        self.gram.update(&self.pending, &[]);
        self.pending.clear();
    }

    /// The extents that are compared, by offset, with their slots.
    fn members(&mut self) -> Result<Vec<(Extent, usize)>> {
        let kept = if self.options.keep_idle {
            self.extents
        } else {
            0
        };
        let mut active: Vec<u64> = self.slots.keys().map(|extent| extent.0).collect();
        active.sort_unstable();
        let count = |factor: u64| {
            (active.chunk_by(|left, right| left / factor == right / factor).count() as u64)
                .max(kept.div_ceil(factor))
        };
        if count(1) > MAX_EXTENTS as u64 {
            let factor = (1..60)
                .map(|power| 1 << power)
                .find(|&factor| count(factor) <= MAX_EXTENTS as u64)
                .unwrap_or(1);
            bail!(
                "{} extents are more than the limit of {MAX_EXTENTS}; --extent {} would fit",
                count(1),
                self.grid.extent.times(factor).as_flag()
            );
        }
        for extent in 0..kept {
            self.slot(Extent(extent));
        }
        self.update();
        self.gram.grow(self.slots.len());
        let mut members: Vec<_> =
            self.slots.iter().map(|(&extent, &slot)| (extent, slot)).collect();
        members.sort_unstable();
        Ok(members)
    }

    /// Each pair once, the lower offset first.
    pub fn each_distance(
        &mut self,
        mut visit: impl FnMut(Bytes, Bytes, f64) -> Result<()>,
    ) -> Result<()> {
        let members = self.members()?;
        for (position, &(extent, slot)) in members.iter().enumerate() {
            for &(other, other_slot) in &members[position + 1..] {
                visit(
                    self.grid.offset_of(extent),
                    self.grid.offset_of(other),
                    self.gram.distance(slot, other_slot),
                )?;
            }
        }
        Ok(())
    }

    fn similar(&mut self) -> Result<Similar> {
        let members = self.members()?;
        let scope = report::Scope {
            grid: self.grid,
            extents: self.extents,
            epochs: self.epochs,
            request_share: 1.0,
        };
        Ok(report::build(&self.gram, &self.courses, &members, scope, &self.options))
    }
}

impl Analysis for Similarity {
    type Outcome = Result<Similar>;

    fn push(&mut self, epoch: &Epoch) {
        self.push_vector(&self.options.vector(epoch));
    }

    fn push_series(&mut self, series: &Series) {
        let options = self.options;
        for vector in series.digests(|epoch| options.vector(epoch)) {
            self.push_vector(&vector);
        }
    }

    fn outcome(&mut self) -> Self::Outcome {
        self.similar()
    }
}
