//! Adds up a device's requests by extent alone, for a reader who does not ask when each extent was busy.

use blkheat_model::epoch::{ByDirection, Cell, Epoch, Flow, Grid, Request};
use blkheat_model::units::{Extent, Span, Time};
use rustc_hash::FxHashMap;

type Flows = ByDirection<Flow>;

pub(super) struct CellSums {
    grid: Grid,
    /// The start of one of the epochs that are added up.
    start: Time,
    flows: FxHashMap<Extent, Flows>,
}

impl CellSums {
    pub fn new(grid: Grid, time: Time) -> Self {
        Self {
            grid,
            start: time.floor(grid.epoch),
            flows: FxHashMap::default(),
        }
    }

    /// `grid` may be coarser than it was. Returns how much more memory the sums hold.
    pub fn add(&mut self, requests: &[Request], grid: Grid) -> usize {
        let known = self.flows.len();
        if grid != self.grid {
            for (extent, flows) in std::mem::take(&mut self.flows) {
                let sum = self.flows.entry(grid.extent_at(self.grid.offset_of(extent)));
                sum.or_default().add_with(&flows, Flow::add);
            }
            self.grid = grid;
        }
        for request in requests {
            let flows = self.flows.entry(grid.extent_at(request.offset)).or_default();
            flows[request.direction].record(1, request.bytes.into(), request.latency_ns);
        }
        self.flows.len().saturating_sub(known) * size_of::<(Extent, Flows)>()
    }

    pub fn into_epoch(self) -> Epoch {
        let mut epoch = Epoch::idle(Default::default(), self.grid, self.start, Span::ZERO);
        epoch.cells.extend(self.flows.into_iter().map(|(extent, flows)| Cell {
            extent,
            flows,
            lead: None,
        }));
        epoch.cells.sort_unstable_by_key(|cell| cell.extent);
        epoch
    }
}
