//! Every analysis of one device, and the few sentences that sum them up.

use anyhow::Result;
use blkheat_analysis::Analysis;
use blkheat_analysis::files::Order;
use blkheat_analysis::similarity::{Similar, Similarity, Stability, StabilityFinder};
use blkheat_analysis::spikes::Spikes;
use blkheat_analysis::summary::Summary;
use blkheat_analysis::tiering::Advice;
use blkheat_model::epoch::Memory;
use blkheat_model::series::Series;
use blkheat_model::text::{counted, grouped, latency, percent, share, short};
use blkheat_model::units::Span;

use super::files::FileList;
use super::timeline::Timeline;
use crate::describe::spikes;
use crate::describe::tenants::Tenants;
use crate::export::Methods;
use crate::host_facts::{Commands, HostFacts};

/// A smaller share of uncounted requests changes nothing that the page shows.
const TELLING_UNCOUNTED: f64 = 0.001;

/// Every analysis of one device. One that is refused leaves its reason on the page.
pub struct Study<'a> {
    pub series: &'a Series,
    pub summary: &'a Summary,
    pub timeline: Timeline,
    pub spikes: Spikes,
    pub similar: Result<Similar>,
    pub stability: Result<Stability>,
    pub advice: Result<(Advice, Option<Commands>)>,
    pub tenants: Tenants,
    pub files: FileList,
}

impl<'a> Study<'a> {
    pub fn of(
        series: &'a Series,
        summary: &'a Summary,
        methods: Methods,
        host: &dyn HostFacts,
    ) -> Self {
        // The two that need a matrix take about as long as all the others together.
        let by_matrix = || {
            let similar = Similarity::new(series.grid, methods.similar)
                .run(series)
                .map(|found| found.with_files(series).with_peaks(series));
            let stability = StabilityFinder::for_series(series, methods.similar, Span::DAY);
            (similar, stability.and_then(|finder| finder.run(series)))
        };
        let is_timed = summary.untimed <= (summary.reads + summary.writes) / 2;
        let order = if is_timed {
            Order::Time
        } else {
            Order::Requests
        };
        let over_time =
            || (Timeline::of(series, order), spikes::located(series, methods.tiers.spikes, host));
        let advice = || host.advise(series, methods.tiers);
        let ((similar, stability), ((timeline, spikes), advice)) =
            rayon::join(by_matrix, || rayon::join(over_time, advice));
        Self {
            series,
            summary,
            timeline,
            spikes,
            similar,
            stability,
            advice,
            tenants: Tenants::of(series, Memory::default(), host),
            files: FileList::of(series, order),
        }
    }

    pub fn sentences(&self) -> Vec<String> {
        let summary = self.summary;
        let requests = self.summary.reads + self.summary.writes;
        if requests == 0 {
            return vec!["The device was idle.".to_owned()];
        }
        let peak = summary.peak_time.map(|time| {
            format!(
                " The peak was {} a second, at {}.",
                short(summary.peak_iops),
                time.local(&self.series.selection().zone)
            )
        });
        let load = format!(
            "It served {} in {}, {} of them writes.",
            counted(requests, "request"),
            summary.observed_seconds.in_words(),
            percent(share(summary.writes, requests))
        );
        let slow = [("reads", summary.device_time.read), ("writes", summary.device_time.write)];
        let slow: Vec<_> = slow
            .iter()
            .filter_map(|(name, found)| {
                Some(format!("99% of {name} took at most {}", latency((*found)?.p99_ns as f64)))
            })
            .collect();
        let sentences = [
            Some(load + &peak.unwrap_or_default()),
            summary
                .errors
                .filter(|errors| *errors > 0)
                .map(|errors| format!("{} failed.", counted(errors, "request"))),
            (share(summary.lost, requests) >= TELLING_UNCOUNTED)
                .then(|| format!("Up to {} more could not be counted.", grouped(summary.lost))),
            (!slow.is_empty()).then(|| format!("At the device, {}.", slow.join(", and "))),
        ];
        sentences.into_iter().flatten().collect()
    }
}
