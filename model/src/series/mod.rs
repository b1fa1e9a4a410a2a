//! The stored pieces of each device, as one stream of epochs that can be read many times.

mod ahead;
mod detail;
mod devices;
mod host;
mod in_memory;
mod layers;
mod merge;
mod pieces;
mod recollection;
mod selection;

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use crate::epoch::{Cell, Device, Epoch, GapFinder, Grid, Measured, Origin, Sampling};
use crate::redundancy::Redundancy;
use crate::units::Time;

pub use self::detail::{CellDetail, Detail, FileDetail};
pub use self::devices::select;
pub use self::host::{host_epochs, host_memory, host_waits};
pub use self::in_memory::InMemory;
pub use self::merge::{Epochs, HostPart, Merge, Part, in_step, join_repeats};
pub use self::pieces::Piece;
pub use self::recollection::{
    Recollection, Recollections, Seconds, Snapshots, join_spans, overlap, selected_seconds,
    spans_without,
};
pub use self::selection::{Hours, Selection, parse_time};

/// The cells that one core digests ahead of their turn: a segment of a wholly busy device.
const CELLS_AHEAD: usize = 1 << 20;

/// A part, with the device and the grid that it was stored with.
#[derive(Clone)]
pub struct Stored {
    pub device: Arc<Device>,
    pub grid: Grid,
    pub part: Arc<dyn Part>,
}

/// For some time, the kernel's name for a device was not the label that it has in the selection.
struct Renaming {
    span: Range<Time>,
    name: String,
    label: Arc<str>,
}

fn relabel(name: &mut Arc<str>, time: Time, renamings: &[Renaming]) {
    if let Some(renaming) = renamings
        .iter()
        .find(|renaming| renaming.span.contains(&time) && renaming.name == **name)
    {
        *name = renaming.label.clone();
    }
}

/// Makes an epoch call the devices below its own by their labels.
fn relabel_members(epoch: &mut Epoch, renamings: &[Renaming]) {
    for member in epoch.health.stack.iter_mut().flat_map(|stack| &mut stack.members) {
        for name in [&mut member.name, &mut member.disk] {
            relabel(name, epoch.start, renamings);
        }
    }
}

/// The selected epochs of one device, all on one grid.
#[derive(Clone)]
pub struct Series {
    pub device: Arc<Device>,
    pub grid: Grid,
    /// From the first epoch's start to the last one's end.
    pub span: Range<Time>,
    parts: Vec<Arc<dyn Part>>,
    selection: Arc<Selection>,
    /// Of all the host's devices.
    renamings: Arc<[Renaming]>,
    /// The parts that lie shortly before the selected time, and fit its grid.
    earlier: Arc<[Arc<dyn Part>]>,
    recollection: Arc<Recollection>,
    layers: Arc<layers::Layers>,
}

impl Series {
    /// `stored` holds the parts of one device.
    fn new(mut stored: Vec<Stored>, selection: &Arc<Selection>) -> Result<Self> {
        let is_earlier = |stored: &mut Stored| stored.part.span().end <= selection.range.start;
        let mut earlier: Vec<_> = stored.extract_if(.., is_earlier).collect();
        stored.sort_by_key(|stored| stored.part.span().end);
        let latest = stored.last().context("a device has no data")?;
        let capacity = stored.iter().map(|stored| stored.device.capacity).max().unwrap_or_default();
        let mut device = Device { capacity, ..(*latest.device).clone() };
        if selection.hides_paths {
            device.hide_paths();
        }
        let finest =
            stored.iter().try_fold(latest.grid, |grid, stored| grid.common(stored.grid))?;
        let grid = Grid {
            extent: selection.extent.unwrap_or(finest.extent),
            epoch: selection.epoch.unwrap_or(finest.epoch),
        };
        ensure!(
            grid.extent.0.is_multiple_of(finest.extent.0),
            "{} is stored in extents of {}; --extent must be a whole multiple of that",
            device.name,
            finest.extent
        );
        ensure!(
            grid.epoch.0 % finest.epoch.0 == 0,
            "{} is stored in epochs of {}; --epoch must be a whole multiple of that",
            device.name,
            finest.epoch
        );
        earlier.retain(|stored| grid.common(stored.grid).is_ok_and(|common| common == grid));
        let start = stored.iter().map(|stored| stored.part.span().start).min().unwrap_or_default();
        let end = latest.part.span().end.min(selection.range.end);
        Ok(Self {
            span: start.max(selection.range.start).floor(grid.epoch)..end.ceil(grid.epoch),
            parts: stored.into_iter().map(|stored| stored.part).collect(),
            device: device.into(),
            grid,
            selection: selection.clone(),
            renamings: Arc::default(),
            earlier: earlier.into_iter().map(|stored| stored.part).collect(),
            recollection: Arc::default(),
            layers: Arc::default(),
        })
    }

