//! Prometheus's text format. The client crates keep their own counts; ours come from the kernel ready made.

use blkheat_model::epoch::{Direction, Events, Flow, Histogram, Stage, TenantFlow};

use super::{TenantTotals, Totals};

/// Bounds are powers of two of nanoseconds, from 16 µs to 17 s, where the probe's buckets also end.
const BOUNDS: std::ops::RangeInclusive<u32> = 14..=34;

pub(super) type Labels<'a> = Vec<(&'a str, &'a str)>;

#[derive(Default)]
pub(super) struct Page(String);

impl Page {
    pub fn family(&mut self, name: &str, kind: &str, help: &str) {
        self.0 += &format!("# HELP blkheat_{name} {help}\n# TYPE blkheat_{name} {kind}\n");
    }

    fn sample(&mut self, name: &str, labels: &Labels<'_>, value: f64) {
        let escape =
            |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels: Vec<_> =
            labels.iter().map(|(key, text)| format!("{key}=\"{}\"", escape(text))).collect();
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!("{{{}}}", labels.join(","))
        };
        self.0 += &format!("blkheat_{name}{labels} {value}\n");
    }

    /// A name that ends in `_total` is a counter, and any other a gauge.
    pub fn all<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Iterator<Item = (Labels<'a>, f64)>,
    ) {
        self.family(
            name,
            if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            },
            help,
        );
        for (labels, value) in samples {
            self.sample(name, &labels, value);
        }
    }
}

pub(super) type Reading<T> = (&'static str, &'static str, fn(&T) -> f64);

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
    let mut page = Page::default();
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
    page.0
}

impl Page {
    pub fn histogram(&mut self, name: &str, labels: &Labels<'_>, times: &Histogram, sum_ns: u64) {
        let up_to = |bound: u64| {
            times
                .buckets()
                .filter(|(range, _)| range.end <= bound)
                .map(|(_, count)| count)
                .sum::<u64>() as f64
        };
        let bounds = BOUNDS
            .map(|power| (1 << power, ((1u64 << power) as f64 / 1e9).to_string()))
            .chain([(u64::MAX, "+Inf".to_owned())]);
        for (bound, text) in bounds {
            self.sample(
                &format!("{name}_bucket"),
                &[&labels[..], &[("le", &*text)]].concat(),
                up_to(bound),
            );
        }
        self.sample(&format!("{name}_sum"), labels, sum_ns as f64 / 1e9);
        self.sample(&format!("{name}_count"), labels, up_to(u64::MAX));
    }
}
