//! The binary files of perf and trace-cmd, as text from the installed tool itself.

use std::io::{self, Read, Seek};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use blkheat_model::text::shell_word;

use crate::input::{Stream, piped};

#[derive(Clone, Copy)]
pub(super) struct Tool {
    program: &'static str,
    /// The file's name follows them.
    arguments: &'static [&'static str],
}

const PERF: Tool = Tool {
    program: "perf",
    arguments: &["script", "--ns", "--hide-call-graph", "-i"],
};
const TRACE_CMD: Tool = Tool {
    program: "trace-cmd",
    arguments: &["report", "-N", "-t", "-i"],
};

impl Tool {
    pub fn detect(sample: &[u8]) -> Option<Self> {
        let marks: [(&[u8], Self); 3] =
            [(b"PERFILE", PERF), (b"2ELIFREP", PERF), (b"\x17\x08\x44tracing", TRACE_CMD)];
        marks
            .into_iter()
            .find(|(mark, _)| sample.starts_with(mark))
            .map(|(_, tool)| tool)
    }

    pub fn run(self, stream: Stream) -> Result<Stream> {
        let Self { program, arguments } = self;
        let file = stream.into_file()?;
        let name = if file.is_a_copy() {
            "FILE".into()
        } else {
            shell_word(&file.path.to_string_lossy())
        };
        let by_hand = format!("{program} {} {name} > trace.txt", arguments.join(" "));
        let mut complaints = tempfile::tempfile()?;
        let mut child = Command::new(program)
            .args(arguments)
            .arg(&file.path)
            .env("LC_ALL", "C")
            // Symbols are not needed, and must not be fetched.
            .env("DEBUGINFOD_URLS", "")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(complaints.try_clone()?)
            .spawn()
            .with_context(|| format!("only {program} can read this file; install that, or run `{by_hand}` where it is installed and name trace.txt"))?;
        Stream::new(piped::produced(move |writer| {
            let copied = child.stdout.take().map(|mut text| io::copy(&mut text, writer));
            let status = child.wait()?;
            drop(file);
            copied.transpose()?;
            let mut said = Vec::new();
            complaints.rewind()?;
            complaints.take(400).read_to_end(&mut said)?;
            let said = String::from_utf8_lossy(&said);
            ensure!(
                status.success(),
                "`{by_hand}` failed: {}",
                said.split_whitespace().collect::<Vec<_>>().join(" ")
            );
            Ok(())
        }))
    }
}