    /// The epochs from `from` up to the selected ones, as far as they are at hand.
    pub fn lead_in(&self, from: Time) -> Self {
        let parts: Vec<_> = self.earlier.iter().chain(&self.parts).cloned().collect();
        let first = parts.iter().map(|part| part.span().start).min().unwrap_or(from);
        let range = from.max(first).floor(self.grid.epoch)..self.selection.range.start;
        Self {
            span: range.start..range.end.ceil(self.grid.epoch),
            parts,
            selection: Arc::new(Selection { range, hours: None, ..self.selection().clone() }),
            ..self.clone()
        }
    }

    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    /// The same epochs, with more or less of each.
    pub fn with_detail(&self, detail: Detail) -> Self {
        Self {
            selection: Arc::new(Selection { detail, ..self.selection().clone() }),
            ..self.clone()
        }
    }

    /// The epochs that start within `range`, as a series of their own.
    pub fn within(&self, range: Range<Time>) -> Self {
        let own = &self.selection.range;
        let range = range.start.max(own.start)..range.end.min(own.end);
        Self {
            span: self.span.start.max(range.start.floor(self.grid.epoch))
                ..self.span.end.min(range.end.ceil(self.grid.epoch)),
            selection: Arc::new(Selection { range, ..self.selection().clone() }),
            ..self.clone()
        }
    }

    /// The same epochs on a grid whose steps are whole multiples of its own.
    pub fn coarsened(self, grid: Grid) -> Self {
        Self {
            span: self.span.start.floor(grid.epoch)..self.span.end.ceil(grid.epoch),
            grid,
            ..self
        }
    }

    pub fn epochs(&self) -> impl Iterator<Item = Epoch> + Send + use<> {
        self.epochs_in(self.span.clone())
    }

    /// What was sampled in each stored epoch of the selected time, where anything was.
    fn samplings(&self) -> Vec<(Time, Sampling)> {
        if self.device.origin != Origin::Live {
            return Vec::new();
        }
        let range = self.selected(self.span.clone());
        let parts = self.parts.par_iter().filter(|part| part.overlaps(&range));
        let rows = parts.flat_map_iter(|part| part.clone().sampling(range.clone()));
        rows.filter(|(start, _)| self.selection.has_hour(*start)).collect()
    }

    /// How much of the selected time its recorder has only sampled, if any.
    pub fn sampling(&self) -> Option<Sampling> {
        self.samplings()
            .into_iter()
            .map(|(_, sampling)| sampling)
            .reduce(|mut sum, more| {
                sum.add(&more);
                sum
            })
    }

    /// The starts of the epochs whose files and processes are estimates.
    pub fn sampled_epochs(&self) -> impl Iterator<Item = Time> {
        let sampled =
            self.samplings().into_iter().filter(|(_, sampling)| sampling.unexamined() > 0);
        sampled.map(|(start, _)| start.floor(self.grid.epoch))
    }

    pub fn is_sampled(&self) -> bool {
        self.sampled_epochs().next().is_some()
    }

