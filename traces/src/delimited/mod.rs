//! Traces with one request a line: the published formats, and any other delimited text.

mod blanks;
mod clean;
mod columns;
mod detect;
mod fio_log;
mod header;
mod notation;
mod operations;
mod row;
mod stages;
mod strays;

use anyhow::Result;

use super::TraceOptions;

use super::formats::pairing::Pairing;
use super::input::Stream;
use super::lines::{Blocks, read_in_order};
use super::rows::Rows;
use super::store::Sink;

pub use self::columns::{Columns, Preset};

/// Rows do not depend on each other unless they show stages, so all cores parse and bin.
pub(super) fn read(
    stream: Stream,
    preset: Option<&'static Preset>,
    options: &TraceOptions,
    sink: &mut Sink<'_, '_>,
) -> Result<()> {
    let layout = detect::layout(&stream, sink.name(), preset, options)?;
    if layout.has_stages() {
        let mut pairing = Pairing::default();
        read_in_order(stream, sink, |line, rows| layout.parse_stage(line, &mut pairing, rows))?;
        return pairing.finish(sink);
    }
    let mut blocks = Blocks::new(stream);
    let parse = |block: &[u8]| {
        let mut rows = Rows::new(options.strict);
        layout.parse_block(block, &mut rows);
        rows
    };

    // The first block goes alone: it fixes the start, and a wrong file is refused at once.
    let mut first = Vec::new();
    blocks.fill(&mut first)?;
    sink.push(parse(&first))?;
    let binning = sink.binning(&Rows::default());
    blocks.digest_rest(|block| binning.bin(parse(block)), |binned| sink.push_binned(binned))?;
    blocks.finish(sink, |line, rows| layout.parse_slowly(line, rows))
}
