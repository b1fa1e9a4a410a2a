//! The words for I/O that no program wanted for its own sake.

use blkheat_analysis::why::Estimate;
use blkheat_analysis::why::kinds::discards::Discarding;
use blkheat_analysis::why::kinds::metadata::MetadataWalk;
use blkheat_analysis::why::kinds::readahead::WastedReadahead;
use blkheat_analysis::why::kinds::swap::Swapping;
use blkheat_analysis::why::kinds::thrashing::Thrashing;
use blkheat_model::epoch::{MemoryLimit, Mounted};
use blkheat_model::text::{latency, percent, shell_word, short};
use blkheat_model::units::Bytes;

use super::Words;
use crate::findings::blame::{name_of, relief, who_suffers};
use crate::findings::phrases::{cgroup_setting, file_names, load};
use crate::findings::waiting::how_much;

fn more_memory(limit: Option<&MemoryLimit>, more: Option<Bytes>) -> String {
    let Some(limit) = limit else {
        return "Give the host more memory, or have other programs use less: `ps -eo rss,comm --sort -rss | head` lists the largest.".into();
    };
    let more = more.map_or(0, |more| more.0);
    let raised = limit.bytes.saturating_add(if more > 0 { more } else { limit.bytes });
    let setting = if &*limit.file == "memory.high" {
        "MemoryHigh"
    } else {
        "MemoryMax"
    };
    format!(
        "If the host has the room, {} raises the limit. In a systemd unit that is {setting}=, and in a container its memory limit.",
        cgroup_setting(&limit.cgroup, &limit.file, &format!("{}M", raised.div_ceil(Bytes::MIB.0)))
    )
}

impl Words for Swapping {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "Swap is {} of the work of {device}: {}.",
            percent(self.share),
            load(self.load)
        );
        if let Some(tenant) = self.tenant.as_deref().filter(|&tenant| tenant != "/") {
            text += &format!(" The tenant that pages is {tenant}.");
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        // What is in swap now is the least that it lacks.
        let more = self.limit.as_ref().map(|limit| Bytes(limit.swapped_bytes.saturating_mul(2)));
        format!(
            "This is a shortage of memory, and not of disk. {}",
            more_memory(self.limit.as_ref(), more)
        )
    }
}

impl Words for Thrashing {
    fn text(&self, device: &str) -> String {
        let files = match &self.culprit.files[..] {
            [] => String::new(),
            files => format!(", most from {}", file_names(files)),
        };
        let mut text = format!(
            "{} is short of memory. It reads {} a second on {device}{files}, and {} of that was in its page cache before and had to be dropped. It waits for that {}.",
            name_of(&self.culprit.party),
            Bytes(self.culprit.party.loads.read.bytes as u64),
            percent(self.refault_share),
            how_much(self.threads)
        );
        text += &match &self.limit {
            Some(limit) => format!(
                " It is at the limit of {} in {} of {}.",
                Bytes(limit.bytes),
                limit.file,
                limit.cgroup
            ),
            None => {
                " No limit of a cgroup was found to hold it, so the host as a whole seems short."
                    .into()
            }
        };
        if let Some(need) = self.need {
            let source = match need.estimate {
                Estimate::Curve => "how soon it reads the same blocks again",
                Estimate::Spread => "how far its reads have spread so far",
            };
            text += &format!(" Going by {source}, about {} more would end it.", need.more);
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        more_memory(self.limit.as_ref(), self.need.map(|need| need.more))
            + " Do not cap its I/O: that makes it worse."
    }
}

impl Words for WastedReadahead {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "{} jumps about in {}, and the kernel reads ahead around each access. It reads {} a second for {} faults, and can have used at most {} of that.",
            self.program.label(),
            self.path
                .as_ref()
                .map_or("a mapped file".into(), |path| format!("the mapped file {path}")),
            Bytes(self.read_bytes as u64),
            short(self.major_faults),
            Bytes(self.used_at_most as u64)
        );
        if let Some(window) = self.setup.readahead_bytes {
            text += &format!(" The readahead of {device} is {}.", Bytes(window));
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        let setting = match &self.setup.mounted {
            Some(Mounted { filesystem, point: Some(point), .. }) if &**filesystem == "btrfs" => {
                format!("/sys/fs/btrfs/$(findmnt -no UUID {})/bdi/read_ahead_kb", shell_word(point))
            }
            _ => shell_word(&format!("/sys/block/{}/queue/read_ahead_kb", self.setup.disk)),
        };
        format!(
            "`echo 16 > {setting}` ends it once {} opens the file again, but slows down whoever streams from that disk. The program's own cure is madvise(MADV_RANDOM).",
            self.program.process
        )
    }
}

impl Words for MetadataWalk {
    fn text(&self, device: &str) -> String {
        let place = self.folder.as_ref().map(|folder| format!(", and is at {}", folder.label()));
        format!(
            "On {device}, {} walks over many files{}. Reading their folders and inodes takes {}: about {} of the device's time.{}",
            name_of(&self.walker.party),
            place.unwrap_or_default(),
            load(self.load),
            percent(self.share),
            who_suffers(&self.sufferers)
        )
    }

    fn remedy(&self, device: &str) -> String {
        if self.sufferers.is_empty() {
            return "Nobody else was seen to wait for it. If it is too slow, leave folders with many files out of the walk.".into();
        }
        relief(&self.walker, device) + " For good, leave folders with many files out of the walk."
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}

fn discarding_mount(evidence: &Discarding) -> Option<&str> {
    let mounted = evidence.setup.as_ref()?.mounted.as_ref()?;
    if mounted.discards {
        mounted.point.as_deref()
    } else {
        None
    }
}

impl Words for Discarding {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "Discards keep {device} busy: {} a second ({}), of which each takes {}.",
            short(self.per_second),
            Bytes(self.bytes_per_second as u64),
            latency(self.mean_ns)
        );
        if let Some(trimmer) = &self.trimmer {
            text += &format!(" They come from {}.", trimmer.label());
        }
        if let Some(mount) = discarding_mount(self) {
            text += &format!(
                " {mount} is mounted with the option discard, so whatever is deleted there is discarded at once."
            );
        }
        text + &who_suffers(&self.sufferers)
    }

    fn remedy(&self, _: &str) -> String {
        let is_fstrim = self.trimmer.as_ref().is_some_and(|trimmer| &*trimmer.process == "fstrim");
        match (discarding_mount(self), &self.setup) {
            _ if self.sufferers.is_empty() => "Nobody else was seen to wait for them. Nothing needs to be done.".into(),
            _ if is_fstrim => "`pkill -x fstrim` ends it after the range that it is at, and loses nothing. Run it at a quiet hour: `systemctl edit fstrim.timer` sets that.".into(),
            (Some(mount), _) => format!("`mount -o remount,nodiscard {}` ends it. Take the option out of /etc/fstab, and run fstrim at a quiet hour instead.", shell_word(mount)),
            (None, Some(setup)) => format!("Move that work to a quiet hour. After `echo 1048576 > {}`, others wait for smaller discards.", shell_word(&format!("/sys/block/{}/queue/discard_max_bytes", setup.disk))),
            (None, None) => "Move that work to a quiet hour.".into(),
        }
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}
