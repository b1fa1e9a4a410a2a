//! Reads refaults, reclaim and memory pressure by tenant. It needs cgroup v2's memory controller, and no privilege.
//!
//! It reads `/proc/vmstat` once a second. Only while that shows a shortage does it read the files of the busiest tenants.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Memory, MemoryLimit, TenantMemory};
use rustc_hash::FxHashMap;

use crate::host::CgroupTree;
use crate::host::throttles::keyed_number;

/// Reading a cgroup's statistics makes the kernel add up those of all CPUs, so it is done for few.
const MOST_TENANTS: usize = 16;
/// Reclaim keeps a cgroup a little under its limit.
const AT_THE_LIMIT: f64 = 0.85;

/// The kernel's totals, in pages.
#[derive(Clone, Copy, Default, PartialEq)]
struct Paging {
    refaults: u64,
    reclaimed: u64,
    stalled_us: Option<u64>,
}

fn sum_of(table: &str, names: &[&str]) -> u64 {
    let lines = table.lines().filter_map(|line| line.split_once(' '));
    lines
        .filter(|(name, _)| names.contains(name))
        .filter_map(|(_, count)| count.parse::<u64>().ok())
        .sum()
}

impl Paging {
    fn of_the_host() -> Option<Self> {
        let table = std::fs::read_to_string("/proc/vmstat").ok()?;
        Some(Self {
            refaults: sum_of(&table, &["workingset_refault_file"]),
            reclaimed: sum_of(&table, &["pgsteal_anon", "pgsteal_file"]),
            stalled_us: None,
        })
    }

    fn of_cgroup(folder: &Path) -> Option<Self> {
        let table = std::fs::read_to_string(folder.join("memory.stat")).ok()?;
        let pressure = std::fs::read_to_string(folder.join("memory.pressure")).unwrap_or_default();
        Some(Self {
            refaults: sum_of(&table, &["workingset_refault_file"]),
            reclaimed: sum_of(&table, &["pgsteal"]),
            stalled_us: keyed_number(&pressure, "some", "total"),
        })
    }

    fn since(self, earlier: Self, tenant: Arc<str>) -> TenantMemory {
        let page = rustix::param::page_size() as u64;
        TenantMemory {
            tenant,
            refault_bytes: self.refaults.saturating_sub(earlier.refaults) * page,
            reclaimed_bytes: self.reclaimed.saturating_sub(earlier.reclaimed) * page,
            stalled_us: self
                .stalled_us
                .zip(earlier.stalled_us)
                .map(|(now, earlier)| now.saturating_sub(earlier)),
            limit: None,
        }
    }
}

/// The nearest limit that is reached, from this cgroup upwards.
fn reached_limit(tree: &CgroupTree, cgroup: &str) -> Option<MemoryLimit> {
    for path in Path::new(cgroup).ancestors().filter_map(Path::to_str) {
        let folder = tree.folder_of(path);
        let number =
            |file| std::fs::read_to_string(folder.join(file)).ok()?.trim().parse::<u64>().ok();
        let limits = ["memory.max", "memory.high"]
            .into_iter()
            .filter_map(|file| Some((number(file)?, file)));
        if let Some((bytes, file)) = limits.min()
            && number("memory.current")? as f64 >= AT_THE_LIMIT * bytes as f64
        {
            let swapped_bytes = number("memory.swap.current").unwrap_or(0);
            return Some(MemoryLimit {
                cgroup: path.into(),
                file: file.into(),
                bytes,
                swapped_bytes,
            });
        }
    }
    None
}

struct BusyTenant {
    name: Arc<str>,
    cgroup: Arc<str>,
    bytes: u64,
}

pub(super) struct MemorySampler {
    host: Option<Paging>,
    /// By cgroup. While the host's totals stand still so do these, however old they are.
    cgroups: FxHashMap<Arc<str>, Paging>,
    busiest: Vec<BusyTenant>,
}

impl MemorySampler {
    pub fn start() -> Self {
        Self {
            host: Paging::of_the_host(),
            cgroups: FxHashMap::default(),
            busiest: Vec::new(),
        }
    }

    pub fn note_readers(&mut self, ticks: &[Epoch]) {
        let mut by_cgroup = BTreeMap::new();
        for tenant in ticks
            .iter()
            .flat_map(|tick| &tick.tenants)
            .filter(|tenant| tenant.cgroup.len() > 1)
        {
            let busy = by_cgroup.entry(&tenant.cgroup).or_insert_with(|| BusyTenant {
                name: tenant.name.clone(),
                cgroup: tenant.cgroup.clone(),
                bytes: 0,
            });
            busy.bytes += tenant.both().bytes;
        }
        self.busiest = by_cgroup.into_values().collect();
        self.busiest.sort_by_key(|tenant| std::cmp::Reverse(tenant.bytes));
        self.busiest.truncate(MOST_TENANTS);
    }

    fn of_tenants(&mut self, tree: &CgroupTree) -> Vec<TenantMemory> {
        let earlier = std::mem::take(&mut self.cgroups);
        let mut rows = Vec::new();
        for tenant in &self.busiest {
            let Some(now) = Paging::of_cgroup(&tree.folder_of(&tenant.cgroup)) else {
                continue;
            };
            self.cgroups.insert(tenant.cgroup.clone(), now);
            if let Some(&earlier) = earlier.get(&tenant.cgroup)
                && earlier != now
            {
                rows.push(TenantMemory {
                    limit: reached_limit(tree, &tenant.cgroup),
                    ..now.since(earlier, tenant.name.clone())
                });
            }
        }
        rows
    }

    pub fn take(&mut self, tree: Option<&CgroupTree>) -> Option<Memory> {
        let now = Paging::of_the_host()?;
        let earlier = self.host.replace(now)?;
        let mut rows = match tree {
            Some(tree) if tree.unified && now != earlier => self.of_tenants(tree),
            _ => Vec::new(),
        };
        let mut rest = now.since(earlier, "/".into());
        for row in &rows {
            rest.refault_bytes = rest.refault_bytes.saturating_sub(row.refault_bytes);
            rest.reclaimed_bytes = rest.reclaimed_bytes.saturating_sub(row.reclaimed_bytes);
        }
        rows.push(rest);
        rows.sort_by(|left, right| left.tenant.cmp(&right.tenant));
        Some(Memory(rows))
    }
}
