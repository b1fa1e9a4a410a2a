//! The unit that a capsule is made of: some compressed bytes, with the time that they cover and a checksum.

use std::io::{Read, Write};
use std::ops::Range;

use anyhow::{Result, ensure};
use blkheat_model::epoch::Snapshot;
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::units::Time;
use bytes::{Buf, BufMut, Bytes};

/// Begins each frame, so that a reader finds the next one after damage.
const MARK: &[u8] = b"\xb1kh\xf7";
/// The mark, the kind, two times and the length.
const HEAD_BYTES: usize = MARK.len() + 1 + 8 + 8 + 4;
const CHECKSUM_BYTES: usize = 4;
/// Far above what blkheat writes, and small enough that a made-up frame cannot exhaust memory.
const MOST_UNPACKED: u64 = 1 << 28;
const QUICKEST_LEVEL: i32 = 1;

/// A reader passes over any kind that it does not know.
#[derive(Clone, Copy, Debug, PartialEq, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Content {
    /// Begins the frames of one host.
    Heading = 1,
    /// Snapshots that count in sums.
    Epochs = 2,
    /// Snapshots that repeat some of that time more finely.
    Seconds = 3,
    /// Nothing is missing after this.
    End = 4,
}

#[derive(Clone, Debug)]
pub struct Frame {
    pub(crate) content: Content,
    pub(crate) span: Range<Time>,
    packed: Bytes,
}

impl Frame {
    pub(crate) fn pack(content: Content, span: Range<Time>, plain: &[u8]) -> Self {
        // Compressing from memory to memory cannot fail.
        let packed = zstd::bulk::compress(plain, QUICKEST_LEVEL).unwrap_or_default();
        Self {
            content,
            span,
            packed: Bytes::copy_from_slice(&packed),
        }
    }

    pub(crate) fn unpack(&self) -> Result<Vec<u8>> {
        let mut plain = Vec::new();
        zstd::Decoder::new(&self.packed[..])?
            .take(MOST_UNPACKED)
            .read_to_end(&mut plain)?;
        ensure!((plain.len() as u64) < MOST_UNPACKED, "a frame is too large");
        Ok(plain)
    }

    /// The bytes that it takes, in memory and in a file.
    pub(crate) fn size(&self) -> usize {
        HEAD_BYTES + self.packed.len() + CHECKSUM_BYTES
    }

    pub(crate) fn write(&self, out: &mut dyn Write) -> std::io::Result<()> {
        let mut bytes = Vec::with_capacity(self.size());
        bytes.put_slice(MARK);
        bytes.put_u8(self.content as u8);
        bytes.put_i64_le(self.span.start.0);
        bytes.put_i64_le(self.span.end.0);
        bytes.put_u32_le(self.packed.len() as u32);
        bytes.put_slice(&self.packed);
        bytes.put_u32_le(crc32fast::hash(&bytes));
        out.write_all(&bytes)
    }

    /// Its snapshots that start within `range`.
    pub(crate) fn snapshots(&self, range: &Range<Time>) -> Result<Vec<Snapshot>> {
        let plain = self.unpack()?;
        let mut decoder = Decoder(&plain);
        let mut snapshots = Vec::new();
        while !decoder.0.is_empty() {
            let snapshot = decoder.snapshot()?;
            if snapshot.span().is_some_and(|span| range.contains(&span.start)) {
                snapshots.push(snapshot);
            }
        }
        Ok(snapshots)
    }
}

/// The sound frames among some bytes.
#[derive(Default)]
pub(crate) struct Scanned {
    pub frames: Vec<Frame>,
    /// Before how many sound frames each stretch of damage lies.
    pub damage: Vec<usize>,
}

/// The length of the frame that `bytes` begin with, if it is sound.
fn sound_length(bytes: &[u8]) -> Option<usize> {
    let packed = bytes.strip_prefix(MARK)?.get(1 + 8 + 8..)?.try_get_u32_le().ok()?;
    let (checked, mut rest) = bytes.split_at_checked(HEAD_BYTES + packed as usize)?;
    (rest.try_get_u32_le().ok()? == crc32fast::hash(checked))
        .then_some(checked.len() + CHECKSUM_BYTES)
}

pub(crate) fn scan(mut bytes: Bytes) -> Scanned {
    let mut scanned = Scanned::default();
    while !bytes.is_empty() {
        let Some(length) = sound_length(&bytes) else {
            scanned.damage.push(scanned.frames.len());
            let next = memchr::memmem::find(&bytes[1..], MARK);
            bytes.advance(next.map_or(bytes.len(), |place| place + 1));
            continue;
        };
        let mut whole = bytes.split_to(length);
        let mut head = whole.split_to(HEAD_BYTES).split_off(MARK.len());
        let content = Content::from_repr(head.get_u8());
        let mut time = || Time(head.get_i64_le()).clamp(Time::MIN, Time::MAX);
        let span = time()..time();
        whole.truncate(whole.len() - CHECKSUM_BYTES);
        scanned
            .frames
            .extend(content.map(|content| Frame { content, span, packed: whole }));
    }
    scanned
}

/// Snapshots on their way into a frame.
#[derive(Default)]
pub(crate) struct Gathered {
    pub plain: Vec<u8>,
    pub span: Option<Range<Time>>,
}

impl Gathered {
    pub fn push(&mut self, snapshot: &Snapshot) {
        let Some(span) = snapshot.span() else {
            return;
        };
        Encoder(&mut self.plain).snapshot(snapshot);
        let start = self.span.as_ref().map_or(span.start, |earlier| earlier.start);
        self.span = Some(start..span.end);
    }

    pub fn frame(&self, content: Content) -> Option<Frame> {
        Some(Frame::pack(content, self.span.clone()?, &self.plain))
    }
}
