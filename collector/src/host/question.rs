//! Asks device-mapper about a device, on a thread of its own, since `dmsetup` may lie on a disk that hangs.

use std::thread::JoinHandle;

use super::{Block, system_tool};

#[derive(Default)]
pub(super) struct Question {
    asking: Option<JoinHandle<Option<String>>>,
    answer: Option<String>,
}

/// Only root gets an answer.
pub fn dmsetup(command: &str, name: &str) -> Option<String> {
    let output = system_tool("dmsetup")?.args([command, "--", name]).output().ok()?;
    String::from_utf8(output.stdout).ok().filter(|_| output.status.success())
}

impl Question {
    pub fn ask(&mut self, command: &'static str, block: &Block) {
        let name = block.name();
        self.ask_by(move || dmsetup(command, &name));
    }

    pub fn ask_by(&mut self, asking: impl FnOnce() -> Option<String> + Send + 'static) {
        self.asking.get_or_insert_with(|| std::thread::spawn(asking));
    }

    /// The latest answer, as the words of each line: a start, a length, a target and its details.
    pub fn lines(&mut self) -> Vec<Vec<&str>> {
        if let Some(asked) = self.asking.take_if(|asking| asking.is_finished()) {
            self.answer = asked.join().ok().flatten();
        }
        let lines = self.answer.iter().flat_map(|text| text.lines());
        lines.map(|line| line.split(' ').collect()).collect()
    }
}

/// `done/all`, in millionths.
pub(super) fn progress(fraction: &str) -> Option<u64> {
    let (done, all) = fraction.split_once('/')?;
    let done = done.trim().parse::<u64>().ok()?;
    done.saturating_mul(1_000_000).checked_div(all.trim().parse().ok()?)
}
