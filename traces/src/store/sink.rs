//! Takes the blocks of one trace in order: reports its bad rows, holds it to the limits, and piles up its epochs.

use std::collections::BTreeMap;
use std::sync::mpsc::sync_channel;

use anyhow::{Result, bail, ensure};
use blkheat_model::epoch::{Epoch, Events, Grid, Origin, Request};
use blkheat_model::text::counted;
use blkheat_model::units::{Bytes, Span, Time};

use super::cell_sums::CellSums;
use super::pile::Pile;
use super::reuse::Follower;
use super::{Store, check_span};
use crate::binning::{Binned, Binning, Kept};
use crate::input::Input;
use crate::rows::{DROPPED, Extremes, Label, Problem, Rows, Sighting, too_many_devices};
use crate::{MAX_DEVICES, MAX_OFFSET, NotATrace};

/// Epochs are packed once so much of them waits.
const PENDING_BYTES: usize = 16 << 20;
const BLOCKS_AHEAD: usize = 2;
const PROBLEMS_SHOWN: u64 = 5;
/// An extent that holds every offset.
const WHOLE_DEVICE: Bytes = Bytes(2 * MAX_OFFSET.0);

/// Where a parser delivers the blocks of one trace.
pub(crate) struct Sink<'s, 'a> {
    store: &'s mut Store<'a>,
    input: &'s Input,
    pub origin: Origin,
    /// What `Rows::line` counts.
    pub unit: &'static str,
    piles: BTreeMap<Label, Pile>,
    pending: usize,
    lines: u64,
    /// The lines at the start that the user's own file does not have.
    unnumbered: u64,
    extremes: Option<Extremes>,
    last: Option<Time>,
    whole_sectors: bool,
    orphans: u64,
    bad_rows: u64,
    skipped_lines: u64,
    shown: u64,
}

impl<'s, 'a> Sink<'s, 'a> {
    pub(super) fn new(store: &'s mut Store<'a>, input: &'s Input) -> Self {
        Self {
            store,
            input,
            origin: Origin::RequestTrace,
            unit: "line",
            piles: BTreeMap::new(),
            pending: 0,
            lines: 0,
            unnumbered: 0,
            extremes: None,
            last: None,
            whole_sectors: true,
            orphans: 0,
            bad_rows: 0,
            skipped_lines: 0,
            shown: 0,
        }
    }

    /// For a table that has been converted to text, with a header of our own.
    pub fn count_records(&mut self) {
        self.unit = "record";
        self.unnumbered = 1;
    }

    pub fn name(&self) -> &str {
        &self.input.name
    }

    pub fn rows(&self) -> Rows {
        Rows::new(self.store.options.strict)
    }

    /// The first block with a request in it fixes how `--start` shifts all times.
    pub fn binning(&mut self, rows: &Rows) -> Binning {
        let selection = self.store.selection;
        let options = self.store.options;
        let shift = options
            .start
            .zip(rows.extremes)
            .map(|(start, extremes)| start - extremes.first.time);
        self.store.shift = self.store.shift.or(shift);
        let sums_cells = self.store.sums_cells();
        Binning {
            extent: if sums_cells {
                Some(WHOLE_DEVICE)
            } else {
                self.given_extent()
            },
            epoch: self.store.epoch(),
            shift: self.store.shift.unwrap_or_default(),
            keeps: match (&selection.reuse_blocks[..], sums_cells) {
                ([], false) => Kept::Nothing,
                ([], true) => Kept::ByDevice,
                _ => Kept::InTimeOrder,
            },
        }
    }

    fn given_extent(&self) -> Option<Bytes> {
        self.store
            .selection
            .extent
            .or(self.store.options.capacity.map(Grid::default_extent))
    }

    pub fn push(&mut self, rows: Rows) -> Result<()> {
        let binning = self.binning(&rows);
        self.push_binned(binning.bin(rows))
    }

    /// Runs `next_block` on another core until it ends or fails, and meanwhile takes its blocks in order.
    pub fn push_while_parsing(
        &mut self,
        mut next_block: impl FnMut() -> Result<Option<Rows>> + Send,
    ) -> Result<()> {
        let (sender, blocks) = sync_channel(BLOCKS_AHEAD);
        let parse = move || {
            while let Some(block) = next_block().transpose() {
                let has_failed = block.is_err();
                // Nobody takes it any more if an earlier block was refused.
                if sender.send(block).is_err() || has_failed {
                    return;
                }
            }
        };
        std::thread::scope(|scope| {
            std::thread::Builder::new().spawn_scoped(scope, parse)?;
            blocks.into_iter().try_for_each(|rows| self.push(rows?))
        })
    }

