//! Writes a capsule.

use std::io::Write;

use anyhow::{Result, ensure};
use blkheat_model::epoch::{Epoch, HostEpoch, Snapshot};
use blkheat_model::series::{Detail, Series, host_epochs, in_step, selected_seconds};
use blkheat_model::units::{Span, Time};

use super::frame::{Content, Frame, Gathered};
use super::limits::{self, TooLarge};
use super::{FIRST_LINE, Heading};

/// A frame is closed at this size, so that damage costs little and a reader holds little.
const FRAME_BYTES: usize = 1 << 20;

/// The epochs of many busy devices go into several snapshots of about this much memory.
const PIECE_MEMORY: usize = limits::FRAME_MEMORY / 8;

/// The first piece has the host's record.
fn in_pieces(host: Option<HostEpoch>, devices: Vec<Epoch>) -> Vec<Snapshot> {
    let mut pieces = Vec::new();
    let mut piece = Snapshot { host, devices: Vec::new() };
    let mut memory = 0;
    for epoch in devices {
        memory += epoch.weight();
        piece.devices.push(epoch);
        if memory >= PIECE_MEMORY {
            pieces.push(std::mem::take(&mut piece));
            memory = 0;
        }
    }
    pieces.push(piece);
    pieces
}

/// Fails where a reader would, so that no file is written that cannot be opened.
fn check_limits(snapshot: &Snapshot) -> Result<()> {
    let mut alone = Gathered::default();
    alone.push(snapshot);
    alone
        .frame(Content::Epochs)
        .iter()
        .try_for_each(|frame| frame.snapshots(&(Time::MIN..Time::MAX)).map(drop))
}

pub struct CapsuleWriter<'a>(&'a mut dyn Write);

impl<'a> CapsuleWriter<'a> {
    pub fn new(out: &'a mut dyn Write) -> Result<Self> {
        out.write_all(FIRST_LINE)?;
        Ok(Self(out))
    }

    pub fn heading(&mut self, heading: &Heading) -> Result<()> {
        let plain = serde_json::to_vec(heading)?;
        ensure!(plain.len() <= limits::FRAME_BYTES, TooLarge("the size of the findings"));
        Ok(Frame::pack(Content::Heading, Time(0)..Time(0), &plain).write(self.0)?)
    }

    pub fn frames(&mut self, frames: &[Frame]) -> Result<()> {
        Ok(frames.iter().try_for_each(|frame| frame.write(self.0))?)
    }

    /// The selected epochs and seconds of one host's devices.
    pub fn host(&mut self, host: &[Series]) -> Result<()> {
        let mut records = host_epochs(host, Time::MIN..Time::MAX).peekable();
        let streams = host.iter().map(|series| series.with_detail(Detail::EVERYTHING).epochs());
        let epochs = in_step(streams).flat_map(|devices| {
            let start = devices.first().map_or(Time::MIN, |epoch| epoch.start);
            while records.next_if(|record| record.start < start).is_some() {}
            in_pieces(records.next_if(|record| record.start == start), devices)
        });
        self.snapshots(Content::Epochs, epochs)?;
        // Seconds after the last epoch come from a recorder that has not stored them yet.
        let start = if host.iter().any(|series| series.grid.epoch > Span::SECOND) {
            Time::MIN
        } else {
            host.iter().map(|series| series.span.end).fold(Time::MIN, Time::max)
        };
        self.snapshots(Content::Seconds, selected_seconds(host, start..Time::MAX))
    }

    fn snapshots(
        &mut self,
        content: Content,
        snapshots: impl Iterator<Item = Snapshot>,
    ) -> Result<()> {
        let mut gathered = Gathered::default();
        let mut memory = 0;
        for snapshot in snapshots {
            let before = gathered.plain.len();
            gathered.push(&snapshot);
            if gathered.plain.len() - before > limits::EPOCH_BYTES
                || snapshot.devices.iter().any(|epoch| epoch.cells.len() > limits::EPOCH_CELLS)
            {
                check_limits(&snapshot)?;
            }
            memory += snapshot.devices.iter().map(Epoch::weight).sum::<usize>();
            if gathered.plain.len() >= FRAME_BYTES || memory >= PIECE_MEMORY {
                self.gathered(content, std::mem::take(&mut gathered))?;
                memory = 0;
            }
        }
        self.gathered(content, gathered)
    }

    fn gathered(&mut self, content: Content, gathered: Gathered) -> Result<()> {
        self.frames(gathered.frame(content).map(Frame::within_the_expansion_limit).as_slice())
    }

    pub fn finish(self) -> Result<()> {
        Ok(Frame::pack(Content::End, Time(0)..Time(0), &[]).write(self.0)?)
    }
}
