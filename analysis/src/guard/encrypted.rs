//! Gives writes that went through dm-crypt back to their tenants.
//!
//! dm-crypt encrypts a write into a new request, which reaches the disk as the root cgroup's. At the mapping
//! it still has its tenant.

use blkheat_model::epoch::{ByDirection, Epoch, TenantFlow, TenantLoad};
use blkheat_model::sorted::merge_sorted;

fn scaled(flow: TenantFlow, share: f64) -> TenantFlow {
    let part = |count: u64| (count as f64 * share) as u64;
    TenantFlow {
        requests: part(flow.requests),
        bytes: part(flow.bytes),
        timed: part(flow.timed),
        latency_ns: part(flow.latency_ns),
        queued: part(flow.queued),
        queue_ns: part(flow.queue_ns),
    }
}

/// Shares the root's writes on a disk out among the tenants, by the bytes that each wrote to the `mappings` above it.
pub fn credit_encrypted_writes(disk: &mut Epoch, mappings: &[Epoch]) {
    let is_root = |tenant: &TenantLoad| tenant.cgroup.len() <= 1;
    let Some(root) = disk
        .tenants
        .iter_mut()
        .filter(|tenant| is_root(tenant))
        .max_by_key(|tenant| tenant.flows.write.bytes)
    else {
        return;
    };
    let unnamed = root.flows.write;
    let above = || mappings.iter().flat_map(|mapping| &mapping.tenants);
    // A mapping may lie on other disks too, and then only a part of its writes came here.
    let all = above()
        .map(|tenant| tenant.flows.write.bytes)
        .sum::<u64>()
        .max(unnamed.bytes)
        .max(1) as f64;
    let writers = || above().filter(|tenant| !is_root(tenant) && tenant.flows.write.bytes > 0);
    let share = |tenant: &TenantLoad| tenant.flows.write.bytes as f64 / all;
    root.flows.write = scaled(unnamed, 1.0 - writers().map(share).sum::<f64>());
    for tenant in writers() {
        let flows = ByDirection {
            read: TenantFlow::default(),
            write: scaled(unnamed, share(tenant)),
        };
        merge_sorted(
            &mut disk.tenants,
            vec![TenantLoad { flows, ..tenant.clone() }],
            TenantLoad::order,
            TenantLoad::add,
        );
    }
}