    pub fn push_binned(
        &mut self,
        Binned { rows, shares, last, requests, whole_sectors }: Binned,
    ) -> Result<()> {
        for (line, problem) in &rows.problems {
            let number = (self.lines + line).saturating_sub(self.unnumbered);
            let reason = match problem {
                Problem::Fatal(reason) => bail!("{} {number}: {reason}", self.unit),
                Problem::Bad(reason) => reason,
                Problem::Dropped { .. } => DROPPED,
                Problem::Skipped => continue,
            };
            if self.shown < PROBLEMS_SHOWN {
                self.shown += 1;
                self.warn(&format!("{} {number}: {reason}", self.unit));
            }
        }
        if let Some(of_block) = rows.extremes {
            self.widen_span(of_block)?;
        }
        self.lines += rows.line;
        self.store.requests += requests;
        self.orphans += rows.orphans;
        self.bad_rows += rows.bad_rows;
        self.skipped_lines += rows.skipped_lines;
        self.last = last.or(self.last);
        self.whole_sectors &= whole_sectors;
        for (label, share) in
            rows.labels.iter().zip(shares).filter(|(_, share)| !share.open.is_empty())
        {
            self.pending +=
                self.piles.entry(label.clone()).or_default().add(share, &mut self.store.spill)?;
        }
        for of_device in rows.requests.chunk_by(|left, right| left.device == right.device) {
            let label = &rows.labels[usize::from(of_device[0].device)];
            if self.store.sums_cells() {
                self.sum_cells(label, of_device);
            }
            if !self.store.selection.reuse_blocks.is_empty() {
                self.follow(label, of_device);
            }
        }
        ensure!(self.piles.len() <= MAX_DEVICES, too_many_devices());
        if self.pending > PENDING_BYTES {
            self.pack()
        } else {
            Ok(())
        }
    }

    fn sum_cells(&mut self, label: &Label, requests: &[Request]) {
        let given_extent = self.given_extent();
        let Some(pile) = self.piles.get_mut(label) else {
            return;
        };
        let grid = Grid {
            extent: given_extent.unwrap_or_else(|| Grid::default_extent(pile.end)),
            epoch: self.store.epoch(),
        };
        let sums = pile.cell_sums.get_or_insert_with(|| CellSums::new(grid, requests[0].time));
        self.pending += sums.add(requests, grid);
    }

    fn follower_key(&self, label: &Label) -> (Label, String) {
        (
            label.clone(),
            if self.store.options.device_per_file {
                self.input.name.clone()
            } else {
                String::new()
            },
        )
    }

    fn follow(&mut self, label: &Label, requests: &[Request]) {
        let selection = self.store.selection;
        if !selection.has_device(&self.store.name(label.clone(), self.input, self.origin)) {
            return;
        }
        let epoch = self.store.epoch();
        let key = self.follower_key(label);
        let earlier_devices = self.store.followers.len();
        let follower = self
            .store
            .followers
            .entry(key)
            .or_insert_with(|| Follower::new(&selection.reuse_blocks, earlier_devices));
        for ended in follower.follow(requests, selection, epoch) {
            self.pending += self.piles.entry(label.clone()).or_default().add_epoch(ended);
        }
    }

    fn finish_following(&mut self) {
        let epoch = self.store.epoch();
        let mut is_shuffled = false;
        for label in self.piles.keys().cloned().collect::<Vec<_>>() {
            let key = self.follower_key(&label);
            let Some(follower) = self.store.followers.get_mut(&key) else {
                continue;
            };
            is_shuffled |= std::mem::take(&mut follower.is_shuffled);
            if let Some(last) = follower.close(epoch, true) {
                self.piles.entry(label).or_default().add_epoch(last);
            }
        }
        if is_shuffled {
            self.warn("its rows are out of time order, so what it says about a cache is rough; sort it by time, and name files from the oldest on");
        }
    }

