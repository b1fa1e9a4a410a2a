//! The HTML report: what happened first, then each incident close up, and then a short part for each device.

mod chart;
mod course;
mod files;
mod incidents;
mod lanes;
mod markup;
mod pictures;
mod sections;
mod study;
mod timeline;

use anyhow::Result;
use blkheat_analysis::summary::Summary;
use blkheat_model::epoch::{Device, Origin};
use blkheat_model::series::Series;
use blkheat_model::text::{counted, printable};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use self::incidents::Incidents;
use self::markup::{described, folded};
use self::study::Study;
use crate::describe::{summary, why};
use crate::export::Methods;
use crate::findings::Diagnoses;
use crate::host_facts::HostFacts;
use crate::results::{OfDevice, Results};

/// The page may load nothing, whatever a name in it says.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const RANKED_DEVICES: usize = 12;
const HOSTS_NAMED: usize = 3;

/// Those in trouble, the gravest first, and then the busiest. An idle device matters only if all are idle.
fn devices_that_matter<'a>(
    ranked: &'a Results<'a, Summary>,
    diagnosed: &Diagnoses<'_>,
    most: usize,
) -> Vec<&'a OfDevice<'a, Summary>> {
    let gravest = |series: &Series| {
        diagnosed
            .findings_of(series)
            .iter()
            .find(|finding| finding.is_trouble())
            .map(|finding| finding.rank())
    };
    let mut devices: Vec<_> = ranked.devices.iter().collect();
    devices.sort_by_cached_key(|device| {
        let rank = gravest(device.series);
        (rank.is_none(), rank)
    });
    let matters = |device: &&&OfDevice<'_, Summary>| {
        gravest(device.series).is_some() || device.result.reads + device.result.writes > 0
    };
    let count = devices.iter().take_while(matters).count();
    devices.truncate(count.clamp(1, most.max(1)));
    devices
}

fn heading(all: &[&Series]) -> Markup {
    let mut hosts: Vec<_> = all.iter().map(|series| series.device.host.as_str()).collect();
    hosts.sort_unstable();
    hosts.dedup();
    let hosts = if hosts.len() > HOSTS_NAMED {
        counted(hosts.len() as u64, "host")
    } else {
        hosts.join(", ")
    };
    let start = all.iter().map(|series| series.span.start).min().unwrap_or_default();
    let end = all.iter().map(|series| series.span.end).max().unwrap_or_default();
    let zone = all
        .first()
        .map_or(jiff::tz::TimeZone::UTC, |series| series.selection().zone.clone());
    let is_made_up = all.iter().any(|series| series.device.origin == Origin::Demo);
    html! {
        header {
            h1 { "Disks of " (printable(&hosts)) }
            p.hint {
                (start.local(&zone)) " to " (end.local(&zone))
                " (" (zone.iana_name().map_or_else(|| format!("UTC{}", zone.to_offset(start.timestamp())), str::to_owned)) ") · "
                ((end - start).in_words()) " · " (counted(all.len() as u64, "device"))
                @if is_made_up { " · a made-up load" }
            }
        }
    }
}

fn other_devices(ranked: &Results<'_, Summary>) -> Markup {
    let rest = ranked.devices.len().saturating_sub(RANKED_DEVICES);
    html! {
        (described(|sheet| summary::rank(sheet, ranked, RANKED_DEVICES)))
        @if rest > 0 {
            p.hint { "There are " (rest) " more, which are less busy. " code { "blkheat summary" } " lists them all." }
        }
    }
}

/// One page, on which at most `in_full` devices are studied.
pub fn page(
    ranked: &Results<'_, Summary>,
    diagnosed: &Diagnoses<'_>,
    in_full: usize,
    methods: Methods,
    host: &dyn HostFacts,
) -> Result<String> {
    let all: Vec<_> = ranked.devices.iter().map(|device| device.series).collect();
    let chosen = devices_that_matter(ranked, diagnosed, in_full);
    let name_of = |series: &Series| {
        let device = &series.device;
        let name = Device::in_words(&device.label()).into_owned();
        let name = if ranked.has_many_hosts() {
            format!("{name} of {}", device.host)
        } else {
            name
        };
        printable(&name).into_owned()
    };
    let mut parts = Vec::new();
    for device in &chosen {
        let study = Study::of(device.series, &device.result, methods, host);
        parts.push(sections::all(
            &study,
            &name_of(device.series),
            diagnosed.findings_of(device.series),
        )?);
    }
    let incidents = Incidents::of(diagnosed);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width,initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { "blkheat report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                nav aria-label="Contents" {
                    a href="#overview" { "Overview" }
                    @if !incidents.is_empty() { a href="#incidents" { "Incidents" } }
                    @for (number, device) in chosen.iter().enumerate() {
                        a href={ "#device-" (number) } { (name_of(device.series)) }
                    }
                    a href="#devices" { "All devices" }
                }
                section #overview {
                    (heading(&all))
                    (incidents.verdict())
                    (incidents.timeline(&Vec::from_iter(chosen.iter().map(|device| device.series))))
                    (described(|sheet| ranked.describe_sampling(sheet)))
                }
                @if !incidents.is_empty() { section #incidents { (incidents.close_ups()) } }
                @for (number, part) in parts.into_iter().enumerate() {
                    section.device id={ "device-" (number) } { (part) }
                }
                section #devices {
                    h2 { "All devices, the busiest first" }
                    (other_devices(ranked))
                    (folded("How they are stacked, and what was checked", described(|sheet| {
                        why::describe_grounds(sheet, &diagnosed.results, RANKED_DEVICES)
                    })))
                }
                footer { "Made by blkheat " (env!("CARGO_PKG_VERSION")) "." }
                script { (PreEscaped(concat!(include_str!("map.js"), include_str!("page.js")))) }
            }
        }
    };
    Ok(page.into_string() + "\n")
}
