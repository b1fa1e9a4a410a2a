//! How waits, latency and bytes went over some time, cut down to the columns of a chart.

use std::collections::BTreeMap;
use std::ops::Range;

use blkheat_model::epoch::{Epoch, HostEpoch, Program, Stage, TenantFlow, TenantLoad};
use blkheat_model::series::{Detail, Series, host_epochs, selected_seconds};
use blkheat_model::units::{Span, Time};

const MOST_COLUMNS: i64 = 600;
const MOST_LINES: usize = 4;
/// A line that has less than this share of the largest one is not worth its place in the legend.
const TELLING_SHARE: f64 = 0.02;
const NEEDED: Detail = Detail {
    tenants: true,
    processes: true,
    ..Detail::WHOLE_DEVICE
};

/// A name, and a value for each column. NaN is not recorded.
pub type Line = (String, Vec<f64>);

/// For each name, its highest value in each column. A mean would make a short outage look like a calm hour.
#[derive(Default)]
struct Peaks(BTreeMap<String, BTreeMap<usize, f64>>);

impl Peaks {
    /// Takes the values of one epoch. Those of one name are added up.
    fn add(&mut self, column: usize, values: impl IntoIterator<Item = (String, f64)>) {
        let mut sums = BTreeMap::<String, f64>::new();
        for (name, value) in values {
            *sums.entry(name).or_default() += value;
        }
        for (name, sum) in sums {
            let peak = self.0.entry(name).or_default().entry(column).or_default();
            *peak = peak.max(sum);
        }
    }

    /// Those that reach highest. `absent` is the value of a recorded column in which a name has none.
    fn highest(&self, is_recorded: &[bool], least_share: f64, absent: f64) -> Vec<Line> {
        let mut all: Vec<_> = self
            .0
            .iter()
            .map(|(name, peaks)| (peaks.values().copied().fold(0.0, f64::max), name, peaks))
            .collect();
        all.sort_by(|left, right| right.0.total_cmp(&left.0));
        let least = all.first().map_or(0.0, |(most, ..)| most * least_share);
        all.retain(|(peak, ..)| *peak > least);
        let values = |peaks: &BTreeMap<usize, f64>| {
            let value = |(column, &is_recorded): (usize, &bool)| {
                if is_recorded {
                    peaks.get(&column).copied().unwrap_or(absent)
                } else {
                    f64::NAN
                }
            };
            is_recorded.iter().enumerate().map(value).collect()
        };
        all.into_iter()
            .take(MOST_LINES)
            .map(|(_, name, peaks)| (name.clone(), values(peaks)))
            .collect()
    }
}

/// What is told apart in the bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Split {
    Devices,
    /// Or tenants, where programs are not known. It is for one device.
    Programs,
}

pub struct Course {
    pub times: Range<Time>,
    /// The length of an epoch, and that of a column.
    pub finest: Span,
    pub step: Span,
    split: Split,
    devices: Vec<String>,
    is_recorded: Vec<bool>,
    latencies: Peaks,
    bytes: Peaks,
    waiting_threads: Peaks,
    requests_under_way: Peaks,
}

impl Course {
    fn new(devices: &[Series], times: Range<Time>, finest: Span, split: Split) -> Self {
        let start = times.start.floor(finest);
        let epochs = ((times.end.ceil(finest) - start).0 / finest.0).max(1);
        let in_a_column = (epochs - 1) / MOST_COLUMNS + 1;
        let columns = (epochs - 1) / in_a_column + 1;
        Self {
            times: start..start + finest.times(in_a_column * columns),
            finest,
            step: finest.times(in_a_column),
            split,
            devices: devices.iter().map(|series| series.device.label().into_owned()).collect(),
            is_recorded: vec![false; columns as usize],
            latencies: Peaks::default(),
            bytes: Peaks::default(),
            waiting_threads: Peaks::default(),
            requests_under_way: Peaks::default(),
        }
    }

