//! The HTML report: findings first, then each device's charts beside the tables that the commands print.

mod chart;
mod html;
mod pictures;
mod sections;
mod timeline;

use anyhow::Result;
use blkheat_collector::advice::tiering::{Advice, TierOptions};
use blkheat_collector::analysis::similarity::{Similar, SimilarOptions, Stability};
use blkheat_collector::analysis::spikes::Spikes;
use blkheat_collector::analysis::summary::Summary;
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, grouped, latency, percent, share, short};
use blkheat_collector::units::Span;

use self::html::{described, element, escape};
use self::timeline::Timeline;
use crate::commands::tenants::Tenants;
use crate::commands::{advise, similar, spikes, stability, summary, tenants};
use crate::results::{self, Results};

/// The page may load nothing, whatever a name in it says.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// Every analysis of one device. One that is refused leaves its reason on the page.
struct Study<'a> {
    series: &'a Series,
    summary: &'a Summary,
    timeline: Timeline,
    spikes: Spikes,
    similar: Result<Similar>,
    stability: Result<Stability>,
    advice: Result<Advice>,
    tenants: Tenants,
}

impl<'a> Study<'a> {
    fn of(series: &'a Series, summary: &'a Summary, options: SimilarOptions, tiers: TierOptions) -> Self {
        let ((timeline, spikes, tenants, advice), (similar, stability)) = rayon::join(
            || {
                let advice = advise::advisor(series, tiers)
                    .map(|advisor| advisor.advice(None, &series.selection().zone));
                (
                    Timeline::of(series),
                    spikes::analyse(series, tiers.spikes),
                    tenants::analyse(series),
                    advice,
                )
            },
            || {
                let similar = similar::matrix(series, options).similar();
                (similar, stability::analyse(series, options, Span::DAY))
            },
        );
        Self { series, summary, timeline, spikes, similar, stability, advice, tenants }
    }

    fn findings(&self) -> Vec<String> {
        let (summary, requests) = (self.summary, self.summary.reads + self.summary.writes);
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
            summary.observed_seconds,
            percent(share(summary.writes, requests))
        );
        let slow = [("reads", summary.device_time.read), ("writes", summary.device_time.write)];
        let slow: Vec<_> = slow
            .iter()
            .filter_map(|(name, found)| {
                Some(format!("99% of {name} took at most {}", latency((*found)?.p99_ns as f64)))
            })
            .collect();
        let busiest = self.tenants.tenants.first().map(|tenant| {
            format!(
                "The busiest tenant is {}, with {} of requests.",
                tenant.name,
                percent(tenant.request_share)
            )
        });
        let findings = [
            Some(load + &peak.unwrap_or_default()),
            summary
                .errors
                .filter(|errors| *errors > 0)
                .map(|errors| format!("{} failed.", counted(errors, "request"))),
            (summary.lost > 0).then(|| format!("Up to {} more could not be counted.", grouped(summary.lost))),
            (!slow.is_empty()).then(|| format!("At the device, {}.", slow.join(", and "))),
            Some(format!("The hottest 1% of capacity takes {} of requests.", percent(summary.skew))),
            Some(self.spikes.overview.verdict.clone()),
            busiest,
            self.stability
                .as_ref()
                .ok()
                .filter(|stability| stability.periods.len() > 1)
                .map(stability::finding),
            self.advice.as_ref().ok().map(|advice| advice.verdict.clone()),
        ];
        findings.into_iter().flatten().collect()
    }
}

pub fn page(
    ranked: &Results<'_, Summary>,
    in_full: usize,
    options: SimilarOptions,
    tiers: TierOptions,
) -> Result<String> {
    let (mut findings, mut sections) = (String::new(), String::new());
    for (number, device) in ranked.devices.iter().take(in_full).enumerate() {
        let (study, title) = (
            Study::of(device.series, &device.result, options, tiers),
            escape(&results::title(device.series)),
        );
        let items: String = study.findings().iter().map(|finding| element("li", finding)).collect();
        findings += &format!("<h3><a href=\"#device-{number}\">{title}</a></h3><ul>{items}</ul>\n");
        sections += &format!(
            "<section id=\"device-{number}\"><h2>{title}</h2>{}</section>\n",
            sections::all(&study)?
        );
    }
    if ranked.devices.len() > 1 {
        findings += &(element("h3", "All devices, the busiest first")
            + &described(|sheet| summary::rank(sheet, ranked)));
    }
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\"><title>blkheat report</title><style>{}</style></head>\n\
         <body><h1>Block I/O report</h1><section id=\"findings\"><h2>Findings</h2>{findings}</section>\n{sections}\
         <footer>Made by blkheat {}.</footer><script>{}</script></body></html>\n",
        include_str!("page.css"),
        env!("CARGO_PKG_VERSION"),
        include_str!("page.js")
    ))
}
