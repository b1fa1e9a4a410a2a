//! What a disk can do, as given or as learned, and so what a request costs it.

use blkheat_model::epoch::{Epoch, TenantFlow};
use blkheat_model::text::short;
use blkheat_model::units::Bytes;

/// Until both maxima are known, a request is taken to cost as much as moving this many bytes.
const USUAL_REQUEST_BYTES: f64 = 131_072.0;
/// Requests that wait less than this on average are not held up by the disk.
const QUEUEING_NS: u64 = 500_000;

const INTERVALS_TO_LOWER: u32 = 3;

/// What a disk did, or can do, in a second.
#[derive(Clone, Copy)]
struct Throughput {
    iops: f64,
    bandwidth: f64,
}

impl Throughput {
    fn request_size(self) -> f64 {
        self.bandwidth / self.iops
    }

    /// Whether two loads are too near in request size to tell the two maxima apart.
    fn is_like(self, other: Self) -> bool {
        let smaller = self.request_size().min(other.request_size());
        self.request_size().max(other.request_size()) < 3.0 * smaller
    }
}

pub(super) struct Capacity {
    given_iops: Option<f64>,
    given_bandwidth: Option<f64>,
    /// The saturated intervals with the smallest and with the largest requests.
    saturated: Option<[Throughput; 2]>,
    maxima: Option<Throughput>,
    /// Intervals in a row that queued at less than the known maximum.
    queued_below: u32,
}

impl Capacity {
    pub fn new(iops: Option<f64>, bandwidth: Option<Bytes>) -> Self {
        let bandwidth = bandwidth.map(|bytes| bytes.0 as f64);
        let maxima = iops.or(bandwidth).map(|_| Throughput {
            iops: iops.unwrap_or(f64::INFINITY),
            bandwidth: bandwidth.unwrap_or(f64::INFINITY),
        });
        Self {
            given_iops: iops,
            given_bandwidth: bandwidth,
            saturated: None,
            maxima,
            queued_below: 0,
        }
    }

    /// While requests wait longer than they are served, the disk is doing all that it can. Such a point
    /// lies on the line `iops / max iops + bandwidth / max bandwidth = 1`.
    pub fn learn(&mut self, interval: &Epoch, capping: bool) {
        let mut all = TenantFlow::default();
        for tenant in interval.tenants.iter() {
            all.add(&tenant.both());
        }
        let queueing = all
            .mean_queue_ns()
            .zip(all.mean_latency_ns())
            .is_some_and(|(queue, device)| queue > device.max(QUEUEING_NS));
        let point = Throughput {
            iops: interval.observed.rate(all.requests),
            bandwidth: interval.observed.rate(all.bytes),
        };
        let seen = self.cost(point.iops, point.bandwidth);
        let is_below_known = seen.is_some_and(|cost| cost < 1.0)
            && self
                .saturated
                .is_some_and(|points| points.iter().any(|&known| known.is_like(point)));
        // Bursts queue on a disk with time to spare, and caps release requests in bursts. Only lasting
        // queues without any cap show that the disk has become slower.
        self.queued_below = if queueing && is_below_known && !capping {
            self.queued_below + 1
        } else {
            0
        };
        if !queueing
            || all.requests < 20
            || is_below_known && self.queued_below < INTERVALS_TO_LOWER
        {
            return;
        }
        let [small, large] = self.saturated.unwrap_or([point; 2]);
        let [small, large] = *self.saturated.insert([
            if point.request_size() < small.request_size() || point.is_like(small) {
                point
            } else {
                small
            },
            if point.request_size() > large.request_size() || point.is_like(large) {
                point
            } else {
                large
            },
        ]);
        // The time that a request takes, and the time that a byte takes.
        let determinant = small.iops * large.bandwidth - large.iops * small.bandwidth;
        let per_request = (large.bandwidth - small.bandwidth) / determinant;
        let per_byte = (small.iops - large.iops) / determinant;
        let assumed = 1.0 / (point.iops * USUAL_REQUEST_BYTES + point.bandwidth);
        let (request_time, byte_time) = match (self.given_iops, self.given_bandwidth) {
            (Some(_), Some(_)) => return,
            (Some(iops), None) => {
                (1.0 / iops, ((1.0 - large.iops / iops) / large.bandwidth).max(0.0))
            }
            (None, Some(bandwidth)) => {
                (((1.0 - small.bandwidth / bandwidth) / small.iops).max(0.0), 1.0 / bandwidth)
            }
            (None, None) if !small.is_like(large) && per_request > 0.0 && per_byte > 0.0 => {
                (per_request, per_byte)
            }
            (None, None) => (assumed * USUAL_REQUEST_BYTES, assumed),
        };
        self.maxima = Some(Throughput {
            iops: 1.0 / request_time,
            bandwidth: 1.0 / byte_time,
        });
    }

    /// The share of the disk that such a load takes.
    pub fn cost(&self, iops: f64, bandwidth: f64) -> Option<f64> {
        self.maxima.map(|most| iops / most.iops + bandwidth / most.bandwidth)
    }

    pub fn describe(&self) -> Option<String> {
        let Throughput { iops, bandwidth } = self.maxima?;
        let rounded = |value: f64| {
            (value / 10f64.powf(value.log10().floor() - 1.0)).round()
                * 10f64.powf(value.log10().floor() - 1.0)
        };
        let parts = [
            iops.is_finite().then(|| format!("{} requests", short(rounded(iops)))),
            bandwidth.is_finite().then(|| Bytes(rounded(bandwidth) as u64).to_string()),
        ];
        Some(format!(
            "about {} a second",
            parts.into_iter().flatten().collect::<Vec<_>>().join(" or ")
        ))
    }
}
