//! Counts reads and writes by tenant and purpose. It costs a few additions for each examined request, and a look-up when the tenant changes.

use blkheat_model::epoch::{ByDirection, FileFlow, Purpose, PurposeLoad, Purposes};
use rustc_hash::FxHashMap;

use super::account::Account;
use super::sampler::{Completion, Look, Sampler};
use crate::host::Block;
use crate::live::purpose::purpose_of;
use crate::live::weighing::{direction_of, weighed};

struct CgroupFlows {
    cgroup: u32,
    by_purpose: [ByDirection<FileFlow>; Purpose::ALL.len()],
}

#[derive(Default)]
pub(super) struct PurposeSampler {
    cgroups: Vec<CgroupFlows>,
    positions: FxHashMap<u32, usize>,
    /// The position of the latest request's cgroup.
    latest: usize,
}

impl Sampler for PurposeSampler {
    type Measure = Purposes;

    fn start(_: &Block) -> Self {
        Self::default()
    }

    #[inline]
    fn count(&mut self, request: &mut Completion<'_>) {
        let access = request.access;
        if !access.operation.moves_data() {
            return;
        }
        let cgroup = access.transfer.cgroup as u32;
        if self.cgroups.get(self.latest).is_none_or(|latest| latest.cgroup != cgroup) {
            self.latest = *self.positions.entry(cgroup).or_insert_with(|| {
                self.cgroups.push(CgroupFlows { cgroup, by_purpose: Default::default() });
                self.cgroups.len() - 1
            });
        }
        let flows = &mut self.cgroups[self.latest].by_purpose[purpose_of(access) as usize];
        flows[direction_of(access)].add(&weighed(access));
    }

    fn take(&mut self, look: &mut Look<'_>, _: &Account) -> Option<Purposes> {
        self.positions.clear();
        let mut loads = Vec::new();
        for CgroupFlows { cgroup, by_purpose } in self.cgroups.drain(..) {
            let tenant = &look.tenants.of(cgroup).name;
            for (purpose, flows) in Purpose::ALL.into_iter().zip(by_purpose) {
                if flows != ByDirection::default() {
                    loads.push(PurposeLoad { tenant: tenant.clone(), purpose, flows });
                }
            }
        }
        (!loads.is_empty()).then(|| Purposes::of(loads))
    }
}
