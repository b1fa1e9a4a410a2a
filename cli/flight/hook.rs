//! `--on-finding`: runs a program for each step of a finding, one at a time and on a thread of its own.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use blkheat_model::text::printable_json;
use blkheat_model::told::{News, Step, Told};
use blkheat_report::findings::Chronicle;
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::Serialize;

use crate::diagnosing::{Judged, Listener};

const TIME_LIMIT: Duration = Duration::from_secs(10);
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
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .stdin(file)
            .stdout(Stdio::null())
            .process_group(0)
            .spawn()?;
        let started = Instant::now();
        while started.elapsed() < TIME_LIMIT {
            if let Some(status) = child.try_wait()? {
                ensure!(status.success(), "it ended with {status}");
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        kill_process_group(Pid::from_child(&child), Signal::KILL)?;
        child.wait()?;
        bail!("it was killed after {} seconds", TIME_LIMIT.as_secs())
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

pub struct Hook {
    host: String,
    inputs: SyncSender<String>,
    /// Closes when the thread has ended.
    is_done: Receiver<()>,
}

impl Hook {
    pub fn start(command: HookCommand, host: &str) -> Self {
        let (inputs, queue) = sync_channel::<String>(MOST_WAITING);
        let (alive, is_done) = channel();
        std::thread::spawn(move || {
            let _alive = alive;
            // The service's right to trace belongs to this thread too, and the program must not inherit it.
            let _ = rustix::thread::clear_ambient_capability_set();
            for input in queue {
                if let Err(error) = command.run(&input) {
                    log::warn!("--on-finding {} failed: {error:#}", command.program);
                }
            }
        });
        Self { host: host.to_owned(), inputs, is_done }
    }
}

impl Listener for Hook {
    fn hear(&mut self, judged: &Judged<'_>) {
        for News { step, finding } in judged.news.iter().filter(|news| news.step != Step::Changed) {
            let device = Some(&*finding.filing.device).filter(|device| !device.is_empty());
            let input = Input {
                event: step.name(),
                host: &self.host,
                device,
                finding,
            };
            let json =
                printable_json(&serde_json::to_string(&input).unwrap_or_default()).to_string();
            if self.inputs.try_send(json).is_err() {
                log::warn!(
                    "--on-finding cannot keep up, so it is not told that {} {}",
                    finding.id,
                    step.name()
                );
            }
        }
    }

    fn finish(self: Box<Self>, _: &Chronicle) {
        drop(self.inputs);
        // The margin lets a program that has just begun run into its own limit, so that none is left behind.
        let _ = self.is_done.recv_timeout(TIME_LIMIT + Duration::from_secs(1));
    }
}
