//! The fixes that change a limit of one cgroup.

use blkheat_collector::host::blocks::read_line;
use blkheat_collector::host::owner::{Manager, Runtime};
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_model::epoch::{Direction, MemoryLimit};
use blkheat_model::fix::Fix;
use blkheat_model::limits::Limits;
use blkheat_model::text::shell_word;
use blkheat_model::units::Bytes;

use super::job::Job;
use super::writing;

/// What systemd calls each of [`Limits::KEYS`].
const IO_PROPERTIES: [&str; 4] =
    ["IOReadBandwidthMax", "IOWriteBandwidthMax", "IOReadIOPSMax", "IOWriteIOPSMax"];
const UNTIL_A_REBOOT: &str = "until the next reboot";
const WHILE_IT_EXISTS: &str = "for as long as the cgroup exists";

fn tree() -> Option<CgroupTree> {
    CgroupTree::find().filter(|tree| tree.unified)
}

fn set_property(unit: &str, assignment: &str) -> String {
    format!(
        "systemctl set-property --runtime {} {}",
        shell_word(unit),
        shell_word(assignment)
    )
}

/// One of the four limits that a cgroup has on a disk.
struct IoLimit<'a> {
    tree: CgroupTree,
    cgroup: &'a str,
    disk: &'a Block,
    /// A position in [`Limits::KEYS`].
    key: usize,
}

impl IoLimit<'_> {
    /// A cgroup without the controller has no file, and no limit.
    fn now(&self) -> Option<u64> {
        let listing = match std::fs::read_to_string(self.tree.folder_of(self.cgroup).join("io.max"))
        {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => String::new(),
            listing => listing.ok()?,
        };
        Some(Limits::parse(&listing, &self.disk.number()?).values()[self.key])
    }

    /// The command that sets it, and how long that lasts.
    fn setting(&self, value: u64) -> Option<(String, &'static str)> {
        let or_unlimited = |word: &str| {
            if value == Limits::UNLIMITED {
                word.to_owned()
            } else {
                value.to_string()
            }
        };
        match Manager::of(self.cgroup) {
            Manager::Systemd(unit) => {
                let assignment = format!(
                    "{}=/dev/{} {}",
                    IO_PROPERTIES[self.key],
                    self.disk.kernel_name(),
                    or_unlimited("infinity")
                );
                Some((set_property(&unit, &assignment), UNTIL_A_REBOOT))
            }
            Manager::Nobody => {
                let file = self.tree.folder_of(self.cgroup).join("io.max");
                let line = format!(
                    "{} {}={}",
                    self.disk.number()?,
                    Limits::KEYS[self.key],
                    or_unlimited("max")
                );
                file.exists().then(|| (writing(&[(&file, &line)]), WHILE_IT_EXISTS))
            }
            Manager::Other => None,
        }
    }

    /// `effect` is a sentence without its end.
    fn change(&self, value: u64, effect: &str) -> Option<Fix> {
        let (command, lasts) = self.setting(value)?;
        Some(Fix {
            command,
            undo: self.setting(self.now()?)?.0,
            text: format!("{effect}, {lasts}."),
        })
    }
}

pub(super) fn cap(
    job: &Job<'_>,
    disk: &Block,
    direction: Direction,
    bytes_per_second: u64,
) -> Option<Fix> {
    let tree = tree()?;
    let cgroup = job.own_cgroup(&tree)?;
    let limit = IoLimit {
        tree,
        cgroup: &cgroup,
        disk,
        key: usize::from(direction == Direction::Write),
    };
    if limit.now()? <= bytes_per_second {
        return None;
    }
    let effect = format!(
        "This caps the {}s of {cgroup} on {} at {}/s",
        direction.name(),
        disk.name(),
        Bytes(bytes_per_second)
    );
    limit.change(bytes_per_second, &effect)
}

pub(super) fn lift_io_limit(cgroup: &str, disk: &Block, key: &str) -> Option<Fix> {
    let limit = IoLimit {
        tree: tree()?,
        cgroup,
        disk,
        key: Limits::KEYS.iter().position(|known| *known == key)?,
    };
    if limit.now()? == Limits::UNLIMITED {
        return None;
    }
    limit.change(
        Limits::UNLIMITED,
        &format!("If the limit is not meant, this lifts it for {cgroup}"),
    )
}

fn available_memory() -> Option<u64> {
    let table = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = table.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    line.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
}

/// A pod's limit is in its spec, and the pod as a whole has a second one. So it gets no command.
pub(super) fn raise_memory_limit(limit: &MemoryLimit, to_bytes: u64) -> Option<Fix> {
    let folder = tree()?.folder_of(&limit.cgroup);
    let file = folder.join(&*limit.file);
    let now: u64 = read_line(&file)?.parse().ok()?;
    if to_bytes <= now || to_bytes - now > available_memory()? {
        return None;
    }
    let is_hard = &*limit.file == "memory.max";
    let sizes = [to_bytes, now];
    let ([command, undo], lasts) = match (Runtime::of(&limit.cgroup), Manager::of(&limit.cgroup)) {
        (Some(Runtime::Engine { program, id }), _) if is_hard => {
            // Their second limit is on memory and swap together, and must not be below the first.
            let swap =
                read_line(folder.join("memory.swap.max")).and_then(|swap| swap.parse::<u64>().ok());
            let with_swap = |bytes: u64| {
                swap.map_or("-1".to_owned(), |swap| bytes.saturating_add(swap).to_string())
            };
            (
                sizes.map(|bytes| {
                    format!(
                        "{program} update --memory {bytes} --memory-swap {} {id}",
                        with_swap(bytes)
                    )
                }),
                "at least until the container restarts",
            )
        }
        (Some(_), _) | (None, Manager::Other) => return None,
        (None, Manager::Systemd(unit)) => {
            let property = if is_hard { "MemoryMax" } else { "MemoryHigh" };
            (
                sizes.map(|bytes| set_property(&unit, &format!("{property}={bytes}"))),
                UNTIL_A_REBOOT,
            )
        }
        (None, Manager::Nobody) => {
            (sizes.map(|bytes| writing(&[(&file, &bytes.to_string())])), WHILE_IT_EXISTS)
        }
    };
    let text = format!(
        "This raises the memory limit of {} from {} to {}, {lasts}. Undo it only while the program needs no more than before, or it may be killed.",
        limit.cgroup,
        Bytes(now),
        Bytes(to_bytes)
    );
    Some(Fix { command, undo, text })
}
