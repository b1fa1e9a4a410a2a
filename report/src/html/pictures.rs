//! Heat maps and distance matrices, as PNG images with a palette. `map.js` adds axes, zoom and hover.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use base64::Engine;
use blkheat_analysis::files::Order;
use blkheat_analysis::folding::Band;
use blkheat_analysis::similarity::{Picture, Similar};
use blkheat_analysis::spikes::Area;
use blkheat_model::series::Series;
use blkheat_model::text::{latency, printable, round_up, short, three_digits};
use blkheat_model::told::Told;
use blkheat_model::units::Extent;
use maud::{Markup, html};
use serde_json::json;

use super::markup::figure;
use super::timeline::{Hottest, Timeline};

/// A palette starts with these two.
const NOT_RECORDED: u8 = 0;
const IDLE: u8 = 1;
const FIRST_COLOR: u8 = 2;
const LEVELS: usize = 200;
const OUTLINED_AREAS: usize = 40;

type Palette = Vec<[u8; 3]>;

fn palette(colors: impl Iterator<Item = colorous::Color>) -> Palette {
    [[214, 216, 222], [12, 12, 20]]
        .into_iter()
        .chain(colors.map(|color| color.into_array()))
        .collect()
}

fn ramp(gradient: colorous::Gradient, from: f64) -> Palette {
    palette((0..LEVELS).map(|level| {
        gradient.eval_continuous(from + (1.0 - from) * level as f64 / (LEVELS - 1) as f64)
    }))
}

fn level(share: f64) -> u8 {
    2 + (share.clamp(0.0, 1.0) * (LEVELS - 1) as f64).round() as u8
}

fn image(
    (width, height): (usize, usize),
    palette: &Palette,
    pixel: impl Fn(usize, usize) -> u8,
) -> Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette.concat());
    // Idle pixels are clear, so that marks can lie behind the picture and never cover a request.
    encoder.set_trns(vec![255, 0]);
    encoder.set_compression(png::Compression::High);
    encoder.write_header()?.write_image_data(
        &(0..width * height).map(|at| pixel(at % width, at / width)).collect::<Vec<_>>(),
    )?;
    Ok(format!(
        "data:image/png;base64,{}",
        base64::engine::general_purpose::STANDARD.encode(bytes)
    ))
}

fn swatch([red, green, blue]: [u8; 3], name: &str) -> Markup {
    html! { span { i style=(format!("background:rgb({red},{green},{blue})")) {} (name) } }
}

fn scale(palette: &Palette, low: &str, high: &str) -> Markup {
    let stops: Vec<_> = palette[2..]
        .iter()
        .step_by(LEVELS / 9)
        .map(|[red, green, blue]| format!("rgb({red},{green},{blue})"))
        .collect();
    let gradient = format!("background:linear-gradient(90deg,{})", stops.join(","));
    html! { span { (low) " " i.ramp style=(gradient) {} (high) } }
}

/// Each time from which the reader's clock is so far ahead of UTC, both in milliseconds.
fn clock_offsets(series: &Series) -> Vec<[i64; 2]> {
    let zone = &series.selection().zone;
    let start = series.span.start.timestamp();
    let changes = zone.following(start).map(|change| change.timestamp());
    let times = std::iter::once(start)
        .chain(changes.take_while(|time| *time < series.span.end.timestamp()));
    times
        .map(|time| [time.as_millisecond(), i64::from(zone.to_offset(time).seconds()) * 1000])
        .collect()
}

/// The names of the files that most cells have, and a picture whose grey says which of them each cell has.
fn files_of_cells(timeline: &Timeline) -> Result<serde_json::Value> {
    let mut cells = BTreeMap::<&Arc<str>, usize>::new();
    for file in timeline
        .columns
        .iter()
        .flat_map(|column| &column.rows)
        .flat_map(|row| &row.file)
    {
        *cells.entry(file).or_default() += 1;
    }
    let mut names: Vec<_> = cells.keys().copied().collect();
    names.sort_by_key(|name| std::cmp::Reverse(cells[name]));
    names.truncate(usize::from(u8::MAX - FIRST_COLOR) + 1);
    let greys: BTreeMap<_, _> = names.iter().copied().zip(FIRST_COLOR..=u8::MAX).collect();
    let pixel = |x: usize, y: usize| {
        let file = timeline.columns[x].rows.get(y).and_then(|row| row.file.as_ref());
        file.and_then(|file| greys.get(file)).copied().unwrap_or(0)
    };
    let size = (timeline.columns.len(), timeline.folding.rows() as usize);
    Ok(json!({
        "names": names.iter().map(|name| printable(name)).collect::<Vec<_>>(),
        "picture": image(size, &(0..=u8::MAX).map(|grey| [grey; 3]).collect(), pixel)?,
    }))
}

