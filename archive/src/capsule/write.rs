//! Writes a capsule.

use std::io::Write;

use anyhow::Result;
use blkheat_model::epoch::Snapshot;
use blkheat_model::series::{Detail, Series, host_epochs, in_step, selected_seconds};
use blkheat_model::units::{Span, Time};

use super::frame::{Content, Frame, Gathered};
use super::{FIRST_LINE, Heading};

/// A frame is closed at this size, so that damage costs little and a reader holds little.
const FRAME_BYTES: usize = 1 << 20;

pub struct CapsuleWriter<'a>(&'a mut dyn Write);

impl<'a> CapsuleWriter<'a> {
    pub fn new(out: &'a mut dyn Write) -> Result<Self> {
        out.write_all(FIRST_LINE)?;
        Ok(Self(out))
    }

    pub fn heading(&mut self, heading: &Heading) -> Result<()> {
        let plain = serde_json::to_vec(heading)?;
        Ok(Frame::pack(Content::Heading, Time(0)..Time(0), &plain).write(self.0)?)
    }

    pub fn frames(&mut self, frames: &[Frame]) -> Result<()> {
        Ok(frames.iter().try_for_each(|frame| frame.write(self.0))?)
    }

    /// The selected epochs and seconds of one host's devices.
    pub fn host(&mut self, host: &[Series]) -> Result<()> {
        let all = Time::MIN..Time::MAX;
        let mut records = host_epochs(host, all.clone()).peekable();
        let streams = host.iter().map(|series| series.with_detail(Detail::EVERYTHING).epochs());
        let epochs = in_step(streams).map(|devices| {
            let start = devices.first().map_or(Time::MIN, |epoch| epoch.start);
            while records.next_if(|record| record.start < start).is_some() {}
            Snapshot {
                host: records.next_if(|record| record.start == start),
                devices,
            }
        });
        self.snapshots(Content::Epochs, epochs)?;
        if host.iter().any(|series| series.grid.epoch > Span::SECOND) {
            self.snapshots(Content::Seconds, selected_seconds(host, all))?;
        }
        Ok(())
    }

    fn snapshots(
        &mut self,
        content: Content,
        snapshots: impl Iterator<Item = Snapshot>,
    ) -> Result<()> {
        let mut gathered = Gathered::default();
        for snapshot in snapshots {
            gathered.push(&snapshot);
            if gathered.plain.len() >= FRAME_BYTES {
                self.frames(std::mem::take(&mut gathered).frame(content).as_slice())?;
            }
        }
        self.frames(gathered.frame(content).as_slice())
    }

    pub fn finish(self) -> Result<()> {
        Ok(Frame::pack(Content::End, Time(0)..Time(0), &[]).write(self.0)?)
    }
}