    pub fn redundancy(&self) -> Redundancy {
        Redundancy::of(&self.device.name, self.layers.get())
    }

    pub fn count_epochs(&self) -> u64 {
        self.with_detail(Detail::TOTALS).epochs().count() as u64
    }

    /// The epochs that start within `range`.
    pub fn epochs_in(&self, range: Range<Time>) -> impl Iterator<Item = Epoch> + Send + use<> {
        let device = self.device.clone();
        let grid = self.grid;
        let selection = self.selection.clone();
        let range = self.selected(range);
        let renamings = self.renamings.clone();
        let mut gap_finder = GapFinder::new(selection.detail.measures());
        // A trace keeps an epoch's requests and its measures in separate parts, each with extents of its own.
        // They must meet before anything is missed.
        let pieces = Merge::new(&self.parts, range, selection.detail);
        let stored = join_repeats(pieces.map(move |piece| {
            let stored_length = piece.grid.epoch;
            piece.coarsen(Grid { epoch: stored_length, ..grid })
        }));
        join_repeats(stored.filter_map(move |mut epoch| {
            gap_finder.mark(&mut epoch);
            relabel_members(&mut epoch, &renamings);
            selection.narrow(&mut epoch);
            epoch.device = device.clone();
            selection.has_hour(epoch.start).then(|| epoch.coarsen(grid))
        }))
    }

    fn selected(&self, range: Range<Time>) -> Range<Time> {
        let own = &self.selection.range;
        range.start.ceil(self.grid.epoch).max(own.start)
            ..range.end.ceil(self.grid.epoch).min(own.end)
    }

    /// What [`Part::summed_cells`] gives for the epochs that start within `range`, if every part can. An extent
    /// may come more than once.
    pub fn summed_cells(&self, range: Range<Time>) -> Option<Vec<Cell>> {
        if self.selection.hours.is_some() {
            return None;
        }
        let range = self.selected(range);
        let mut cells = Vec::new();
        for part in self.parts.iter().filter(|part| part.overlaps(&range)) {
            let mut sum = part.summed_cells(range.clone())?;
            if let Some(direction) = self.selection.direction {
                sum.keep_only(direction);
            }
            cells.append(&mut sum.coarsen(self.grid).cells);
        }
        Some(cells)
    }

    /// The span in at most so many pieces, for a core each. They meet where parts do, so little is read twice.
    pub fn stretches(&self, most: usize) -> Vec<Range<Time>> {
        let mut starts: Vec<_> =
            self.parts.iter().map(|part| part.span().start.floor(self.grid.epoch)).collect();
        starts.retain(|start| self.span.contains(start));
        starts.push(self.span.start);
        starts.sort_unstable();
        starts.dedup();
        let step = starts.len().div_ceil(most);
        let edges: Vec<_> = starts.into_iter().step_by(step).chain([self.span.end]).collect();
        edges.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// What `digest` makes of each epoch, in order. Epochs are read and digested on all cores.
    pub fn digests<T: Send>(
        &self,
        digest: impl Fn(&Epoch) -> T + Send + Sync + Copy,
    ) -> impl Iterator<Item = T> {
        let read_ahead = move |stretch: Range<Time>| {
            let mut epochs = self.epochs_in(stretch);
            let mut ahead = Vec::new();
            let mut cells = 0;
            while cells < CELLS_AHEAD
                && let Some(epoch) = epochs.next()
            {
                cells += epoch.cells.len() + 1;
                ahead.push(digest(&epoch));
            }
            (ahead, epochs)
        };
        let waves: Vec<_> = self
            .stretches(4096)
            .chunks(rayon::current_num_threads().min(16))
            .map(<[_]>::to_vec)
            .collect();
        waves
            .into_iter()
            .flat_map(move |wave| wave.into_par_iter().map(&read_ahead).collect::<Vec<_>>())
            .flat_map(move |(ahead, rest)| {
                ahead.into_iter().chain(rest.map(move |epoch| digest(&epoch)))
            })
    }
}
