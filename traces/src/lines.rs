//! Cuts a stream into blocks of whole lines.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Mutex;
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Result, ensure};
use blkheat_model::text::from_bytes;

use super::MAX_LINE_BYTES;
use super::input::Stream;
use super::rows::{Problem, Rows};
use super::store::Sink;

const BLOCK_BYTES: usize = 1 << 20;
/// One stream cannot be read fast enough to feed more.
const MOST_WORKERS: usize = 16;

/// The position of the first line end, and of the line after it. A line ends with LF, CRLF or CR.
pub(super) fn line_end(text: &[u8]) -> (usize, usize) {
    match memchr::memchr2(b'\n', b'\r', text) {
        Some(end) => (
            end,
            end + if text[end..].starts_with(b"\r\n") {
                2
            } else {
                1
            },
        ),
        None => (text.len(), text.len()),
    }
}

pub(super) fn split(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (end, next) = line_end(text);
        text.split_off(..next).filter(|line| !line.is_empty()).map(|line| &line[..end])
    })
}

/// Whether a line that starts with `#` is a comment. A spreadsheet starts its errors so too, as in `#DIV/0!`,
/// and fills a cell that is too narrow with that mark.
pub(super) fn is_comment(line: &[u8]) -> bool {
    let Some(rest) = line.strip_prefix(b"#") else {
        return false;
    };
    let Some(end) = rest.iter().position(|byte| b",;\t| \"".contains(byte)) else {
        return true;
    };
    let is_error = match &rest[..end] {
        b"N/A" | b"NV" => true,
        [word @ .., b'!' | b'?'] => !word.is_empty() && !word.iter().any(u8::is_ascii_lowercase),
        marks => marks.len() >= 3 && marks.iter().all(|&mark| mark == b'#') && rest[end] != b' ',
    };
    !is_error || !rest[end..].iter().any(u8::is_ascii_digit)
}

/// Passes over the blank lines and comments that `text` starts with, and says how many there were. A
/// spreadsheet pads a blank row with its delimiter. This is far quicker than parsing them.
pub(super) fn skip_blank(text: &mut &[u8]) -> u64 {
    let mut lines = 0;
    let mut position = 0;
    while let Some(&byte) = text.get(position) {
        match byte {
            b' ' | b'\t' | b',' | b';' | b'|' | b'"' => position += 1,
            b'\r' if text.get(position + 1) == Some(&b'\n') => position += 1,
            b'\n' | b'\r' => {
                *text = &text[position + 1..];
                position = 0;
                lines += 1;
            }
            b'#' if position == 0 => {
                position = line_end(text).0;
                if !is_comment(&text[..position]) {
                    break;
                }
            }
            _ => break,
        }
    }
    lines
}

/// Hands out a stream in pieces that end with a line, so that each can be parsed by itself.
pub(super) struct Blocks {
    stream: Stream,
    carried: Vec<u8>,
    ended: bool,
}

impl Blocks {
    pub fn new(stream: Stream) -> Self {
        Self { stream, carried: Vec::new(), ended: false }
    }

    /// Fills `block` with whole lines. It is left empty at the end.
    pub fn fill(&mut self, block: &mut Vec<u8>) -> Result<()> {
        if self.ended {
            block.clear();
            return Ok(());
        }
        let mut length = self.carried.len();
        block.resize(
            length
                + if self.stream.sample_is_whole() {
                    self.stream.sample().len() + 1
                } else {
                    BLOCK_BYTES
                },
            0,
        );
        block[..length].copy_from_slice(&self.carried);
        while length < block.len() && !self.ended {
            let read = self.stream.read(&mut block[length..])?;
            length += read;
            self.ended = read == 0;
        }
        // A CR at the very end may be half of a CRLF.
        let searched = length - usize::from(!self.ended && block[length - 1] == b'\r');
        let end = memchr::memrchr2(b'\n', b'\r', &block[..searched]).map_or(0, |last| last + 1);
        ensure!(length - end <= MAX_LINE_BYTES, too_long());
        self.carried = block[end..length].to_vec();
        block.truncate(end);
        Ok(())
    }