    /// Takes in a block's earliest and latest row, and refuses a trace that has grown too long.
    fn widen_span(&mut self, of_block: Extremes) -> Result<()> {
        let in_file =
            |sighting: Sighting| Sighting { line: self.lines + sighting.line, ..sighting };
        let mut first = in_file(of_block.first);
        let mut last = in_file(of_block.last);
        if let Some(known) = self.extremes {
            first = first.min(known.first);
            last = last.max(known.last);
        }
        self.extremes = Some(Extremes { first, last });
        let place = |Sighting { time, line }| format!("{time} ({} {line})", self.unit);
        check_span(last.time - first.time, self.store.epoch(), || {
            format!("from {} to {}", place(first), place(last))
        })
    }

    fn pack(&mut self) -> Result<()> {
        self.pending = 0;
        for pile in self.piles.values_mut() {
            pile.pack(&mut self.store.spill)?;
        }
        Ok(())
    }

    /// A last line without a line end may be whole. One that was cut inside its size or its time is
    /// unlike the rows before it.
    pub fn is_plausible_last(&self, request: &Request) -> bool {
        let first = self.extremes.map(|extremes| extremes.first.time);
        let too_early = first
            .is_some_and(|first| request.time.0 < first.0 / 9 && first - request.time > Span::DAY);
        self.last.is_none()
            || !too_early && (request.bytes.is_multiple_of(512) || !self.whole_sectors)
    }

    pub fn latest(&self) -> Time {
        self.last.unwrap_or_default()
    }

    /// Warns that the file ends early, or refuses it under `--strict`.
    pub fn truncated(&self, cause: &str) -> Result<()> {
        ensure!(!self.store.options.strict, "it is truncated: {cause} (--strict)");
        self.warn(&format!("it is truncated ({cause}); using what it holds"));
        Ok(())
    }

    pub fn warn(&self, message: &str) {
        log::warn!("{}: {message}", self.input.name);
    }

    /// Keeps one label of each device: the best that has reads or writes, or else the best of all.
    fn keep_the_best_labels(&mut self) {
        let labels: Vec<Label> = self.piles.keys().cloned().collect();
        for of_device in
            labels.chunk_by(|left, right| left.host == right.host && left.name == right.name)
        {
            let best = of_device.iter().max_by_key(|label| self.piles[label].end > Bytes(0));
            for label in of_device.iter().filter(|&label| Some(label) != best) {
                // The rows are needless, but not the count of bad ones.
                self.orphans += self.piles.remove(label).map_or(0, |pile| pile.lost);
            }
        }
    }

    /// Whether no row has been understood so far.
    pub fn is_empty(&self) -> bool {
        self.extremes.is_none() && self.bad_rows == 0
    }

    pub fn finish(mut self) -> Result<()> {
        self.finish_following();
        if self.bad_rows > 0 {
            self.warn(&format!(
                "{} counted as lost; --strict refuses such a trace",
                counted(self.bad_rows, "bad row")
            ));
        }
        self.keep_the_best_labels();
        let (Some(Extremes { first, last }), Some(pile)) =
            (self.extremes, self.piles.values_mut().next())
        else {
            bail!(NotATrace(
                match (self.bad_rows, self.skipped_lines) {
(1.., _) => "none of its rows can be read; see the warnings above, or give --format or --columns",
(0, 1..) => "none of its lines is a request; check --format and --columns",
(0, 0) => "it holds no reads or writes",
}.into()
            ))
        };
        let name = &self.input.name;
        if self.last.is_none() {
            log::warn!(
                "{name}: it holds no reads or writes, only other events; if that is wrong, name the column of operations with --columns"
            );
        }
        if !self.whole_sectors {
            log::warn!(
                "{name}: it has sizes that are no multiple of 512 bytes, which no disk takes; if they are in sectors or blocks, say so with --columns"
            );
        }
        if self.skipped_lines > 0 {
            log::info!(
                "{}: skipped {} that held no request",
                self.input.name,
                counted(self.skipped_lines, "line")
            );
        }
        let shift = self.store.shift.unwrap_or_default();
        let epoch = self.store.epoch();
        let span = (first.time + shift).floor(epoch)..(last.time + shift).floor(epoch) + epoch;
        if self.orphans > 0 {
            let grid = Grid { extent: Bytes(512), epoch };
            let idle = Epoch::idle(Default::default(), grid, span.start, Span::ZERO);
            pile.add_epoch(Epoch {
                events: Events { lost: self.orphans, ..Events::default() },
                ..idle
            });
        }
        self.pack()?;
        self.store.keep(self.input, self.origin, span, self.piles);
        Ok(())
    }
}
