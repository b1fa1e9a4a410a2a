//! For questions about totals, a stored sum stands in for all the epochs of a part.

use std::ops::Range;
use std::sync::Arc;

use super::{Part, Series};
use crate::epoch::{Epoch, GapFinder, Measure};
use crate::units::Time;

/// Some of a series' parts.
pub struct Piece {
    pub series: Series,
    /// All its epochs added up, if that has been stored. It has no reuse distances.
    pub sum: Option<Epoch>,
}

impl Piece {
    /// The sum, or else the single epochs.
    pub fn summands(self) -> impl Iterator<Item = Epoch> {
        let epochs = self.sum.is_none().then(|| self.series.epochs());
        self.sum.into_iter().chain(epochs.into_iter().flatten())
    }
}

impl Series {
    /// The epochs that start within `range`, in pieces that follow each other in time.
    pub fn pieces(&self, range: Range<Time>) -> impl Iterator<Item = Piece> {
        let selected = self.selected(range.clone());
        let parts: Vec<_> =
            self.parts.iter().filter(|part| part.overlaps(&selected)).cloned().collect();
        let piece = move |parts: &[Arc<dyn Part>], span, sum| Piece {
            series: Self {
                device: self.device.clone(),
                grid: self.grid,
                span,
                parts: parts.to_vec(),
                selection: self.selection.clone(),
                renamings: self.renamings.clone(),
                earlier: self.earlier.clone(),
                recollection: self.recollection.clone(),
                layers: self.layers.clone(),
            },
            sum,
        };
        let mut done = 0;
        let mut summed = None;
        std::iter::from_fn(move || {
            // The search has to read a sum to know that it can be used, and so keeps it for its turn.
            let (position, sum) = summed.take().unwrap_or_else(|| {
                let found = (done..parts.len()).find_map(|position| {
                    Some((position, Some(self.usable_sum(&parts, position, &selected)?)))
                });
                found.unwrap_or((parts.len(), None))
            });
            if position > done {
                summed = Some((position, sum));
                let first = std::mem::replace(&mut done, position);
                return Some(piece(&parts[first..position], range.clone(), None));
            }
            let part = parts.get(position)?;
            done += 1;
            Some(piece(std::slice::from_ref(part), part.span(), sum))
        })
    }

    /// A part's sum, if all of it is selected and it shares no epoch with another.
    fn usable_sum(
        &self,
        parts: &[Arc<dyn Part>],
        position: usize,
        range: &Range<Time>,
    ) -> Option<Epoch> {
        let span = parts[position].span();
        let is_an_edge = |time: Time| time.floor(self.grid.epoch) == time;
        let is_whole = range.start <= span.start
            && span.end <= range.end
            && is_an_edge(span.start)
            && is_an_edge(span.end)
            && self.selection.hours.is_none()
            && self.selection.direction.is_none();
        let mut sum = is_whole.then(|| parts[position].sum())??;
        if parts.iter().filter(|part| part.overlaps(&span)).count() > 1 {
            return None;
        }
        self.selection.narrow(&mut sum);
        let mut measures = self.selection.detail.measures();
        measures.retain(|&measure| measure != Measure::Reuse);
        GapFinder::new(measures).mark(&mut sum);
        sum.device = self.device.clone();
        Some(sum.coarsen(self.grid))
    }

    /// Epochs that add up to the same as those that start within `range`.
    pub fn summands(&self, range: Range<Time>) -> impl Iterator<Item = Epoch> {
        self.pieces(range).flat_map(Piece::summands)
    }
}