    /// `devices` are of one host.
    pub fn of_epochs(devices: &[Series], times: Range<Time>, split: Split) -> Self {
        let finest = devices.iter().map(|series| series.grid.epoch).max().unwrap_or(Span::MINUTE);
        let mut course = Self::new(devices, times, finest, split);
        for series in devices {
            series
                .with_detail(NEEDED)
                .epochs_in(course.times.clone())
                .for_each(|epoch| course.add(&epoch));
        }
        host_epochs(devices, course.times.clone()).for_each(|record| course.add_waits(&record));
        course
    }

    /// From the seconds that a recorder has kept, if it has half of that time or more.
    pub fn of_seconds(devices: &[Series], times: Range<Time>, split: Split) -> Option<Self> {
        let mut course = Self::new(devices, times.clone(), Span::SECOND, split);
        for second in selected_seconds(devices, times) {
            second.devices.iter().for_each(|epoch| course.add(epoch));
            second.host.iter().for_each(|record| course.add_waits(record));
        }
        let recorded = course.is_recorded.iter().filter(|&&is_recorded| is_recorded).count();
        (2 * recorded >= course.is_recorded.len()).then_some(course)
    }

    /// A sliver of an epoch has no telling rates.
    fn column_of(&self, start: Time, observed: Span) -> Option<usize> {
        let is_telling = observed.0 >= self.finest.min(Span::SECOND).0 / 2;
        (is_telling && self.times.contains(&start))
            .then(|| ((start - self.times.start).0 / self.step.0) as usize)
    }

    fn add(&mut self, epoch: &Epoch) {
        let Some(column) = self.column_of(epoch.start, epoch.observed) else {
            return;
        };
        self.is_recorded[column] = true;
        let device = epoch.device.label().into_owned();
        let rate = |count: u64| epoch.observed.rate(count);
        let slow = epoch.latencies.select(Stage::Device, None).quantile(0.99);
        self.latencies.add(column, slow.map(|time| (device.clone(), time)));
        let of_tenants = |measure: fn(TenantFlow) -> u64| {
            epoch.tenants.iter().map(move |tenant| {
                (TenantLoad::label(&tenant.name).to_owned(), rate(measure(tenant.both())))
            })
        };
        self.requests_under_way
            .add(column, of_tenants(|flow| flow.wait_ns()).map(|(name, time)| (name, time / 1e9)));
        if self.split == Split::Devices || epoch.tenants.is_empty() {
            self.bytes
                .add(column, [(device, rate(epoch.totals().map(|flow| flow.bytes).sum()))]);
        } else if epoch.processes.is_empty() {
            self.bytes.add(column, of_tenants(|flow| flow.bytes));
        } else {
            let of_programs = epoch.processes.iter().map(|process| {
                let program = Program {
                    tenant: process.tenant.clone(),
                    process: process.name.clone(),
                    pid: None,
                };
                (program.label(), rate(process.bytes.sum()))
            });
            self.bytes.add(column, of_programs);
        }
    }

    fn add_waits(&mut self, record: &HostEpoch) {
        let Some(column) = self.column_of(record.start, record.observed) else {
            return;
        };
        let is_in_view = |device: &str| self.devices.iter().any(|own| own == device);
        let waits = record.measures.waits().rows.0.iter();
        let waits = waits.filter(|wait| {
            !wait.program.is_the_kernels() && wait.target.device.as_deref().is_none_or(is_in_view)
        });
        self.waiting_threads.add(
            column,
            waits.map(|wait| (wait.program.label(), record.observed.rate(wait.wait_ns) / 1e9)),
        );
    }

    /// The mean number of each program's threads that waited for storage.
    pub fn waits(&self) -> Vec<Line> {
        self.waiting_threads.highest(&self.is_recorded, TELLING_SHARE, 0.0)
    }

    /// The mean number of each tenant's requests that were under way, for a source without waits.
    pub fn requests_under_way(&self) -> Vec<Line> {
        self.requests_under_way.highest(&self.is_recorded, TELLING_SHARE, 0.0)
    }

    pub fn bytes_a_second(&self) -> Vec<Line> {
        self.bytes.highest(&self.is_recorded, TELLING_SHARE, 0.0)
    }

    /// The 99th percentile of each device's time.
    pub fn latencies(&self) -> Vec<Line> {
        self.latencies.highest(&self.is_recorded, 0.0, f64::NAN)
    }
}
