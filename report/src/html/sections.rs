//! One device's part of the report.

use anyhow::Result;
use blkheat_analysis::similarity::{Manner, Period, Similar, Stability};
use blkheat_analysis::tiering::{Advice, SizingPoint};
use blkheat_model::epoch::{Direction, Percentiles, Stage};
use blkheat_model::remedy::explain;
use blkheat_model::text::printable;
use blkheat_model::told::Told;
use maud::{Markup, html};

use super::chart::Mark::{Bars, Dots, Line};
use super::chart::{Unit, chart, linear, log};
use super::markup::{described, sentence, side_by_side};
use super::pictures;
use super::study::Study;
use crate::describe::{advice, backtest, similar, spikes, stability, summary, tenants};
use crate::host_facts::Commands;

const ROWS: usize = 15;

/// Shows an outcome, or why the analysis was refused.
fn unless_refused<T>(
    outcome: &Result<T>,
    show: impl FnOnce(&T) -> Result<Markup>,
) -> Result<Markup> {
    match outcome {
        Ok(outcome) => show(outcome),
        Err(error) => Ok(html! { p { "Left out: " (printable(&explain(error))) "." } }),
    }
}

/// A study that is folded away, with what it comes to in its title.
fn study_part(title: &str, outcome: Option<&str>, body: Markup) -> Markup {
    html! {
        details {
            summary { b { (title) } @if let Some(outcome) = outcome { " " span.hint { (sentence(outcome)) } } }
            (body)
        }
    }
}

pub fn all(study: &Study<'_>, name: &str, findings: &[Told]) -> Result<Markup> {
    let series = study.series;
    let device = &series.device;
    let together = study
        .similar
        .iter()
        .flat_map(|similar| &similar.groups)
        .find(|group| group.manner == Manner::Together);
    let days_apart = study
        .stability
        .as_ref()
        .ok()
        .filter(|found| found.periods.len() > 1)
        .map(stability::finding);
    let verdict = study.advice.as_ref().ok().map(|(advice, _)| advice.verdict.as_str());
    Ok(html! {
        h2 {
            (name) " "
            span.hint {
                @if !device.capacity_known { "at least " } (device.capacity)
                @if let Some(mount) = &study.timeline.mount { ", under " (printable(mount)) }
            }
        }
        p { (printable(&study.sentences().join(" "))) }
        (pictures::heat_map(series, &study.timeline, &study.spikes.overview.areas, findings)?)
        (study.files.table(series))
        (study_part("Tenants.", None, described(|sheet| tenants::describe(sheet, &study.tenants, ROWS))))
        (study_part("Load, latency and skew.", None, html! {
            (load(study))
            (described(|sheet| summary::describe(sheet, series, study.summary)))
        }))
        (study_part("Spikes.", Some(&study.spikes.overview.verdict), described(|sheet| spikes::describe(sheet, series, &study.spikes, ROWS))))
        (study_part("What moves together.", together.map(|group| group.sentence() + ".").as_deref(), unless_refused(&study.similar, |found| similarity(study, found))?))
        (study_part("Stability by day.", days_apart.as_deref(), unless_refused(&study.stability, |found| Ok(days(study, found)))?))
        (study_part("A fast disk.", verdict, unless_refused(&study.advice, |(found, commands)| Ok(tiering(found, commands.as_ref())))?))
    })
}

fn tiering(found: &Advice, commands: Option<&Commands>) -> Markup {
    html! {
        (described(|sheet| advice::describe(sheet, found, commands, ROWS)))
        @if !found.ways.is_empty() {
            (sizing(found))
            (described(|sheet| backtest::describe_policies(sheet, &found.backtest)))
        }
    }
}

fn load(study: &Study<'_>) -> Markup {
    let timeline = &study.timeline;
    let time = || linear("time", Unit::Time(&study.series.selection().zone));
    let rate = |direction: Direction| {
        timeline.points(|column| Some(column.observed.rate(column.totals[direction].requests)))
    };
    let percentile = |stage, pick: fn(Percentiles) -> u64| {
        timeline
            .points(|column| Some(pick(column.latencies.select(stage, None).percentiles()?) as f64))
    };
    let latency = |title, stage| {
        let data = vec![
            ("median", percentile(stage, |found| found.p50_ns)),
            ("99th percentile", percentile(stage, |found| found.p99_ns)),
        ];
        chart(title, time(), log("latency", Unit::Nanoseconds), Line, data)
    };
    let skew = |even: bool| {
        study
            .summary
            .skew_curve
            .iter()
            .map(|point| {
                (
                    point.capacity_share,
                    if even {
                        point.capacity_share
                    } else {
                        point.request_share
                    },
                )
            })
            .collect()
    };
    side_by_side([
        chart(
            "Load",
            time(),
            linear("requests a second", Unit::Number),
            Line,
            vec![("reads", rate(Direction::Read)), ("writes", rate(Direction::Write))],
        ),
        chart(
            "Skew",
            log("hottest share of capacity", Unit::Share),
            linear("share of requests", Unit::Share),
            Line,
            vec![("this device", skew(false)), ("an even load", skew(true))],
        ),
        latency("Device time", Stage::Device),
        latency("Queue time", Stage::Queue),
    ])
}

