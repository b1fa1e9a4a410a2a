//! The unit that a capsule is made of: some compressed bytes, with the time that they cover and a checksum.

use std::io::Write;
use std::ops::Range;

use anyhow::{Result, bail, ensure};
use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Epoch, HostEpoch, Snapshot};
use blkheat_model::units::Time;
use bytes::{Buf, BufMut, Bytes};

use super::limits::{self, TooLarge};

/// Begins each frame, so that a reader finds the next one after damage.
const MARK: &[u8] = b"\xb1kh\xf7";
/// The mark, the kind, two times and the length.
const HEAD_BYTES: usize = MARK.len() + 1 + 8 + 8 + 4;
const CHECKSUM_BYTES: usize = 4;
const QUICKEST_LEVEL: i32 = 1;
const ZSTD_SKIPPABLE_MARK: u32 = 0x184d_2a50;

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

    /// The same frame, padded with bytes that zstd skips if it would unpack to more than a reader allows.
    pub(crate) fn within_the_expansion_limit(self) -> Self {
        let lacking = (self.plain_bytes() / limits::EXPANSION).saturating_sub(self.size());
        if lacking == 0 {
            return self;
        }
        let mut packed = self.packed.to_vec();
        packed.put_u32_le(ZSTD_SKIPPABLE_MARK);
        packed.put_u32_le(lacking as u32);
        packed.put_bytes(0, lacking);
        Self { packed: packed.into(), ..self }
    }

    /// What it unpacks to, by its own account. No more than that is ever unpacked.
    pub(crate) fn plain_bytes(&self) -> usize {
        let stated = zstd::zstd_safe::get_frame_content_size(&self.packed).ok().flatten();
        stated.unwrap_or(0).try_into().unwrap_or(usize::MAX)
    }

    pub(crate) fn unpack(&self) -> Result<Vec<u8>> {
        ensure!(self.plain_bytes() <= limits::FRAME_BYTES, TooLarge("the size of a frame"));
        Ok(zstd::bulk::decompress(&self.packed, self.plain_bytes())?)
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
        let mut rest = &plain[..];
        let mut memory = 0;
        let mut snapshots = Vec::new();
        while !rest.is_empty() {
            let host = take_bounded(&mut rest, Decoder::host_of_snapshot)?;
            let [devices] = take_bounded(&mut rest, Decoder::numbers)?;
            memory += host.as_ref().map_or(0, HostEpoch::weight);
            let mut snapshot = Snapshot { host, devices: Vec::new() };
            for _ in 0..devices {
                let epoch = take_bounded(&mut rest, take_epoch)?;
                memory += epoch.weight();
                ensure!(
                    memory <= limits::FRAME_MEMORY,
                    TooLarge("the number of epochs in a frame")
                );
                snapshot.devices.push(epoch);
            }
            if snapshot.span().is_some_and(|span| range.contains(&span.start)) {
                snapshots.push(snapshot);
            }
        }
        Ok(snapshots)
    }
}

fn take_epoch(decoder: &mut Decoder<'_>) -> Result<Epoch> {
    let device = decoder.device()?;
    ensure!(
        decoder.cells_ahead()? <= limits::EPOCH_CELLS as u64,
        TooLarge("the number of cells in an epoch")
    );
    decoder.epoch(device.into())
}

/// Decodes one item from the front of `bytes`, and lets it see no more than an epoch may have.
fn take_bounded<'a, T>(
    bytes: &mut &'a [u8],
    decode: impl FnOnce(&mut Decoder<'a>) -> Result<T>,
) -> Result<T> {
    let window = &bytes[..bytes.len().min(limits::EPOCH_BYTES)];
    let mut decoder = Decoder(window);
    let item = match decode(&mut decoder) {
        Err(_) if window.len() < bytes.len() => bail!(TooLarge("the size of an epoch")),
        item => item?,
    };
    *bytes = &bytes[window.len() - decoder.0.len()..];
    Ok(item)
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
