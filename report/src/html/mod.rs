//! The HTML report: findings first, then each device's charts beside the tables that the commands print.

mod chart;
mod markup;
mod pictures;
mod sections;
mod study;
mod timeline;
use anyhow::Result;
use blkheat_analysis::summary::Summary;
use blkheat_model::text::printable;
use maud::{DOCTYPE, PreEscaped, html};

use self::markup::described;
use self::study::Study;
use crate::describe::{summary, why};
use crate::export::Methods;
use crate::findings::Diagnoses;
use crate::host_facts::HostFacts;
use crate::results::{self, Results};

/// The page may load nothing, whatever a name in it says.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// One page, on which the first `in_full` devices are studied and the rest only ranked.
pub fn page(
    ranked: &Results<'_, Summary>,
    diagnosed: &Diagnoses<'_>,
    in_full: usize,
    methods: Methods,
    host: &dyn HostFacts,
) -> Result<String> {
    let mut findings = Vec::new();
    let mut sections = Vec::new();
    for (number, device) in ranked.devices.iter().take(in_full).enumerate() {
        let study = Study::of(device.series, &device.result, methods, host);
        let title = results::title(device.series);
        findings.push(html! {
            h3 { a href={ "#device-" (number) } { (printable(&title)) } }
            ul { @for finding in study.findings() { li { (printable(&finding)) } } }
        });
        sections.push(html! {
            section id={ "device-" (number) } { h2 { (printable(&title)) } (sections::all(&study, diagnosed.findings_of(device.series))?) }
        });
    }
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
                h1 { "Block I/O report" }
                section #findings {
                    h2 { "Findings" }
                    (described(|sheet| why::describe(sheet, diagnosed, 10)))
                    @for of_device in findings { (of_device) }
                    @if ranked.devices.len() > 1 {
                        h3 { "All devices, the busiest first" }
                        (described(|sheet| summary::rank(sheet, ranked)))
                    }
                }
                @for section in sections { (section) }
                footer { "Made by blkheat " (env!("CARGO_PKG_VERSION")) "." }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    Ok(page.into_string() + "\n")
}
