//! Encoded epochs of one device, in time order. Each follows its length, so that a reader can step over it.

use std::ops::Range;
use std::sync::Arc;

use blkheat_model::epoch::codec::{Decoder, Encoder};
use blkheat_model::epoch::{Device, Epoch};
use blkheat_model::series::Epochs;
use blkheat_model::units::Time;

/// A merge holds so much of each overlapping run in memory.
const FULL_BYTES: usize = 64 << 10;

pub(super) struct Packed {
    pub bytes: Vec<u8>,
    pub span: Range<Time>,
}

impl Packed {
    /// Adds `epoch` to the last of `run`, or to a new one if that is full.
    pub fn append(run: &mut Vec<Self>, epoch: &Epoch) {
        let mut last = run
            .pop_if(|last| last.bytes.len() < FULL_BYTES)
            .unwrap_or(Self { bytes: Vec::new(), span: epoch.start..epoch.end() });
        last.bytes.extend([0; 4]);
        let start = last.bytes.len();
        Encoder(&mut last.bytes).epoch(epoch);
        let length = (last.bytes.len() - start) as u32;
        last.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
        last.span.end = epoch.end();
        run.push(last);
    }

    /// The epochs in `bytes` that start within `range`.
    pub fn unpack(bytes: Vec<u8>, range: Range<Time>) -> Epochs {
        let mut position = 0;
        let device = Arc::<Device>::default();
        Box::new(std::iter::from_fn(move || {
            loop {
                let (length, rest) = bytes[position..].split_first_chunk()?;
                let record = rest.get(..u32::from_le_bytes(*length) as usize)?;
                position += length.len() + record.len();
                if Decoder(record).heading().map_or(true, |(_, start)| range.contains(&start)) {
                    return Some(Decoder(record).epoch(device.clone()));
                }
            }
        }))
    }
}
