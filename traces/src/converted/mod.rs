//! Turns what is not text with a request on each line into such text, as it is read.
//!
//! Parquet and JSON become CSV, so that their columns are found by the same rules and the same `--columns`.

mod json;
mod parquet;
mod tools;

use std::io::{self, Write};

use anyhow::{Result, ensure};

use self::tools::Tool;
use crate::NotATrace;
use crate::input::{Stream, piped};
use crate::store::Sink;

/// No name or number is longer, in characters.
const LONGEST_FIELD: usize = 200;

fn is_a_web_page(sample: &[u8]) -> bool {
    let starts_with = |tag: &[u8]| {
        sample
            .trim_ascii_start()
            .get(..tag.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(tag))
    };
    starts_with(b"<!doctype html") || starts_with(b"<html")
}

/// Any other stream comes back as it is.
pub(super) fn to_text(mut stream: Stream, sink: &mut Sink<'_, '_>) -> Result<Stream> {
    if let Some(tool) = Tool::detect(stream.sample()) {
        return tool.run(stream);
    }
    if is_a_web_page(stream.sample()) {
        // Android's systrace puts ftrace's text after megabytes of its viewer.
        let trace = stream.skip_to(b"\n# tracer: ")?;
        ensure!(
            !trace.sample().is_empty(),
            NotATrace("it is a web page without a kernel trace in it".into())
        );
        return Ok(trace);
    }
    if let Some(first_line) = json::first_line_below_comments(stream.sample()) {
        stream = stream.skip_to(&first_line)?;
    }
    let text = if stream.sample().starts_with(b"PAR1") {
        let file = stream.into_file()?;
        piped::produced(move |writer| parquet::write_csv(&file, writer))
    } else if json::is_json(stream.sample()) {
        json::check_is_no_report(stream.sample())?;
        piped::produced(move |writer| json::write_csv(stream, writer))
    } else {
        return Ok(stream);
    };
    sink.count_records();
    Stream::new(text)
}

/// Text can neither end its field nor its row.
fn write_row<Field: AsRef<str>>(
    writer: &mut dyn Write,
    fields: impl IntoIterator<Item = Field>,
) -> io::Result<()> {
    for (position, field) in fields.into_iter().enumerate() {
        let field = field.as_ref();
        writer.write_all(if position == 0 { b"" } else { b"," })?;
        if field.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte)) {
            writer.write_all(field.as_bytes())?;
        } else {
            let plain = field.chars().take(LONGEST_FIELD).map(|letter| {
                if letter == '"' || letter.is_control() {
                    ' '
                } else {
                    letter
                }
            });
            write!(writer, "\"{}\"", plain.collect::<String>())?;
        }
    }
    writer.write_all(b"\n")
}
