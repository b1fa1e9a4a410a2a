//! Finds a resync of LVM's own RAID, of which sysfs and `/proc/mdstat` say nothing.

use blkheat_model::epoch::Resync;

use super::Block;
use super::blocks::{children, read_line};
use super::question::{Question, dmsetup, progress};

/// Device-mapper is asked only while the images read so many sectors a look more than the volume does.
const LEAST_OWN_SECTORS: u64 = 512;
/// It is then asked at one look in so many, since parity makes such reads too.
const LOOKS_A_QUESTION: u32 = 3;
/// The places of the progress and of the action among the words of a RAID's status.
const PROGRESS: usize = 6;
const ACTION: usize = 7;

#[derive(Default)]
pub(super) struct RaidWatch {
    /// What the images had read beyond what the volume was asked for, at the last look.
    own_sectors: Option<u64>,
    /// The looks in a row at which that had grown.
    busy_looks: u32,
    status: Question,
}

fn read_sectors(block: &Block) -> u64 {
    let field = || block.text("stat")?.split_whitespace().nth(2)?.parse().ok();
    field().unwrap_or(0)
}

/// Without the right to ask, the kernel's thread for it gives a resync away, though not its progress.
fn status_of(name: &str) -> Option<String> {
    let has_thread = || {
        let is_it = |name: String| name == "mdX_resync" || name == "mdX_reshape";
        children("/proc")
            .iter()
            .filter_map(|task| read_line(task.join("comm")))
            .any(is_it)
    };
    dmsetup("status", name).or_else(|| has_thread().then(|| "- ".repeat(ACTION) + "resync"))
}

impl RaidWatch {
    pub fn resync<'a>(
        &mut self,
        volume: &Block,
        images: impl Iterator<Item = &'a Block>,
    ) -> Option<Resync> {
        let of_images = images.map(read_sectors).reduce(u64::wrapping_add)?;
        let own = of_images.wrapping_sub(read_sectors(volume));
        let grown = own.wrapping_sub(self.own_sectors.replace(own)?) as i64;
        if grown < LEAST_OWN_SECTORS as i64 {
            self.busy_looks = 0;
            return None;
        }
        if self.busy_looks == 0 {
            self.status = Question::default();
        }
        let lines = self.status.lines();
        let resync = lines.iter().find_map(|words| match *words.get(ACTION)? {
            "idle" | "frozen" => None,
            action => Some(Resync {
                action: if action == "recover" {
                    "rebuild"
                } else {
                    action
                }
                .into(),
                progress: progress(words[PROGRESS]),
            }),
        });
        if self.busy_looks.is_multiple_of(LOOKS_A_QUESTION) {
            let name = volume.name();
            self.status.ask_by(move || status_of(&name));
        }
        self.busy_looks = self.busy_looks.wrapping_add(1);
        resync
    }
}
