//! How much of each epoch a reader needs. An archive skips the rest, and any source may give more.

use crate::epoch::Measure;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CellDetail {
    None,
    /// One cell may stand for all.
    One,
    /// Each cell's requests and bytes. An archive is then read several times faster.
    Counts,
    /// The counts, and the mix of sizes.
    Sizes,
    /// The counts, and the time that the requests took.
    Times,
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileDetail {
    None,
    /// The requests of each kind of file.
    Kinds,
    /// The files without their places.
    Totals,
    /// Their names and places, for naming what another pass has found.
    Places,
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Detail {
    pub cells: CellDetail,
    pub files: FileDetail,
    /// The device's latencies, and all measures of its health.
    pub health: bool,
    pub tenants: bool,
    pub processes: bool,
    pub reuse: bool,
}

impl Detail {
    /// Which epochs were recorded, and the requests of each.
    pub const TOTALS: Self = Self {
        cells: CellDetail::One,
        files: FileDetail::None,
        health: false,
        tenants: false,
        processes: false,
        reuse: false,
    };
    pub const COUNTS: Self = Self { cells: CellDetail::Counts, ..Self::TOTALS };
    /// A trace that is opened with just this keeps its cells only as sums.
    pub const WHOLE_DEVICE: Self = Self { health: true, ..Self::TOTALS };
    pub const REUSE: Self = Self { reuse: true, ..Self::TOTALS };
    pub const CELLS_AND_REUSE: Self = Self { cells: CellDetail::Whole, ..Self::REUSE };
    /// Neither files nor reuse distances.
    pub const WITHOUT_FILES: Self = Self {
        files: FileDetail::None,
        reuse: false,
        ..Self::EVERYTHING
    };
    pub const EVERYTHING: Self = Self {
        cells: CellDetail::Whole,
        files: FileDetail::Whole,
        health: true,
        tenants: true,
        processes: true,
        reuse: true,
    };

    /// So much of the files, and no cells.
    pub const fn only(files: FileDetail) -> Self {
        Self { cells: CellDetail::None, files, ..Self::TOTALS }
    }

    /// The measures whose absence shows in what is read. Without cells, nothing tells a gap from idleness.
    pub fn measures(self) -> Vec<Measure> {
        let mut measures = Vec::from(Measure::ALL);
        measures.retain(|measure| match measure {
            _ if self.cells == CellDetail::None => false,
            Measure::Latency | Measure::Health => self.health,
            Measure::Tenants => self.tenants,
            Measure::Files => self.files != FileDetail::None,
            Measure::Reuse => self.reuse,
        });
        measures
    }
}
