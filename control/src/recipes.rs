//! The commands that set a fast disk up in each way, for a person to read and paste.

use blkheat_analysis::tiering::{Advice, Choice, Limits};
use blkheat_model::epoch::Device;
use blkheat_model::units::Bytes;
use serde::Serialize;

use blkheat_model::text::shell_word;

/// LVM refuses more chunks than this, unless it is told otherwise.
const MOST_CHUNKS: u64 = 1_000_000;

/// A volume and its fast disk, as LVM names them. What is not known is a word for the reader to replace.
pub struct Target {
    /// `group/volume`.
    pub volume: Option<String>,
    pub fast_disk: Option<String>,
}

impl Target {
    pub fn of(device: &Device) -> Self {
        let is_volume = device.identity.as_ref().is_some_and(|name| name.starts_with("LVM-"));
        Self {
            volume: volume_named(&device.name).filter(|_| is_volume),
            fast_disk: None,
        }
    }

    fn volume(&self) -> &str {
        self.volume.as_deref().unwrap_or("VG/LV")
    }

    pub fn fast_disk_word(&self) -> String {
        shell_word(self.fast_disk.as_deref().unwrap_or("FAST_PV"))
    }

    fn group_and_name(&self) -> (&str, &str) {
        self.volume().split_once('/').unwrap_or_default()
    }

    /// What makes the fast disk a part of the volume's group, unless it is one.
    pub fn preparation(&self) -> Option<String> {
        let group = shell_word(self.group_and_name().0);
        self.fast_disk
            .is_none()
            .then(|| format!("vgextend {group} {}", self.fast_disk_word()))
    }
}

/// The device mapper joins the group and the volume with a hyphen, and doubles those that they hold.
fn volume_named(mapped: &str) -> Option<String> {
    let name = mapped.replace("--", "\0").replace('-', "/").replace('\0', "-");
    (name.matches('/').count() == 1).then_some(name)
}

#[derive(Serialize)]
pub struct Recipes {
    pub autopilot_commands: Vec<String>,
    /// Empty where no cache was tried.
    pub cache_commands: Vec<String>,
}

impl Recipes {
    pub fn new(advice: &Advice, target: &Target, limits: &Limits) -> Self {
        let volume = shell_word(target.volume());
        let disk = target.fast_disk_word();
        let size = advice.way(Choice::Autopilot).map_or(advice.fast_capacity, |way| way.size_bytes);
        let usual = Limits::default();
        let mut autopilot =
            format!("blkheat autopilot {volume} --fast {disk} --fast-capacity {}", size.as_flag());
        if limits.every != usual.every {
            autopilot += &format!(" --every {}", limits.every);
        }
        if limits.daily_budget != usual.daily_budget {
            autopilot += &format!(" --budget {}", limits.daily_budget.as_flag());
        }
        if limits.most_segments != usual.most_segments {
            autopilot += &format!(" --max-segments {}", limits.most_segments);
        }
        let cache_commands = advice
            .way(Choice::Cache)
            .and_then(|way| Some(cache(way.size_bytes, way.chunk_bytes?, target)));
        Self {
            autopilot_commands: vec![autopilot + " --apply"],
            cache_commands: cache_commands.unwrap_or_default(),
        }
    }
}

fn cache(capacity: Bytes, chunk: Bytes, target: &Target) -> Vec<String> {
    let (group, name) = target.group_and_name();
    let cache = shell_word(&format!("{name}_fast"));
    let chunks = capacity.0 / chunk.0;
    let allowance = if chunks > MOST_CHUNKS {
        format!(" --config allocation/cache_pool_max_chunks={chunks}")
    } else {
        String::new()
    };
    vec![
        format!(
            "lvcreate --name {cache} --size {}m {} {}",
            capacity.0.div_ceil(Bytes::MIB.0),
            shell_word(group),
            target.fast_disk_word()
        ),
        format!(
            "lvconvert --type cache --cachevol {cache} --cachemode writeback --chunksize {}k{allowance} {}",
            chunk.0 >> 10,
            shell_word(target.volume())
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mapped_name_gives_the_volume_and_a_hidden_layer_gives_none() {
        assert_eq!(volume_named("vg-data").as_deref(), Some("vg/data"));
        assert_eq!(volume_named("ubuntu--vg-ubuntu--lv").as_deref(), Some("ubuntu-vg/ubuntu-lv"));
        assert_eq!([volume_named("vg-data-real"), volume_named("sda")], [None, None]);
    }
}
