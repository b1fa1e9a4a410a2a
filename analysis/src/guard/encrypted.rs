//! Gives writes that went through dm-crypt back to their tenants.
//!
//! dm-crypt encrypts a write into a new request, which on some kernels reaches the disk as the root
//! cgroup's. At the mapping it always has its tenant.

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

/// Shares the root's writes on a disk out among the tenants, by the bytes that each wrote to the `mappings` above
/// it and that the disk does not show as its own.
pub fn credit_encrypted_writes(disk: &mut Epoch, mappings: &[Epoch]) {
    let is_root = |tenant: &TenantLoad| tenant.cgroup.len() <= 1;
    let mut above = Vec::new();
    for mapping in mappings {
        merge_sorted(&mut above, mapping.tenants.clone(), TenantLoad::order, TenantLoad::add);
    }
    let shown = |tenant: &TenantLoad| {
        disk.tenants
            .iter()
            .find(|own| own.order(tenant).is_eq() && !is_root(own))
            .map_or(0, |own| own.flows.write.bytes)
    };
    let missing: Vec<u64> = above
        .iter()
        .map(|tenant| tenant.flows.write.bytes.saturating_sub(shown(tenant)))
        .collect();
    let Some(root) = disk
        .tenants
        .iter_mut()
        .filter(|tenant| is_root(tenant))
        .max_by_key(|tenant| tenant.flows.write.bytes)
    else {
        return;
    };
    let unnamed = root.flows.write;
    // A mapping may lie on other disks too, and then only a part of its writes came here.
    let all = missing.iter().sum::<u64>().max(unnamed.bytes).max(1) as f64;
    let writers: Vec<_> = above
        .into_iter()
        .zip(missing)
        .filter(|(tenant, bytes)| !is_root(tenant) && *bytes > 0)
        .collect();
    root.flows.write =
        scaled(unnamed, 1.0 - writers.iter().map(|(_, bytes)| *bytes as f64 / all).sum::<f64>());
    let credit = |(tenant, bytes): (TenantLoad, u64)| {
        let flows = ByDirection {
            read: TenantFlow::default(),
            write: scaled(unnamed, bytes as f64 / all),
        };
        TenantLoad { flows, ..tenant }
    };
    merge_sorted(
        &mut disk.tenants,
        writers.into_iter().map(credit).collect(),
        TenantLoad::order,
        TenantLoad::add,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(tenants: &[(&str, u64)]) -> Epoch {
        let load = |&(name, bytes): &(&str, u64)| {
            let write = TenantFlow { requests: bytes, bytes, ..TenantFlow::default() };
            TenantLoad {
                name: name.into(),
                cgroup: name.into(),
                flows: ByDirection { write, ..Default::default() },
            }
        };
        Epoch {
            tenants: tenants.iter().map(load).collect(),
            ..blkheat_model::testing::epoch(0, &[])
        }
    }

    #[test]
    fn each_gets_its_writes_whether_or_not_the_kernel_kept_its_cgroup() {
        let right = written(&[("/", 128), ("/a", 256), ("/b", 128)]);
        for mut disk in [written(&[("/", 512)]), right.clone()] {
            credit_encrypted_writes(&mut disk, &[written(&[("/a", 256), ("/b", 128)])]);
            assert_eq!(disk.tenants, right.tenants);
        }
    }
}