/// `cell` gives a recorded, busy cell's place in the palette, from its hottest extent and that one's rate.
fn map(
    title: &str,
    series: &Series,
    timeline: &Timeline,
    (palette, legend): (&Palette, Markup),
    mut facts: serde_json::Value,
    cell: impl Fn(u64, f64) -> u8,
) -> Result<Markup> {
    let pixel = |x: usize, y: usize| match timeline.columns[x].rows.get(y) {
        None => NOT_RECORDED,
        Some(Hottest { heat: 0, .. }) => IDLE,
        Some(hottest) => cell(hottest.extent, timeline.columns[x].observed.rate(hottest.heat)),
    };
    let source = image((timeline.columns.len(), timeline.folding.rows() as usize), palette, pixel)?;
    let band = |band: &Band| {
        let [start, end] =
            [band.extents.start, band.extents.end].map(|extent| series.grid.extent.times(extent));
        json!({ "top": band.rows.start, "bottom": band.rows.end, "start": start, "end": end, "folded": band.is_fold })
    };
    let grid = json!({
        "start": timeline.start.0 / 1000,
        "offsets": clock_offsets(series),
        "step": timeline.step.0 / 1000,
        "bands": timeline.folding.bands().iter().map(band).collect::<Vec<_>>(),
    "labels": timeline.labels.iter().map(|label| label.as_deref().map(printable)).collect::<Vec<_>>(),
        "palette": palette,
    });
    facts["grid"] = grid;
    let what = format!(
        "A cell shows {} of the hottest extent in its row, and a dashed line is a quiet range that is folded. Point at a cell to read it, and drag to zoom. Keys: + and − zoom, arrows move, and 0 resets.",
        timeline.step.in_words()
    );
    Ok(figure(
        title,
        html! {
            div.map tabindex="0" data-facts=(facts.to_string()) { img alt=(title) src=(source); }
            div.legend {
                (legend)
                (swatch(palette[usize::from(IDLE)], "idle"))
                (swatch(palette[usize::from(NOT_RECORDED)], "not recorded"))
            }
            p.hint { (what) }
        },
    ))
}

pub fn heat_map(
    series: &Series,
    timeline: &Timeline,
    areas: &[Area],
    findings: &[Told],
) -> Result<Markup> {
    let rates = timeline
        .columns
        .iter()
        .flat_map(|column| column.rows.iter().map(|row| column.observed.rate(row.heat)))
        .filter(|rate| *rate > 0.0);
    let (least, most) =
        rates.fold((f64::MAX, 1e-9f64), |(least, most), rate| (least.min(rate), most.max(rate)));
    let most = round_up(most);
    let low = 10f64.powf(least.clamp(most / 1e5, most / 10.0).log10().floor());
    let palette = ramp(colorous::INFERNO, 0.17);
    let mut busiest: Vec<_> = areas.iter().collect();
    busiest.sort_by_key(|area| std::cmp::Reverse(area.requests));
    let step = timeline.step.seconds();
    let boxed = |area: &&Area| {
        let rows = timeline.folding.rows_of(
            series.grid.extent_at(area.offset).0
                ..series.grid.extent_at(area.offset + area.length).0,
        );
        [
            (area.start - timeline.start).seconds() / step,
            rows.start as f64,
            area.duration.seconds() / step,
            (rows.end - rows.start) as f64,
        ]
    };
    let marked = |finding: &Told| {
        let length = finding.end.unwrap_or(series.span.end) - finding.start;
        json!([
            (finding.start - timeline.start).seconds() / step,
            length.seconds() / step,
            finding.severity.name(),
            finding.kind
        ])
    };
    let troubles: Vec<_> = findings
        .iter()
        .filter(|finding| finding.is_trouble())
        .rev()
        .map(marked)
        .collect();
    let is_time = timeline.order == Order::Time;
    let facts = json!({
        "low": low,
        "high": most,
        "isTime": is_time,
        "findings": troubles,
        "areas": busiest.iter().take(OUTLINED_AREAS).map(boxed).collect::<Vec<_>>(),
        "files": files_of_cells(timeline)?,
    });
    let ends = if is_time {
        scale(&palette, &latency(low), &format!("{} a second (log scale)", latency(most)))
    } else {
        let low = format!("{low:.2e}").parse::<f64>().unwrap_or(low).to_string();
        scale(&palette, &low, &format!("{} requests a second (log scale)", short(most)))
    };
    let legend = html! { (ends) span { i.outline {} "the busiest spike areas" } @if !troubles.is_empty() { span { i.warning {} "findings, on the time axis" } } };
    map(
        if is_time {
            "Where the device spent its time"
        } else {
            "Where the requests went"
        },
        series,
        timeline,
        (&palette, legend),
        facts,
        |_, rate| level((rate / low).ln() / (most / low).ln()),
    )
}

pub fn cluster_map(series: &Series, timeline: &Timeline, similar: &Similar) -> Result<Markup> {
    let count = similar.cluster_sizes.len().min(250);
    // Steps of the golden ratio keep the hues of clusters with near numbers far apart.
    let hues = (0..count)
        .map(|cluster| colorous::SINEBOW.eval_continuous(cluster as f64 * 0.618_034 % 1.0));
    let palette = palette([colorous::Color { r: 90, g: 90, b: 100 }].into_iter().chain(hues));
    let legend = html! {
        @for cluster in 1..=count.min(12) { (swatch(palette[2 + cluster], &cluster.to_string())) }
        (swatch(palette[2], "in no cluster"))
    };
    let cluster = |extent: u64, _| {
        2 + similar
            .member(series.grid.offset_of(Extent(extent)))
            .map(|member| member.cluster)
            .filter(|&cluster| cluster <= count)
            .unwrap_or(0) as u8
    };
    map(
        "The heat map, coloured by cluster",
        series,
        timeline,
        (&palette, legend),
        json!({ "clusters": true }),
        cluster,
    )
}

pub fn matrix(order: &str, picture: &Picture) -> Result<Markup> {
    let palette = ramp(colorous::VIRIDIS, 0.0);
    let pixel =
        |x, y| picture.nearness(y, x).map_or(NOT_RECORDED, |nearness| level(nearness.into()));
    let source = image((picture.side, picture.side), &palette, pixel)?;
    let title = format!("Distances between {} extents, in {order} order", picture.order.len());
    let legend = scale(
        &palette,
        &format!("far: {}", three_digits(picture.far.into())),
        &format!("alike: {}", three_digits(picture.near.into())),
    );
    Ok(figure(
        &title,
        html! { img.matrix alt=(title) src=(source); div.legend { (legend) } },
    ))
}
