//! How each tenant spent the guard's last interval: waiting for storage, or on and for a CPU.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_analysis::guard::Occupation;
use blkheat_collector::host::CgroupTree;
use blkheat_model::epoch::{Epoch, HostEpoch, Reason};

#[derive(Default)]
pub(crate) struct Occupations {
    /// By tenant, as shares of the interval.
    waiting: BTreeMap<Arc<str>, f64>,
    /// By cgroup, since it was made.
    cpu_microseconds: BTreeMap<Arc<str>, u64>,
}

/// The time in which a cgroup ran, and that in which it could have. A kernel without pressure figures gives the first.
fn cpu_microseconds(tree: &CgroupTree, cgroup: &str) -> Option<u64> {
    let number_after = |file: &str, label: &str| {
        let text = std::fs::read_to_string(tree.folder_of(cgroup).join(file)).ok()?;
        text.split_once(label)?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let queued = number_after("cpu.pressure", "total=").unwrap_or(0);
    Some(number_after("cpu.stat", "usage_usec")?.saturating_add(queued))
}

impl Occupations {
    /// A wait for a journal or a cap is left out, since a lower cap on a neighbour would not shorten it.
    pub fn note_waits(&mut self, host: &HostEpoch, is_elsewhere: impl Fn(&str) -> bool) {
        self.waiting.clear();
        for wait in host.measures.waits.iter().flat_map(|waits| &waits.rows.0) {
            let is_for_the_disk = (wait.reason.is_for_data() || wait.reason == Reason::Sync)
                && !wait.target.device.as_deref().is_some_and(&is_elsewhere);
            if is_for_the_disk {
                *self.waiting.entry(wait.program.tenant.clone()).or_default() +=
                    host.observed.rate(wait.wait_ns) / 1e9;
            }
        }
    }

    /// By cgroup.
    pub fn of(
        &mut self,
        interval: &Epoch,
        tree: Option<&CgroupTree>,
    ) -> BTreeMap<Arc<str>, Occupation> {
        let before = std::mem::take(&mut self.cpu_microseconds);
        let mut all = BTreeMap::new();
        for tenant in &interval.tenants {
            let now = tree.and_then(|tree| cpu_microseconds(tree, &tenant.cgroup));
            self.cpu_microseconds.extend(now.map(|now| (tenant.cgroup.clone(), now)));
            let spent =
                now.zip(before.get(&tenant.cgroup)).map(|(now, then)| now.saturating_sub(*then));
            let occupation = Occupation {
                waiting: self.waiting.get(&tenant.name).copied().unwrap_or(0.0),
                with_cpu: interval.observed.rate(spent.unwrap_or(0)) / 1e6,
            };
            all.insert(tenant.cgroup.clone(), occupation);
        }
        all
    }
}
