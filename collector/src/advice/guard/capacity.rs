//! What a disk can do, as given or as learned, and so what a request costs it.

use crate::epoch::{Epoch, TenantFlow};
use crate::text::short;
use crate::units::Bytes;

/// Until both maxima are known, a request is taken to cost as much as moving this many bytes.
const USUAL_REQUEST_BYTES: f64 = 131_072.0;
/// Requests that wait less than this on average are not held up by the disk.
const QUEUEING_NS: u64 = 500_000;

const INTERVALS_TO_LOWER: u32 = 3;

/// Requests and bytes a second.
type Point = (f64, f64);

pub(super) struct Capacity {
    given: (Option<f64>, Option<f64>),
    /// The saturated intervals with the smallest and with the largest requests.
    saturated: Option<[Point; 2]>,
    maxima: Option<Point>,
    /// Intervals in a row that queued at less than the known maximum.
    queued_below: u32,
}

impl Capacity {
    pub fn new(iops: Option<f64>, bandwidth: Option<Bytes>) -> Self {
        let given = (iops, bandwidth.map(|bytes| bytes.0 as f64));
        let maxima = match given {
            (None, None) => None,
            (iops, bandwidth) => Some((iops.unwrap_or(f64::INFINITY), bandwidth.unwrap_or(f64::INFINITY))),
        };
        Self { given, saturated: None, maxima, queued_below: 0 }
    }

    /// While requests wait longer than they are served, the disk is doing all that it can. Such a point
    /// lies on the line `iops / max iops + bandwidth / max bandwidth = 1`.
    pub fn learn(&mut self, interval: &Epoch, capping: bool) {
        let mut all = TenantFlow::default();
        interval.tenants.iter().for_each(|tenant| all.add(&tenant.both()));
        let queueing = all
            .mean_queue_ns()
            .zip(all.mean_latency_ns())
            .is_some_and(|(queue, device)| queue > device.max(QUEUEING_NS));
        let point = (interval.observed.rate(all.requests), interval.observed.rate(all.bytes));
        let seen = self.cost(point.0, point.1);
        let is_below_known = seen.is_some_and(|cost| cost < 1.0)
            && self.saturated.is_some_and(|points| points.iter().any(|&known| alike(known, point)));
        // Bursts queue on a disk with time to spare, and caps release requests in bursts. Only lasting
        // queues without any cap show that the disk has become slower.
        self.queued_below = if queueing && is_below_known && !capping { self.queued_below + 1 } else { 0 };
        if !queueing || all.requests < 20 || is_below_known && self.queued_below < INTERVALS_TO_LOWER {
            return;
        }
        let [small, large] = self.saturated.unwrap_or([point; 2]);
        let [small, large] = *self.saturated.insert([
            if size(point) < size(small) || alike(point, small) { point } else { small },
            if size(point) > size(large) || alike(point, large) { point } else { large },
        ]);
        // The time that a request takes, and the time that a byte takes.
        let determinant = small.0 * large.1 - large.0 * small.1;
        let solved = ((large.1 - small.1) / determinant, (small.0 - large.0) / determinant);
        let assumed = 1.0 / (point.0 * USUAL_REQUEST_BYTES + point.1);
        let times = match self.given {
            (Some(_), Some(_)) => return,
            (Some(iops), None) => (1.0 / iops, ((1.0 - large.0 / iops) / large.1).max(0.0)),
            (None, Some(bandwidth)) => (((1.0 - small.1 / bandwidth) / small.0).max(0.0), 1.0 / bandwidth),
            (None, None) if !alike(small, large) && solved.0 > 0.0 && solved.1 > 0.0 => solved,
            (None, None) => (assumed * USUAL_REQUEST_BYTES, assumed),
        };
        self.maxima = Some((1.0 / times.0, 1.0 / times.1));
    }

    /// The share of the disk that such a load takes.
    pub fn cost(&self, iops: f64, bandwidth: f64) -> Option<f64> {
        self.maxima.map(|(most_iops, most_bandwidth)| iops / most_iops + bandwidth / most_bandwidth)
    }

    pub fn describe(&self) -> Option<String> {
        let (iops, bandwidth) = self.maxima?;
        let rounded = |value: f64| {
            (value / 10f64.powf(value.log10().floor() - 1.0)).round()
                * 10f64.powf(value.log10().floor() - 1.0)
        };
        let parts = [
            iops.is_finite().then(|| format!("{} requests", short(rounded(iops)))),
            bandwidth.is_finite().then(|| Bytes(rounded(bandwidth) as u64).to_string()),
        ];
        Some(format!("about {} a second", parts.into_iter().flatten().collect::<Vec<_>>().join(" or ")))
    }
}

fn size((iops, bandwidth): Point) -> f64 {
    bandwidth / iops
}

/// Whether two points are too near in request size to tell the two maxima apart.
fn alike(left: Point, right: Point) -> bool {
    size(left).max(size(right)) < 3.0 * size(left).min(size(right))
}
