//! The commands that set a fast disk up in each way, for a person to read and paste.

use blkheat_analysis::tiering::{Advice, Limits};
use blkheat_model::units::Bytes;
use serde::Serialize;

use blkheat_model::text::shell_word;

/// LVM refuses more chunks than this, unless it is told otherwise.
const MOST_CHUNKS: u64 = 1_000_000;

/// A volume and its fast disk, as LVM names them.
pub struct Target {
    /// `group/volume`.
    pub volume: String,
    pub fast_disk: String,
}

impl Default for Target {
    /// Words for the reader to replace.
    fn default() -> Self {
        Self {
            volume: "VG/LV".to_owned(),
            fast_disk: "FAST_PV".to_owned(),
        }
    }
}

#[derive(Serialize)]
pub struct Recipes {
    pub autopilot_commands: Vec<String>,
    /// Empty where no cache was tried.
    pub cache_commands: Vec<String>,
}

impl Recipes {
    pub fn new(advice: &Advice, target: &Target, limits: &Limits) -> Self {
        let volume = shell_word(&target.volume);
        let disk = shell_word(&target.fast_disk);
        let usual = Limits::default();
        let mut autopilot = format!(
            "blkheat autopilot {volume} --fast {disk} --fast-capacity {}",
            advice.fast_capacity.as_flag()
        );
        if limits.every != usual.every {
            autopilot += &format!(" --every {}", limits.every);
        }
        if limits.daily_budget != usual.daily_budget {
            autopilot += &format!(" --budget {}", limits.daily_budget.as_flag());
        }
        if limits.most_segments != usual.most_segments {
            autopilot += &format!(" --max-segments {}", limits.most_segments);
        }
        let cache_commands =
            advice.chunk_bytes.map(|chunk| cache(advice.fast_capacity, chunk, target));
        Self {
            autopilot_commands: vec![autopilot + " --apply"],
            cache_commands: cache_commands.unwrap_or_default(),
        }
    }
}

fn cache(capacity: Bytes, chunk: Bytes, target: &Target) -> Vec<String> {
    let (group, name) = target.volume.split_once('/').unwrap_or_default();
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
            shell_word(&target.fast_disk)
        ),
        format!(
            "lvconvert --type cache --cachevol {cache} --cachemode writeback --chunksize {}k{allowance} {}",
            chunk.0 >> 10,
            shell_word(&target.volume)
        ),
    ]
}
