//! Traces with one request a line: the published formats, and any other delimited text.

mod blanks;
mod clean;
mod columns;
mod detect;
mod fio_log;
mod header;
mod operations;
mod row;
mod strays;

use anyhow::Result;
use rayon::prelude::*;

use super::TraceOptions;
use super::binning::Binned;
use super::input::Stream;
use super::lines::Blocks;
use super::rows::Rows;
use super::store::Sink;

pub use self::columns::{Columns, Preset};
pub(crate) use self::fio_log::FioLog;

/// All cores parse and bin one batch of blocks, while one of them stores the last batch and reads the next.
pub(super) fn read(
    stream: Stream,
    preset: Option<&'static Preset>,
    options: &TraceOptions,
    sink: &mut Sink<'_, '_>,
) -> Result<()> {
    let layout = detect::layout(&stream, sink.name(), preset, options)?;
    let mut blocks = Blocks::new(stream);
    let parse = |block: &[u8]| {
        let mut rows = Rows { strict: options.strict, ..Rows::default() };
        layout.parse_block(block, &mut rows);
        rows
    };
    let [mut current, mut next] =
        [(); 2].map(|()| vec![Vec::new(); 4 * rayon::current_num_threads().min(16)]);

    // The first block goes alone: it fixes the start, and a wrong file is refused at once.
    blocks.fill(&mut next[0])?;
    sink.push(parse(&next[0]))?;
    let binning = sink.binning(&Rows::default());
    let mut binned = Vec::<Binned>::new();
    loop {
        let (fed, parsed) = rayon::join(
            || {
                for block in binned.drain(..) {
                    sink.push_binned(block)?;
                }
                next.iter_mut().try_for_each(|block| blocks.fill(block))
            },
            || {
                current
                    .par_iter()
                    .filter(|block| !block.is_empty())
                    .map(|block| binning.bin(parse(block)))
                    .collect()
            },
        );
        fed?;
        binned = parsed;
        if binned.is_empty() && next[0].is_empty() {
            return blocks.finish(sink, |line, rows| layout.parse_slowly(line, rows));
        }
        std::mem::swap(&mut current, &mut next);
    }
}
