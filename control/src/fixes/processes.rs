//! The fixes that name processes by their ids.

use blkheat_collector::host::processes::Process;
use blkheat_collector::host::{Block, mounts};
use blkheat_model::fix::Fix;
use blkheat_model::text::shell_word;

use super::job::Job;

/// Nobody checks a longer list before pasting it.
const MOST_IDS: usize = 32;

fn listed(ids: impl Iterator<Item = u64>) -> Option<String> {
    let ids: Vec<_> = ids.map(|id| id.to_string()).collect();
    (1..=MOST_IDS).contains(&ids.len()).then(|| ids.join(" "))
}

pub(super) fn pause(job: &Job<'_>) -> Option<Fix> {
    let running = job.processes.iter().filter(|process| !process.is_stopped);
    let pids = listed(running.map(|process| process.pid))?;
    Some(Fix {
        command: format!("kill -STOP {pids}"),
        undo: format!("kill -CONT {pids}"),
        text: format!(
            "This pauses {} until you undo it. Whatever waits for its output waits too.",
            job.label()
        ),
    })
}

/// Discards are not counted by pid, so an fstrim is known by the mount that it has open.
pub(super) fn end_fstrim(device: &Block) -> Option<Fix> {
    let is_on_the_device = |source: &str| {
        Block::find(source).is_ok_and(|block| {
            std::iter::once(block.clone())
                .chain(block.below())
                .any(|layer| layer == *device || layer.disk() == *device)
        })
    };
    let trimmers: Vec<_> = Process::all().filter(|process| process.name == "fstrim").collect();
    for mount in mounts::all()
        .iter()
        .filter(|mount| mount.source.starts_with("/dev/") && is_on_the_device(&mount.source))
    {
        let at_work = trimmers.iter().filter(|process| process.open_files().contains(&mount.point));
        if let Some(pids) = listed(at_work.map(|process| process.pid)) {
            return Some(Fix {
                command: format!("kill {pids}"),
                undo: format!("fstrim {}", shell_word(mount.point.to_str()?)),
                text: "This ends fstrim after its present range, and loses no data. Its timer starts it again as usual.".into(),
            });
        }
    }
    None
}
