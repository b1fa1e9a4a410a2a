//! How large a device's table is. All tables share a budget of kernel memory.

use blkheat_model::epoch::Grid;
use blkheat_model::units::Bytes;
use blkheat_probe::layout::{CONFIG_LINES, Line, common};

pub(super) const CONFIGS: usize = CONFIG_LINES as usize;
/// With more devices than this, each gets fewer slots for tenants, and larger extents where need be. Their reuse,
/// which takes megabytes for each, is not followed.
const MANY_DEVICES: usize = 64;

/// What each of a host's devices may take.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    lines: usize,
    tenant_slots: usize,
    /// Spare extents count for a device that grows, until the next tick replaces its table.
    least_spare_extents: usize,
    pub is_tight: bool,
}

impl Budget {
    pub fn among(devices: usize) -> Self {
        let share_of = |mebibytes: u64| {
            Bytes::MIB.times(mebibytes).0 as usize / devices.max(4) / size_of::<Line>()
        };
        match devices {
            ..=MANY_DEVICES => Self {
                lines: share_of(128),
                tenant_slots: 2048,
                least_spare_extents: 256,
                is_tight: false,
            },
            _ => Self {
                lines: share_of(48),
                tenant_slots: 256,
                least_spare_extents: 16,
                is_tight: true,
            },
        }
    }

    /// Each takes a slot for its reads and one for its writes.
    pub fn cgroups(self) -> usize {
        self.tenant_slots / 2
    }

    /// The default extent, or among many devices the smallest multiple of it whose table fits.
    pub fn extent_for(self, capacity: Bytes) -> Bytes {
        const FEWEST_EXTENTS: u64 = 128;
        let mut extent = Grid::default_extent(capacity);
        let extents = |extent: Bytes| capacity.0.div_ceil(extent.0);
        while self.is_tight
            && extents(extent) > FEWEST_EXTENTS
            && Shape::new(extents(extent) as usize, 1, self).lines() > self.lines
        {
            extent = extent.times(2);
        }
        extent
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
    pub extents: usize,
    /// How many lines of configuration are in use.
    pub cpus: usize,
    pub tenant_slots: usize,
    pub common_shards: usize,
    pub cell_shards: usize,
}

impl Shape {
    /// Shards keep CPUs from fighting over cache lines. They get what `budget` allows: one at least.
    pub fn new(extents: usize, cpus: usize, budget: Budget) -> Self {
        let extents = extents + (extents / 8).max(budget.least_spare_extents);
        let least = Self {
            extents,
            cpus: cpus.clamp(1, CONFIGS),
            tenant_slots: budget.tenant_slots,
            common_shards: 1,
            cell_shards: 1,
        };
        let most = least.cpus;
        let lines = budget.lines.saturating_sub(CONFIGS);
        let for_common = (lines / 2).min(lines.saturating_sub(2 * extents));
        let common_shards = (for_common / least.common_lines()).clamp(1, most);
        let cell_shards = (lines.saturating_sub(common_shards * least.common_lines())
            / (2 * extents))
            .clamp(1, most);
        Self { common_shards, cell_shards, ..least }
    }

    pub fn common_lines(self) -> usize {
        common::TENANTS as usize + self.tenant_slots
    }

    pub fn common_base(self, shard: usize) -> usize {
        CONFIGS + shard * self.common_lines()
    }

    pub fn cell_base(self, shard: usize) -> usize {
        self.common_base(self.common_shards) + shard * 2 * self.extents
    }

    pub fn lines(self) -> usize {
        self.cell_base(self.cell_shards)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(tebibytes: u64, devices: usize) -> Shape {
        let capacity = Bytes(tebibytes << 40);
        let budget = Budget::among(devices);
        Shape::new((capacity.0 / budget.extent_for(capacity).0) as usize, 256, budget)
    }

    #[test]
    fn memory_stays_sane_on_large_hosts() {
        let mebibytes =
            |tebibytes, devices| (shape(tebibytes, devices).lines() * 64 * devices) >> 20;
        assert!(mebibytes(1, 64) <= 128 && shape(1, 64).extents > 8192, "64 devices");
        assert!(mebibytes(1, 65) <= 48 && mebibytes(16, 500) <= 48, "more devices");
        assert!(mebibytes(100, 1) <= 32, "100 TiB");
        assert!(shape(1, 1).cell_shards >= 16);
    }
}
