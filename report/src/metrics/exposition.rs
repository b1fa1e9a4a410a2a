//! The metrics of load and latency, and the page that holds all metrics.

use blkheat_model::epoch::{Direction, Events, Flow, Stage, TenantFlow};

use super::page::{Page, Reading};
use super::{TenantTotals, Totals};

const FLOWS: [Reading<Flow>; 3] = [
    ("requests_total", "Completed reads and writes.", |flow| flow.requests as f64),
    ("bytes_total", "Bytes read and written.", |flow| flow.bytes as f64),
    (
        "untimed_requests_total",
        "Requests that were counted without a latency.",
        |flow| flow.untimed() as f64,
    ),
];
const EVENTS: [Reading<Events>; 4] = [
    ("flushes_total", "Cache flushes.", |events| events.flushes as f64),
    ("discards_total", "Discards.", |events| events.discards as f64),
    ("errors_total", "Requests that failed.", |events| events.errors as f64),
    (
        "lost_requests_total",
        "At most so many requests could not be counted.",
        |events| events.lost as f64,
    ),
];
const TENANTS: [Reading<TenantFlow>; 4] = [
    ("tenant_requests_total", "Requests by tenant.", |flow| flow.requests as f64),
    ("tenant_bytes_total", "Bytes by tenant.", |flow| flow.bytes as f64),
    ("tenant_device_seconds_total", "Summed device time by tenant.", |flow| {
        flow.latency_ns as f64 / 1e9
    }),
    ("tenant_queue_seconds_total", "Summed queue time by tenant.", |flow| {
        flow.queue_ns as f64 / 1e9
    }),
];

pub(super) fn text(totals: &Totals) -> String {
    let mut page = Page { text: String::new(), node: totals.node.clone() };
    let devices =
        || totals.devices.iter().map(|(name, device)| (vec![("device", &**name)], device));
    let directions = || {
        devices().flat_map(|(labels, device)| {
            Direction::BOTH.map(|op| ([&labels[..], &[("op", op.name())]].concat(), device, op))
        })
    };
    for (name, help, read) in FLOWS {
        page.all(
            name,
            help,
            directions().map(|(labels, device, op)| (labels, read(&device.flows[op]))),
        );
    }
    for (name, help, read) in EVENTS {
        page.all(name, help, devices().map(|(labels, device)| (labels, read(&device.events))));
    }
    for (stage, help) in [
        (Stage::Device, "Time from issue to completion."),
        (Stage::Queue, "Time in the queue before issue."),
    ] {
        let name = format!("{}_time_seconds", stage.name());
        page.family(&name, "histogram", help);
        for (labels, device, op) in directions() {
            let sum_ns = match stage {
                Stage::Device => device.flows[op].latency_ns,
                Stage::Queue => device.queue_ns[op],
            };
            page.histogram(&name, &labels, device.latencies.get(stage, op), sum_ns);
        }
    }
    for (name, help, read) in TENANTS {
        let tenants = directions().flat_map(|(labels, device, op)| {
            device.tenants.iter().map(move |(tenant, TenantTotals { flows, .. })| {
                ([&labels[..], &[("tenant", &**tenant)]].concat(), read(&flows[op]))
            })
        });
        page.all(name, help, tenants);
    }
    super::health::add(&mut page, totals);
    totals.findings.write(&mut page);
    totals.waits.write(&mut page);
    let version = vec![("version", env!("CARGO_PKG_VERSION"))];
    page.all("build_info", "1, with the version of blkheat.", [(version, 1.0)].into_iter());
    let skews = devices().filter_map(|(labels, device)| Some((labels, device.skew?)));
    page.all(
        "skew_ratio",
        "Share of the last epoch's requests in the hottest 1% of capacity.",
        skews,
    );
    let areas = devices().filter_map(|(labels, device)| {
        Some((labels, device.spikes.as_ref()?.finder.open_count() as f64))
    });
    page.all("open_areas", "Open spike areas at the automatic threshold.", areas);
    page.all(
        "archive_writable",
        "1 while epochs can be written.",
        totals
            .recording
            .iter()
            .map(|state| (Vec::new(), u8::from(state.problem.is_none()).into())),
    );
    page.all(
        "archive_dropped_epochs_total",
        "Epochs that were given up unwritten.",
        totals.recording.iter().map(|state| (Vec::new(), state.dropped_epochs as f64)),
    );
    page.text
}
