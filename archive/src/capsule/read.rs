//! Reads a capsule. Damage is told, and costs only the frames that it hits.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use blkheat_model::epoch::Snapshot;
use blkheat_model::series::{
    InMemory, Recollection, Recollections, Seconds, Snapshots, Stored, overlap,
};
use blkheat_model::told::Told;
use blkheat_model::units::Time;
use bytes::Bytes;

use super::frame::{Content, Frame, Scanned, scan};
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

impl NamedFrame {
    fn snapshots(&self, range: &Range<Time>) -> Vec<Snapshot> {
        if !overlap(&self.frame.span, range) {
            return Vec::new();
        }
        self.frame.snapshots(range).unwrap_or_else(|error| {
            log::warn!("a part of {} cannot be read and is skipped: {error:#}", self.name);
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
        Ok(Self {
            name: name.into(),
            scanned: scan(Bytes::from(bytes).split_off(after_the_line)),
        })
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
    pub fn stored(&self) -> Vec<Stored> {
        InMemory::parts_of(self.snapshots(Content::Epochs, Time::MIN..Time::MAX))
    }

    pub fn recollections(&self) -> Recollections {
        let mut all = Recollections::new();
        for section in self.scanned.frames.chunk_by(|_, next| next.content != Content::Heading) {
            let heading = section.first().filter(|frame| frame.content == Content::Heading);
            let heading =
                heading.map(|frame| anyhow::Ok(serde_json::from_slice(&frame.unpack()?)?));
            let Some(Ok(Heading { host, findings, judged })) = heading else {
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
            let findings = findings.into_iter().map(Told::from).collect();
            all.entry(host).or_default().absorb(Recollection { findings, judged, seconds });
        }
        all
    }
}