fn similarity(study: &Study<'_>, found: &Similar) -> Result<Markup> {
    let text = described(|sheet| similar::describe(sheet, study.series, found, 10));
    if found.extents.len() < 2 {
        return Ok(text);
    }
    let sizes = found
        .cluster_sizes
        .iter()
        .zip(1..)
        .map(|(&size, cluster)| (f64::from(cluster) - 0.42, size as f64))
        .collect();
    // More dots than this would only cover each other.
    let members = found
        .extents
        .iter()
        .step_by(found.extents.len().div_ceil(4000))
        .map(|member| (member.offset.0 as f64, member.cluster as f64))
        .collect();
    let gaps = found.gaps.iter().map(|step| (step.within.0 as f64, step.share)).collect();
    let distances = found.distances.iter().map(|bin| (bin.from, bin.pairs as f64)).collect();
    let figures = side_by_side([
        pictures::matrix("offset", &found.by_offset)?,
        pictures::matrix("cluster", &found.by_cluster)?,
        chart(
            "Cluster sizes",
            linear("cluster", Unit::Number),
            linear("extents", Unit::Number),
            Bars,
            vec![("members", sizes)],
        ),
        chart(
            "Cluster against offset",
            linear("offset", Unit::Bytes),
            linear("cluster", Unit::Number),
            Dots,
            vec![("an extent", members)],
        ),
        chart(
            "How far away the nearest extent lies",
            log("gap", Unit::Bytes),
            linear("share of extents", Unit::Share),
            Line,
            vec![("within this gap", gaps)],
        ),
        chart(
            "All distances",
            linear("Euclidean distance", Unit::Number),
            linear("pairs of extents", Unit::Number),
            Bars,
            vec![("pairs", distances)],
        ),
    ]);
    Ok(html! { (text) (figures) (pictures::cluster_map(study.series, &study.timeline, found)?) })
}

fn days(study: &Study<'_>, found: &Stability) -> Markup {
    let points = |rate: fn(&Period) -> Option<f64>| {
        found
            .periods
            .iter()
            .zip(0..)
            .map(|(period, day)| (f64::from(day), rate(period).unwrap_or(f64::NAN)))
            .collect()
    };
    let day = || linear("days after the first", Unit::Number);
    let figures = || {
        let clusters = vec![
            ("as recorded", points(|period| period.intersect_rate)),
            ("by chance", points(|period| period.shuffled_intersect_rate)),
        ];
        let distances = vec![
            ("the mean", points(|period| period.dist_rate_mean)),
            ("95% interval, low", points(|period| Some(period.dist_rate_interval?[0]))),
            ("high", points(|period| Some(period.dist_rate_interval?[1]))),
        ];
        side_by_side([
            chart(
                "Extents that stay with their cluster",
                day(),
                linear("share of extents", Unit::Share),
                Line,
                clusters,
            ),
            chart(
                "How near the first day's neighbours stay",
                day(),
                linear("1 is as near as on the first day", Unit::Number),
                Line,
                distances,
            ),
        ])
    };
    html! {
        (described(|sheet| stability::describe(sheet, study.series, found)))
        @if found.periods.len() > 1 { (figures()) }
    }
}

fn sizing(advice: &Advice) -> Markup {
    let points = |value: fn(&SizingPoint) -> f64| {
        advice
            .sizing
            .iter()
            .map(|point| (point.capacity.0 as f64, value(point)))
            .collect()
    };
    let size = || log("size of the fast disk", Unit::Bytes);
    let shares = vec![
        ("tier, moved once", points(|point| point.once_share)),
        ("tier, by autopilot", points(|point| point.autopilot_share)),
        ("cache", points(|point| point.cache_share.unwrap_or(f64::NAN))),
    ];
    side_by_side([
        chart(
            "What a cache or a fast tier would serve",
            size(),
            linear("share of requests", Unit::Share),
            Line,
            shares,
        ),
        chart(
            "What autopilot would copy",
            size(),
            linear("bytes moved", Unit::Bytes),
            Line,
            vec![("in the whole history", points(|point| point.moved_bytes.0 as f64))],
        ),
    ])
}