    /// Each core reads a block and digests it while that is still in its cache. `take` gets the digests in order.
    pub fn digest_rest<T: Send>(
        &mut self,
        digest: impl Fn(&[u8]) -> T + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let workers = if self.ended {
            0
        } else {
            rayon::current_num_threads().min(MOST_WORKERS)
        };
        let (turns, in_order) = sync_channel(2 * workers);
        let shared = Mutex::new(self);
        let work = |turns: SyncSender<_>| {
            let mut block = Vec::new();
            while let Ok(mut blocks) = shared.lock() {
                let (answer, turn) = sync_channel(1);
                if blocks.ended || turns.send(turn).is_err() {
                    return;
                }
                let filled = blocks.fill(&mut block);
                blocks.ended |= filled.is_err();
                drop(blocks);
                // Nobody waits for it any more if an earlier block has failed.
                drop(answer.send(filled.map(|()| digest(&block))));
            }
        };
        std::thread::scope(|scope| {
            for turns in std::iter::repeat_n(turns, workers) {
                std::thread::Builder::new().spawn_scoped(scope, || work(turns))?;
            }
            for turn in in_order {
                take(turn.recv()??)?;
            }
            Ok(())
        })
    }

    /// Handles a last line that has no line end, and damage to the compressed data.
    pub fn finish(
        self,
        sink: &mut Sink<'_, '_>,
        parse: impl FnOnce(&[u8], &mut Rows) -> Result<(), Problem>,
    ) -> Result<()> {
        let line = self
            .carried
            .trim_ascii()
            .strip_suffix(b"\x1a")
            .unwrap_or(self.carried.trim_ascii());
        let mut rows = sink.rows();
        rows.line = 1;
        if let Some(damage) = self.stream.damage() {
            sink.truncated(damage)?;
            if !line.is_empty() {
                rows.reject(Problem::bad("it is cut off"));
            }
        } else if !line.is_empty() {
            match parse(line, &mut rows) {
                Ok(()) if rows.requests.iter().all(|request| sink.is_plausible_last(request)) => {}
                Err(problem @ (Problem::Skipped | Problem::Dropped { .. })) => {
                    _ = rows.reject(problem)
                }
                _ => {
                    sink.truncated("its last line is incomplete")?;
                    rows = Rows { line: 1, ..sink.rows() };
                    rows.reject(Problem::bad("it is cut off"));
                }
            }
        }
        sink.push(rows)
    }
}

pub(super) fn too_long() -> String {
    format!(
        "a line is longer than the limit of {} KiB; is this a text trace?",
        MAX_LINE_BYTES >> 10
    )
}

/// Reads a format whose lines depend on earlier ones, and so cannot be parsed in parallel.
pub(super) fn read_in_order(
    stream: Stream,
    sink: &mut Sink<'_, '_>,
    mut parse: impl FnMut(&str, &mut Rows) -> Result<(), Problem>,
) -> Result<()> {
    let mut parse = |line: &[u8], rows: &mut Rows| {
        let text = std::str::from_utf8(line).map_or_else(|_| from_bytes(line).into(), Cow::from);
        // A tab at the start may follow an empty cell.
        match text.trim_start_matches(['\u{feff}', ' ']).trim_end() {
            text if is_comment(text.as_bytes())
                || text.chars().all(|letter| ",;\t\" ".contains(letter)) =>
            {
                Ok(())
            }
            text => parse(text, rows),
        }
    };
    let mut blocks = Blocks::new(stream);
    let mut block = Vec::new();
    loop {
        blocks.fill(&mut block)?;
        if block.is_empty() {
            return blocks.finish(sink, parse);
        }
        let mut rows = sink.rows();
        let mut rest = &block[..];
        loop {
            rows.line += skip_blank(&mut rest);
            if rest.is_empty() {
                break;
            }
            let (end, next) = line_end(rest);
            let line = &rest[..end];
            rest = &rest[next..];
            rows.line += 1;
            let parsed = if line.len() > MAX_LINE_BYTES {
                Err(Problem::Fatal(too_long()))
            } else {
                parse(line, &mut rows)
            };
            if parsed.is_err_and(|problem| !rows.reject(problem)) {
                break;
            }
        }
        sink.push(rows)?;
    }
}
