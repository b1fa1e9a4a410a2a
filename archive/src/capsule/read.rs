//! Reads a capsule. Damage is told, and costs only the frames that it hits.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use blkheat_model::epoch::Snapshot;
use blkheat_model::series::{Recollection, Recollections, Seconds, Snapshots, Stored, overlap};
use blkheat_model::told::Told;
use blkheat_model::units::Time;
use bytes::Bytes;

use super::frame::{Content, Frame, Scanned, scan};
use super::limits::{
    EXPANSION, FRAME_BYTES, FREE_MEMORY, FREE_PLAIN_BYTES, MEMORY_PER_BYTE, TooLarge,
};
use super::packed::Packer;
use super::{FIRST_LINE, FIRST_WORDS, Heading};
use crate::columnar::NewerFormat;

pub struct Capsule {
    /// What it is called in messages.
    name: Arc<str>,
    scanned: Scanned,
}

/// A frame, with the name of what it came from.
#[derive(Clone)]
struct NamedFrame {
    name: Arc<str>,
    frame: Frame,
}

fn warn_of_damage(name: &str, error: &anyhow::Error) {
    log::warn!("a part of {name} cannot be read and is skipped: {error:#}");
}

impl NamedFrame {
    fn snapshots(&self, range: &Range<Time>) -> Vec<Snapshot> {
        if !overlap(&self.frame.span, range) {
            return Vec::new();
        }
        self.frame.snapshots(range).unwrap_or_else(|error| {
            warn_of_damage(&self.name, &error);
            Vec::new()
        })
    }
}

impl Seconds for NamedFrame {
    fn span(&self) -> Range<Time> {
        self.frame.span.clone()
    }

    fn read(&self, range: Range<Time>) -> Snapshots {
        Box::new(self.snapshots(&range).into_iter())
    }
}

impl Capsule {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let capsule = std::fs::read(path)
            .map_err(Into::into)
            .and_then(|bytes| Self::parse(&name, bytes));
        capsule.with_context(|| format!("cannot open {name}"))
    }

    pub fn parse(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let rest = bytes.strip_prefix(FIRST_WORDS).context("it is not one of blkheat's files")?;
        let line = rest.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let version: Option<u32> =
            std::str::from_utf8(line).ok().and_then(|text| text.parse().ok());
        let version = version.context("its first line is damaged; make it or copy it again")?;
        ensure!(version == 1, NewerFormat(version));
        let after_the_line = FIRST_LINE.len().min(bytes.len());
        let most_plain = FREE_PLAIN_BYTES.saturating_add(bytes.len().saturating_mul(EXPANSION));
        let scanned = scan(Bytes::from(bytes).split_off(after_the_line));
        let plain_bytes = |is_counted: fn(&Frame) -> bool| {
            let counted = scanned.frames.iter().filter(|frame| is_counted(frame));
            counted.map(Frame::plain_bytes).fold(0, usize::saturating_add)
        };
        ensure!(plain_bytes(|_| true) <= most_plain, TooLarge("what it unpacks to"));
        ensure!(
            plain_bytes(|frame| frame.content == Content::Heading) <= FRAME_BYTES,
            TooLarge("the size of its findings")
        );
        Ok(Self { name: name.into(), scanned })
    }

    /// Whether it has its end and no damage.
    pub fn is_whole(&self) -> bool {
        let last = self.scanned.frames.last();
        self.scanned.damage.is_empty() && last.is_some_and(|frame| frame.content == Content::End)
    }

    /// Whether any sound frame follows damage. Damage at the very end is also what a crash leaves.
    pub(crate) fn has_a_hole(&self) -> bool {
        self.scanned.damage.iter().any(|&before| before < self.scanned.frames.len())
    }

    fn named(&self, frame: &Frame) -> NamedFrame {
        NamedFrame { name: self.name.clone(), frame: frame.clone() }
    }

    pub(crate) fn snapshots(&self, content: Content, range: Range<Time>) -> Snapshots {
        let frames = self.scanned.frames.iter().filter(|frame| frame.content == content);
        let frames: Vec<_> = frames.map(|frame| self.named(frame)).collect();
        Box::new(frames.into_iter().flat_map(move |frame| frame.snapshots(&range)))
    }

    /// All its epochs, so that a selection which misses them can be told where they are.
    pub fn stored(&self) -> Result<Vec<Stored>> {
        let size: usize = self.scanned.frames.iter().map(Frame::size).sum();
        let mut packer = Packer::new(FREE_MEMORY + MEMORY_PER_BYTE * size);
        for frame in self.scanned.frames.iter().filter(|frame| frame.content == Content::Epochs) {
            match frame.snapshots(&(Time::MIN..Time::MAX)) {
                Ok(snapshots) => {
                    snapshots.into_iter().try_for_each(|snapshot| packer.push(snapshot))?
                }
                Err(error) if error.is::<TooLarge>() => return Err(error),
                Err(error) => warn_of_damage(&self.name, &error),
            }
        }
        Ok(packer.finish())
    }

    pub fn recollections(&self) -> Recollections {
        let mut all = Recollections::new();
        for section in self.scanned.frames.chunk_by(|_, next| next.content != Content::Heading) {
            let heading = section.first().filter(|frame| frame.content == Content::Heading);
            let heading =
                heading.map(|frame| anyhow::Ok(serde_json::from_slice(&frame.unpack()?)?));
            let Some(Ok(Heading { host, findings, judged, unmeasured, mut proposals })) = heading
            else {
                log::warn!(
                    "the findings in {} cannot be read, so they are worked out from its epochs",
                    self.name
                );
                continue;
            };
            let mut seconds = Vec::<Arc<dyn Seconds>>::new();
            for frame in section.iter().filter(|frame| frame.content == Content::Seconds) {
                seconds.push(Arc::new(self.named(frame)));
            }
            let mut findings: Vec<_> = findings.into_iter().map(Told::from).collect();
            for finding in &mut findings {
                finding.filing.proposal = proposals.remove(&finding.id).unwrap_or_default();
            }
            all.entry(host).or_default().absorb(Recollection {
                findings,
                judged,
                unmeasured,
                seconds,
            });
        }
        all
    }
}
