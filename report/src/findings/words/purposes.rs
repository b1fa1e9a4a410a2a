//! The words for I/O that no program wanted for its own sake.

use blkheat_diagnosis::Estimate;
use blkheat_diagnosis::Evidence;
use blkheat_diagnosis::kinds::discards::{Discarding, is_fstrim};
use blkheat_diagnosis::kinds::metadata::MetadataWalk;
use blkheat_diagnosis::kinds::readahead::WastedReadahead;
use blkheat_diagnosis::kinds::swap::Swapping;
use blkheat_diagnosis::kinds::thrashing::Thrashing;
use blkheat_model::fix::Intervention;
use blkheat_model::text::{latency, percent, short};
use blkheat_model::units::Bytes;

use blkheat_diagnosis::Finding;

use super::Words;
use crate::findings::blame::{place, relief, what_they_do, who};
use crate::findings::phrases::load;
use crate::findings::waiting::how_much;

fn more_memory(evidence: &dyn Evidence, finding: &Finding) -> String {
    let tenant = finding.tenant.as_deref().unwrap_or_default();
    let Some(Intervention::RaiseMemoryLimit { limit, to_bytes }) =
        evidence.interventions(finding).pop()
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
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let mut text = format!(
            "Swap is {} of the work of {device}: {}.",
            percent(self.share),
            load(self.load)
        );
        text += &format!(" {} waits for its pages to come back.", who(finding));
        text
    }

    fn remedy(&self, finding: &Finding) -> String {
        format!("This is a shortage of memory, and not of disk. {}", more_memory(self, finding))
    }
}

impl Words for Thrashing {
    fn text(&self, finding: &Finding) -> String {
        let mut text = format!(
            "{} is short of memory, and waits for {} {}.{} {} of what it reads was in its page cache before, and had to be dropped.",
            who(finding),
            finding.device.label,
            how_much(self.threads),
            what_they_do(finding),
            percent(self.refault_share),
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

    fn remedy(&self, finding: &Finding) -> String {
        more_memory(self, finding) + " Do not cap its I/O: that makes it worse."
    }
}

impl Words for WastedReadahead {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let mut text = format!(
            "{} jumps about in {}, and the kernel reads ahead around each access. It reads {} a second for {} faults, and can have used at most {} of that.",
            who(finding),
            finding
                .culprits
                .first()
                .and_then(place)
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

    fn remedy(&self, _: &Finding) -> String {
        "Lower the readahead for good, such as with a udev rule, unless others stream from that disk. Or have the program read the file without mapping it.".into()
    }
}

impl Words for MetadataWalk {
    fn text(&self, finding: &Finding) -> String {
        format!(
            "{} walks over many files on {}.{}",
            who(finding),
            finding.device.label,
            what_they_do(finding)
        )
    }

    fn remedy(&self, finding: &Finding) -> String {
        if !finding.is_trouble() {
            return "Nobody else was seen to lose time. If it is too slow, leave folders with many files out of the walk.".into();
        }
        relief(finding) + " Or leave folders with many files out of the walk."
    }
}

impl Words for Discarding {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let mut text = format!(
            "Discards keep {device} busy: {} a second ({}), of which each takes {}.",
            short(self.per_second),
            Bytes(self.bytes_per_second as u64),
            latency(self.mean_ns)
        );
        if finding.culprits.first().is_some_and(|trimmer| !trimmer.actor.is_the_kernels()) {
            text += &format!(" They come from {}.", who(finding));
        }
        if let Some(mount) = self.discarding_mount() {
            text += &format!(
                " {mount} is mounted with the option discard, so whatever is deleted there is discarded at once."
            );
        }
        text
    }

    fn remedy(&self, finding: &Finding) -> String {
        if !finding.is_trouble() {
            "Nobody else was seen to wait for them. Nothing needs to be done."
        } else if is_fstrim(finding) {
            "Run fstrim at a quiet hour. The unit fstrim.timer sets its time."
        } else if self.discarding_mount().is_some() {
            "Put nodiscard in place of discard in /etc/fstab, and run fstrim at a quiet hour instead. XFS must be unmounted for that."
        } else {
            "Move that work to a quiet hour."
        }
        .into()
    }
}
