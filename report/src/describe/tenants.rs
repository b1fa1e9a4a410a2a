//! Who uses a device, and who waits.

use blkheat_analysis::Analysis;
use blkheat_analysis::tenants::{Tenant, TenantTotals, leaders_first};
use blkheat_model::epoch::{Measure, Memory, Partial, TenantLoad};
use blkheat_model::series::Series;
use blkheat_model::text::{counted, grouped, latency, or_dash, percent};
use serde::Serialize;

use crate::host_facts::HostFacts;
use crate::sheet::{Sheet, cells, numbers, words};

#[derive(Serialize)]
pub struct Tenants {
    pub tenants: Vec<Tenant>,
    /// What cannot be known, and why.
    caveat: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    partial: Vec<Partial>,
}

impl Tenants {
    /// `memory` is that of the device's host.
    pub fn of(series: &Series, memory: Memory, host: &dyn HostFacts) -> Self {
        let mut totals = TenantTotals::default();
        totals.memory = memory;
        totals.push_series(series);
        let tenants = totals.outcome();
        let is_all_root =
            matches!(&tenants[..], [only] if only.cgroup.as_deref().is_none_or(|path| path == "/"));
        let caveat = if series.device.origin.is_trace() {
            let names_nobody = tenants.iter().all(|tenant| *tenant.name == *TenantLoad::UNKNOWN);
            Some(if names_nobody { "this trace does not say whose requests it holds" } else { "a trace names processes and not cgroups, and buffered writes are those of the kernel's threads" }.to_owned())
        } else if totals.coverage.lacks(Measure::Tenants) {
            Some("the device had requests, but the archive holds no tenants for them".to_owned())
        } else if host.has(&series.device) {
            host.tenant_caveat(&series.device)
        } else {
            is_all_root.then(|| "all requests are credited to the root, so that host may lack cgroup v2's io controller".to_owned())
        };
        Self {
            tenants,
            caveat,
            partial: totals.coverage.partial(&[Measure::Tenants]),
        }
    }
}

pub fn describe(sheet: &mut Sheet, Tenants { tenants, caveat, partial }: &Tenants, top: usize) {
    let time = |mean: Option<u64>| or_dash(mean, |mean| latency(mean as f64));
    let mut shown: Vec<_> = tenants.iter().collect();
    leaders_first(&mut shown, |tenant| tenant.measures());
    shown.truncate(top);
    let rows = shown.iter().map(|tenant| {
        let Tenant { name, reads, writes, read_bytes, write_bytes, .. } = tenant;
        cells![
            name,
            percent(tenant.request_share),
            percent(tenant.byte_share),
            percent(tenant.wait_share),
            grouped(*reads),
            grouped(*writes),
            read_bytes,
            write_bytes,
            time(tenant.mean_latency_ns),
            time(tenant.mean_queue_ns),
            super::files::mix(&tenant.purposes)
        ]
    });
    sheet.table(
        &[
            words("tenant"),
            numbers("requests"),
            numbers("bytes"),
            numbers("time"),
            numbers("reads"),
            numbers("writes"),
            numbers("read"),
            numbers("written"),
            numbers("device time"),
            numbers("queue time"),
            words("for"),
        ],
        rows,
    );
    let processes = shown
        .iter()
        .flat_map(|tenant| tenant.processes.iter().take(5).map(move |process| (tenant, process)));
    let rows = processes.map(|(tenant, process)| {
        cells![
            &tenant.name,
            &process.name,
            process.pid,
            grouped(process.reads),
            grouped(process.writes),
            process.read_bytes + process.write_bytes,
            or_dash(
                (process.estimated_device_ns > 0).then_some(process.estimated_device_ns as f64),
                latency
            )
        ]
    });
    sheet.table(
        &[
            words("tenant"),
            words("process"),
            numbers("pid"),
            numbers("reads"),
            numbers("writes"),
            numbers("bytes"),
            numbers("device time, estimated"),
        ],
        rows,
    );
    let rows = shown.iter().filter_map(|tenant| {
        Some(cells![&tenant.name, tenant.refault_bytes?, time(tenant.memory_stalled_ns)])
    });
    sheet.table(
        &[
            words("tenant"),
            numbers("refaults, on all devices"),
            numbers("waited for memory"),
        ],
        rows,
    );
    if tenants.len() > top {
        sheet.say(format!(
            "These are the {top} of {} that lead in requests, bytes or time.",
            counted(tenants.len() as u64, "tenant")
        ));
    }
    super::coverage::describe(sheet, partial, "");
    if let Some(caveat) = caveat {
        sheet.say(format!("Note: {caveat}."));
    } else if tenants.is_empty() {
        sheet.say("The device was idle.");
    }
}
