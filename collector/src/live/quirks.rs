//! The ways in which kernels differ without lacking anything. Each is told by the kernel's types.

use std::sync::OnceLock;

use super::btf::Btf;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Quirks {
    /// It still has a status for a busy zone, and numbers all later ones one higher.
    pub has_busy_zone_status: bool,
    /// It counts a disk as busy only around the moments at which requests start and end.
    pub undercounts_busy_time: bool,
}

static OF_THIS_KERNEL: OnceLock<Quirks> = OnceLock::new();

impl Quirks {
    /// Neither shows in a type of its own. So each goes by a field that came or went in the same release.
    fn of(has_field: impl Fn(&str) -> bool) -> Self {
        let of_later_statuses = ["blk_zone_wplug.bio_list", "block_device.__bd_flags"];
        Self {
            has_busy_zone_status: !of_later_statuses.into_iter().any(&has_field),
            undercounts_busy_time: has_field("request.rq_disk"),
        }
    }

    pub fn learn(btf: &Btf<'_>) {
        OF_THIS_KERNEL.get_or_init(|| Self::of(|path| btf.offset_of(path).is_some()));
    }

    pub fn here() -> Self {
        OF_THIS_KERNEL.get().copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_generation_of_kernels_is_told_by_its_fields() {
        let of = |fields: &[&str]| {
            let quirks = Quirks::of(|path| fields.contains(&path));
            (quirks.has_busy_zone_status, quirks.undercounts_busy_time)
        };
        assert_eq!(of(&["request.rq_disk"]), (true, true));
        assert_eq!(of(&[]), (true, false));
        assert_eq!(of(&["block_device.__bd_flags"]), (false, false));
    }
}
