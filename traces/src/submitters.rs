//! The processes that a trace names, as tenants. A process's name stands in for its cgroup.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{Cell, Epoch, Lead, ProcessLoad, Request, TenantFlow, TenantLoad};
use blkheat_model::sorted::sum_neighbours;
use blkheat_model::text::{from_bytes, unescape_bytes};

/// The kernel keeps fifteen bytes of a name.
pub(crate) const NAME_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Submitter {
    name: [u8; NAME_BYTES],
    pub pid: u32,
}

impl Submitter {
    pub fn new(name: &[u8], pid: u32) -> Self {
        let name = name.trim_ascii();
        Self {
            name: std::array::from_fn(|position| name.get(position).copied().unwrap_or(0)),
            pid,
        }
    }

    /// From a line of text, in which bytes that are no UTF-8 have been escaped.
    pub fn named(name: &str, pid: u32) -> Self {
        if name.contains("\\x") {
            Self::new(&unescape_bytes(name, "\\x", 2, 16), pid)
        } else {
            Self::new(name.as_bytes(), pid)
        }
    }

    fn name(&self) -> Arc<str> {
        let name = self.name.split(|&byte| byte == 0).next().unwrap_or_default();
        match (name, self.pid) {
            (b"" | b"?" | b"<...>", 0) => TenantLoad::UNKNOWN.into(),
            (b"" | b"?" | b"<...>", pid) => format!("pid {pid}").into(),
            _ => from_bytes(name).into(),
        }
    }
}

fn flow_of(request: &Request) -> TenantFlow {
    TenantFlow {
        requests: 1,
        bytes: request.bytes.into(),
        timed: request.latency_ns.is_some().into(),
        latency_ns: request.latency_ns.unwrap_or(0),
        queued: request.queue_ns.is_some().into(),
        queue_ns: request.queue_ns.unwrap_or(0),
    }
}

/// Gives an idle epoch the tenants and processes of some requests, and each of their extents its leading tenant.
pub(crate) fn credit(epoch: &mut Epoch, requests: &mut [(&Request, &Submitter)]) {
    requests.sort_unstable_by_key(|(request, submitter)| (*submitter, request.offset));
    let mut leads = BTreeMap::<_, Option<Lead>>::new();
    for own in requests.chunk_by(|left, right| left.1 == right.1) {
        let name = own[0].1.name();
        let mut tenant = TenantLoad { name: name.clone(), ..TenantLoad::default() };
        let mut process = ProcessLoad {
            tenant: name.clone(),
            name: name.clone(),
            pid: own[0].1.pid.into(),
            ..ProcessLoad::default()
        };
        for (request, _) in own {
            tenant.flows[request.direction].add(&flow_of(request));
            process.requests[request.direction] += 1;
            process.bytes[request.direction] += u64::from(request.bytes);
        }
        let extent_of = |(request, _): &(&Request, _)| epoch.grid.extent_at(request.offset);
        for in_extent in own.chunk_by(|left, right| extent_of(left) == extent_of(right)) {
            let votes = Lead {
                tenant: name.clone(),
                requests: in_extent.len() as u64,
            };
            Lead::merge(leads.entry(extent_of(&in_extent[0])).or_default(), &Some(votes));
        }
        epoch.tenants.push(tenant);
        epoch.processes.extend((process.pid != 0).then_some(process));
    }
    epoch.tenants.sort_by(TenantLoad::order);
    sum_neighbours(&mut epoch.tenants, |left, right| left.order(right).is_eq(), TenantLoad::add);
    epoch.processes.sort_by(ProcessLoad::order);
    sum_neighbours(&mut epoch.processes, |left, right| left.order(right).is_eq(), ProcessLoad::add);
    epoch.cells = leads
        .into_iter()
        .map(|(extent, lead)| Cell { lead, ..Cell::new(extent) })
        .collect();
}
