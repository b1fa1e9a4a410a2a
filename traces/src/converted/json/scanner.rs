//! Walks JSON of any size in little memory. It only finds where values begin and end; serde reads them.

use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

/// One request is far smaller, whatever else its record holds.
pub(super) const MOST_VALUE_BYTES: usize = 1 << 20;
const ENDS_EARLY: &str = "it ends early";

/// Python writes `NaN` and `Infinity`, which JSON does not have, and people leave a comma after a line.
pub(super) fn parse(text: &[u8]) -> Option<Value> {
    serde_json::from_slice(text).ok().or_else(|| {
        let mut mended =
            format!(" {}", std::str::from_utf8(text).ok()?.trim_end().trim_end_matches(','));
        for word in [" -Infinity", " Infinity", " NaN"] {
            mended = mended.replace(word, " null");
        }
        serde_json::from_str(&mended).ok()
    })
}

/// Follows the brackets and quotes of one value.
#[derive(Default)]
struct Nesting {
    depth: u64,
    is_in_text: bool,
    is_escaped: bool,
}

impl Nesting {
    /// How many of these bytes belong to the value, if it ends among them.
    fn end_within(&mut self, bytes: &[u8]) -> Option<usize> {
        for (position, &byte) in bytes.iter().enumerate() {
            if self.is_in_text {
                self.is_in_text = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
                if !self.is_in_text && self.depth == 0 {
                    return Some(position + 1);
                }
                continue;
            }
            match byte {
                b'"' => self.is_in_text = true,
                b'[' | b'{' => self.depth += 1,
                b']' | b'}' if self.depth == 1 => return Some(position + 1),
                b']' | b'}' | b',' | b' ' | b'\t' | b'\r' | b'\n' if self.depth == 0 => {
                    return Some(position);
                }
                b']' | b'}' => self.depth -= 1,
                _ => {}
            }
        }
        None
    }
}

pub(super) struct Scanner<Text> {
    pub text: Text,
    /// How many bytes have been passed.
    pub position: u64,
    kept: Vec<u8>,
}

impl<Text: BufRead> Scanner<Text> {
    pub fn new(text: Text, position: u64) -> Self {
        Self { text, position, kept: Vec::new() }
    }

    fn advance(&mut self, bytes: usize) {
        self.text.consume(bytes);
        self.position += bytes as u64;
    }

    /// The next byte that is no white space and no comma.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            let bytes = self.text.fill_buf()?;
            let blanks = bytes
                .iter()
                .take_while(|byte| byte.is_ascii_whitespace() || **byte == b',')
                .count();
            let next = bytes.get(blanks).copied();
            self.advance(blanks);
            if next.is_some() || blanks == 0 {
                return Ok(next);
            }
        }
    }

    /// Steps into a list or an object.
    pub fn enter(&mut self) -> Result<()> {
        ensure!(
            matches!(self.peek()?, Some(b'[' | b'{')),
            "a list or an object should begin at byte {}",
            self.position
        );
        self.advance(1);
        Ok(())
    }

    /// Whether the list or object goes on. If not, this steps out of it.
    pub fn has_more(&mut self) -> Result<bool> {
        let is_over = matches!(self.peek()?.context(ENDS_EARLY)?, b']' | b'}');
        self.advance(is_over.into());
        Ok(!is_over)
    }

    /// Passes one value, and keeps up to `most` of its bytes. It says whether that was all.
    fn pass(&mut self, most: usize) -> Result<bool> {
        self.peek()?;
        self.kept.clear();
        let start = self.position;
        let mut nesting = Nesting::default();
        loop {
            let bytes = self.text.fill_buf()?;
            ensure!(!bytes.is_empty(), ENDS_EARLY);
            let end = nesting.end_within(bytes);
            let length = end.unwrap_or(bytes.len());
            self.kept.extend(&bytes[..length.min(most - self.kept.len())]);
            self.advance(length);
            if end.is_some() {
                ensure!(self.position > start, "a bracket is out of place at byte {start}");
                return Ok(self.position - start <= most as u64);
            }
        }
    }

    pub fn skip(&mut self) -> Result<()> {
        self.pass(0).map(drop)
    }

    /// `None` for a value that is damaged or too long.
    pub fn value(&mut self) -> Result<Option<Value>> {
        if self.pass(MOST_VALUE_BYTES)? {
            return Ok(parse(&self.kept));
        }
        log::warn!(
            "a JSON record is longer than the limit of {} MiB, and is not read",
            MOST_VALUE_BYTES >> 20
        );
        Ok(None)
    }

    /// The key of an object's next member.
    pub fn key(&mut self) -> Result<String> {
        let start = self.position;
        let (Some(Value::String(key)), Some(b':')) = (self.value()?, self.peek()?) else {
            bail!("a key should begin at byte {start}");
        };
        self.advance(1);
        Ok(key)
    }
}
