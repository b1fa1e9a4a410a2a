//! `--on-finding`: runs a program for each step of a finding, one at a time and on a thread of its own.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::unix::fs::PermissionsExt;

use std::path::Path;

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, channel, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use blkheat_control::fixes;
use blkheat_diagnosis::Diagnosis;
use blkheat_model::text::printable_json;
use blkheat_model::told::{News, Step, Told};
use blkheat_report::findings::Chronicle;
use rustix::fs::{MemfdFlags, memfd_create};

use serde::Serialize;

use super::supervisor::{self, TIME_LIMIT};
use crate::diagnosing::{Judged, Listener};

const MOST_WAITING: usize = 64;

/// A program and its arguments. Quotes group words as in a shell, and nothing is expanded.
#[derive(Clone)]
pub struct HookCommand {
    program: String,
    arguments: Vec<String>,
}

impl HookCommand {
    pub fn parse(text: &str) -> Result<Self> {
        let words = shlex::split(text).context("a quote is not closed")?;
        let (program, arguments) = words.split_first().context("name a program")?;
        let is_runnable = |path: &Path| {
            path.metadata()
                .is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
        };
        let folders = std::env::var_os("PATH").unwrap_or_default();
        let exists = if program.contains('/') {
            is_runnable(program.as_ref())
        } else {
            std::env::split_paths(&folders).any(|folder| is_runnable(&folder.join(program)))
        };
        ensure!(exists, "there is no program {program} that can be run");
        let is_for_a_shell =
            |word: &&String| ["|", ">", ">>", "<", "&&", ";"].contains(&word.as_str());
        if let Some(word) = arguments.iter().find(is_for_a_shell) {
            bail!("no shell runs it, so {word} would do nothing; put the commands into a script");
        }
        Ok(Self {
            program: program.clone(),
            arguments: arguments.to_vec(),
        })
    }

    /// Its input is a file in memory, so a program that does not read it holds nobody up.
    fn run(&self, input: &str) -> Result<()> {
        let mut file = File::from(memfd_create("finding", MemfdFlags::CLOEXEC)?);
        writeln!(file, "{input}")?;
        file.rewind()?;
        let output = supervisor::command()
            .arg(&self.program)
            .args(&self.arguments)
            .stdin(file)
            .output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout).trim());
        Ok(())
    }
}

#[derive(Serialize)]
struct Input<'a> {
    event: &'a str,
    host: &'a str,
    device: Option<&'a str>,
    #[serde(flatten)]
    finding: &'a Told,
}

/// The finding as one line of JSON. Its fixes are worked out now, since the hook may have waited its turn.
fn input(host: &str, News { step, mut finding }: News) -> String {
    fixes::offer(host, &mut finding);
    let device = Some(&*finding.filing.device).filter(|device| !device.is_empty());
    let input = Input {
        event: step.name(),
        host,
        device,
        finding: &finding,
    };
    printable_json(&serde_json::to_string(&input).unwrap_or_default()).into_owned()
}

pub struct Hook {
    inputs: SyncSender<News>,
    /// Closes when the thread has ended.
    is_done: Receiver<()>,
}

impl Hook {
    pub fn start(command: HookCommand, host: &str) -> Self {
        let (inputs, queue) = sync_channel(MOST_WAITING);
        let (alive, is_done) = channel();
        let host = host.to_owned();
        std::thread::spawn(move || {
            let _alive = alive;
            for news in queue {
                if let Err(error) = command.run(&input(&host, news)) {
                    log::warn!("--on-finding {} failed: {error:#}", command.program);
                }
            }
        });
        Self { inputs, is_done }
    }
}

impl Listener for Hook {
    fn hear(&mut self, judged: &Judged<'_>) -> Result<()> {
        for news in judged.news.iter().filter(|news| news.step != Step::Changed) {
            match self.inputs.try_send(news.clone()) {
                Ok(()) => {}
                Err(TrySendError::Full(News { step, finding })) => log::warn!(
                    "--on-finding cannot keep up, so it is not told that {} {}",
                    finding.id,
                    step.name()
                ),
                Err(TrySendError::Disconnected(_)) => {
                    bail!("the thread that runs --on-finding has failed")
                }
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>, _: &Chronicle, _: &Diagnosis) {
        drop(self.inputs);
        // The margin lets a program that has just begun run into its own limit, so that none is left behind.
        let _ = self.is_done.recv_timeout(TIME_LIMIT + Duration::from_secs(1));
    }
}
