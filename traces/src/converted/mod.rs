//! Turns what is not text with a request on each line into such text, as it is read.
//!
//! Parquet and JSON become CSV, so that their columns are found by the same rules and the same `--columns`.

mod json;
mod parquet;
mod tools;

use std::io::{self, Write};

use anyhow::Result;

use self::tools::Tool;
use crate::input::{Stream, piped};
use crate::store::Sink;

/// No name or number is longer, in characters.
const LONGEST_FIELD: usize = 200;

/// Any other stream comes back as it is.
pub(super) fn to_text(stream: Stream, sink: &mut Sink<'_, '_>) -> Result<Stream> {
    if let Some(tool) = Tool::detect(stream.sample()) {
        return tool.run(stream);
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
