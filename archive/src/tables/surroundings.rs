//! The `stack` and `limits` tables: what a device is built from, and the `io.max` of its tenants.

use std::sync::Arc;

use blkheat_model::epoch::{Epoch, Member, TenantLimit};
use blkheat_model::limits::Limits;

use super::EpochRecord;
use crate::columnar::record;

record! {
    struct StackRow {
        layout: Arc<str>,
        member: Arc<str>,
        member_disk: Arc<str>,
    }
}

impl EpochRecord for StackRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        let stack = epoch.health.stack();
        stack.members.iter().map(|member| Self {
            layout: stack.layout.name().into(),
            member: member.name.clone(),
            member_disk: member.disk.clone(),
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let stack = epoch.health.stack.get_or_insert_default();
        stack.layout = self.layout.parse().unwrap_or_default();
        stack.members.push(Member { name: self.member, disk: self.member_disk });
    }
}

record! {
    /// A limit that is not set is null.
    struct LimitRow {
        tenant: Arc<str>,
        cgroup: Arc<str>,
        rbps: Option<u64>,
        wbps: Option<u64>,
        riops: Option<u64>,
        wiops: Option<u64>,
        accounted_us: u64,
        read_bytes: u64,
        write_bytes: u64,
        reads: u64,
        writes: u64,
        stalled_us: Option<u64>,
    }
}

impl EpochRecord for LimitRow {
    fn rows_of(epoch: &Epoch) -> impl Iterator<Item = Self> {
        epoch.health.limits().0.iter().map(|limit| {
            let [rbps, wbps, riops, wiops] =
                limit.limits.values().map(|value| (value != Limits::UNLIMITED).then_some(value));
            let [read_bytes, write_bytes, reads, writes] = limit.used;
            Self {
                tenant: limit.tenant.clone(),
                cgroup: limit.cgroup.clone(),
                rbps,
                wbps,
                riops,
                wiops,
                accounted_us: limit.span_us,
                read_bytes,
                write_bytes,
                reads,
                writes,
                stalled_us: limit.stalled_us,
            }
        })
    }

    fn restore(self, epoch: &mut Epoch) {
        let values = [self.rbps, self.wbps, self.riops, self.wiops];
        epoch.health.limits.get_or_insert_default().0.push(TenantLimit {
            tenant: self.tenant,
            cgroup: self.cgroup,
            limits: values.map(|value| value.unwrap_or(Limits::UNLIMITED)).into(),
            span_us: self.accounted_us,
            used: [self.read_bytes, self.write_bytes, self.reads, self.writes],
            stalled_us: self.stalled_us,
        });
    }
}
