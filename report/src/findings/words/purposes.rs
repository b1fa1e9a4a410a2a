//! The words for I/O that no program wanted for its own sake.

use blkheat_analysis::why::Estimate;
use blkheat_analysis::why::kinds::discards::Discarding;
use blkheat_analysis::why::kinds::metadata::MetadataWalk;
use blkheat_analysis::why::kinds::readahead::WastedReadahead;
use blkheat_analysis::why::kinds::swap::Swapping;
use blkheat_analysis::why::kinds::thrashing::Thrashing;
use blkheat_model::finding::Evidence;
use blkheat_model::fix::Intervention;
use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::Bytes;

use super::Words;
use crate::findings::blame::{name_of, relief, who_suffers};
use crate::findings::phrases::{file_names, load};
use crate::findings::waiting::how_much;

fn more_memory(evidence: &dyn Evidence, tenant: &str) -> String {
    let Some(Intervention::RaiseMemoryLimit { limit, to_bytes }) = evidence.interventions().pop()
    else {
        return "Give the host more memory, or have other programs use less: `ps -eo rss,comm --sort -rss | head` lists the largest.".into();
    };
    let setting = if tenant.starts_with("pod ") {
        "resources.limits.memory in the pod's spec"
    } else if tenant.starts_with("container ") {
        "the container's memory option"
    } else if &*limit.file == "memory.high" {
        "MemoryHigh= in its unit"
    } else {
        "MemoryMax= in its unit"
    };
    format!(
        "If the host has the room, raise its limit to {} for good, with {setting}.",
        Bytes(to_bytes)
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
        format!(
            "This is a shortage of memory, and not of disk. {}",
            more_memory(self, self.tenant.as_deref().unwrap_or_default())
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
        more_memory(self, &self.culprit.party.tenant) + " Do not cap its I/O: that makes it worse."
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
        if let Some(window) = self.readahead_bytes() {
            text += &format!(" The readahead of {device} is {}.", Bytes(window));
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        "Lower the readahead for good, such as with a udev rule, unless others stream from that disk. Or have the program read the file without mapping it.".into()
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

    fn remedy(&self, _: &str) -> String {
        if self.sufferers.is_empty() {
            return "Nobody else was seen to wait for it. If it is too slow, leave folders with many files out of the walk.".into();
        }
        relief(&self.walker) + " Or leave folders with many files out of the walk."
    }

    fn is_about_a_load(&self) -> bool {
        true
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
        if let Some(mount) = self.discarding_mount() {
            text += &format!(
                " {mount} is mounted with the option discard, so whatever is deleted there is discarded at once."
            );
        }
        text + &who_suffers(&self.sufferers)
    }

    fn remedy(&self, _: &str) -> String {
        if self.sufferers.is_empty() {
"Nobody else was seen to wait for them. Nothing needs to be done."
} else if self.is_fstrim() {
"Run fstrim at a quiet hour. The unit fstrim.timer sets its time."
} else if self.discarding_mount().is_some() {
"Put nodiscard in place of discard in /etc/fstab, and run fstrim at a quiet hour instead. XFS must be unmounted for that."
} else {
"Move that work to a quiet hour."
}.into()
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}
