use anyhow::Result;
use blkheat_collector::analysis::similarity::{Similar, SimilarOptions, Similarity};
use blkheat_collector::source::Series;
use blkheat_collector::text::{counted, grouped, percent, three_digits};

use crate::arguments::{SimilarArgs, SourceArgs};
use crate::results::Results;
use crate::sheet::{Sheet, bar, cells};

/// Which extents are busy at the same times: nearest extents and clusters
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat similar heat --hours 08:00-20:00\n  blkheat similar hm_0.csv.gz --extent 1G --clusters 5 --json"
)]
pub struct Arguments {
    /// Print JSON, with every extent
    #[arg(long)]
    json: bool,
    /// How many clusters and pairs to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    similar: SimilarArgs,
    #[command(flatten)]
    source: SourceArgs,
}

pub fn matrix(series: &Series, options: SimilarOptions) -> Similarity {
    let mut similarity = Similarity::new(series.grid, options);
    series.digests(|epoch| options.column(epoch)).for_each(|column| similarity.push(&column));
    similarity
}

pub fn run(arguments: Arguments) -> Result<()> {
    let all = arguments.source.open_counts()?;
    let results = Results::of(&all, 1, |series| matrix(series, arguments.similar.options()).similar());
    results.print(arguments.json, |sheet, series, similar| {
        describe(sheet, series, similar, arguments.top);
        sheet.table(
            &["nearest within", "extents", "<"],
            similar.gaps.iter().map(|step| cells![step.within, percent(step.share), bar(step.share)]),
        );
        let bins: Vec<_> = similar
            .distances
            .chunks(4)
            .map(|bins| {
                (bins[0].from, bins[bins.len() - 1].to, bins.iter().map(|bin| bin.pairs).sum::<u64>())
            })
            .collect();
        let most = bins.iter().map(|bin| bin.2).max().unwrap_or(1) as f64;
        let rows = bins.into_iter().map(|(from, to, pairs)| {
            cells![
                format!("{} to {}", three_digits(from), three_digits(to)),
                grouped(pairs),
                bar(pairs as f64 / most)
            ]
        });
        sheet.table(&["distance", "pairs", "<"], rows);
    })
}

pub fn finding(similar: &Similar) -> String {
    let (extents, epochs) =
        (counted(similar.extents.len() as u64, "active extent"), counted(similar.epochs, "epoch"));
    let Some(half) = similar.gaps.iter().find(|step| step.share >= 0.5) else {
        return format!(
            "With {extents} in {epochs} there is nothing to compare; a single request in an epoch counts as idle under --transform log."
        );
    };
    let (clusters, idle) =
        (counted(similar.cluster_sizes.len() as u64, "cluster"), grouped(similar.idle_extents));
    format!(
        "{extents} over {epochs} fall into {clusters} ({idle} idle ones are set aside). For {} of them, the most similar extent lies within {}.",
        percent(half.share),
        half.within
    )
}

pub fn describe(sheet: &mut Sheet, series: &Series, similar: &Similar, top: usize) {
    sheet.say(finding(similar));
    let cluster = |(size, number): (&usize, usize)| {
        let members: Vec<_> = similar.extents.iter().filter(|member| member.cluster == number).collect();
        let runs: Vec<_> =
            members.chunk_by(|left, right| left.offset + series.grid.extent == right.offset).collect();
        let places = runs.iter().take(4).map(|run| {
            format!(
                "{}{}",
                run[0].offset.as_offset(),
                if run.len() > 1 { format!(" ×{}", run.len()) } else { String::new() }
            )
        });
        cells![
            number,
            grouped(*size as u64),
            places.chain((runs.len() > 4).then(|| "…".to_owned())).collect::<Vec<_>>().join("; ")
        ]
    };
    sheet.table(
        &["cluster", "extents", "<at (× extents in a row)"],
        similar.cluster_sizes.iter().zip(1..).take(top).map(cluster),
    );
    // Neighbours and nearly idle extents are alike for dull reasons. A busy extent with a distant twin is news.
    let mut pairs: Vec<_> = similar
        .extents
        .iter()
        .filter_map(|member| Some((member, member.nearest_offset?, member.distance?, member.gap?)))
        .collect();
    pairs.retain(|&(member, nearest, _, gap)| {
        gap > series.grid.extent.times(8)
            && member.has_companion()
            && (member.offset < nearest
                || similar.member(nearest).is_some_and(|other| other.nearest_offset != Some(member.offset)))
    });
    pairs.sort_by(|left, right| ((left.2 + 1.0) / left.0.norm).total_cmp(&((right.2 + 1.0) / right.0.norm)));
    let rows = pairs.into_iter().take(top).map(|(member, nearest, distance, gap)| {
        cells![
            member.offset.as_offset(),
            nearest.as_offset(),
            gap,
            three_digits(distance),
            three_digits(member.norm)
        ]
    });
    sheet.table(&["far companions", "nearest", "gap", "distance", "distance to idle"], rows);
}
