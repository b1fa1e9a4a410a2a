//! Clusters, far companions and the distributions of distances.

use blkheat_analysis::similarity::{Coincidence, DistanceBin, Member, Shift, Similar};
use blkheat_model::series::Series;
use blkheat_model::text::{counted, grouped, or_dash, percent, three_digits};
use blkheat_model::units::{Bytes, Span};

use super::files::in_brief;
use crate::sheet::{Sheet, bar, cells, numbers, spark, words};

/// Two extents are near if their gap fits so many times into the range that is in use.
const NEAR_PARTS: u64 = 10;

/// An extent and its nearest.
struct Pair<'a> {
    member: &'a Member,
    nearest: Bytes,
    distance: f64,
    gap: Bytes,
}

pub fn finding(similar: &Similar) -> String {
    let extents = counted(similar.extents.len() as u64, "active extent");
    let epochs = counted(similar.epochs, "epoch");
    let mut gaps: Vec<_> = similar.extents.iter().filter_map(|member| member.gap).collect();
    gaps.sort();
    let Some(&median) = gaps.get(gaps.len().saturating_sub(1) / 2) else {
        return format!(
            "With {extents} in {epochs} there is nothing to compare; a single request in an epoch counts as idle under --transform log."
        );
    };
    let clusters = counted(similar.cluster_sizes.len() as u64, "cluster");
    let idle = grouped(similar.idle_extents);
    let nearness = if median.0 <= width(similar).0 / NEAR_PARTS
        || median <= similar.gaps.first().map_or(Bytes(0), |step| step.within)
    {
        format!("For half of them, the most similar extent lies within {median}.")
    } else {
        format!("Similar extents do not lie near each other: the usual gap is {median}.")
    };
    format!(
        "{extents} over {epochs} fall into {clusters} ({idle} idle ones are set aside). {nearness}"
    )
}

/// From the first active extent to the last.
fn width(similar: &Similar) -> Bytes {
    let offset = |member: Option<&Member>| member.map_or(Bytes(0), |member| member.offset);
    offset(similar.extents.last()) - offset(similar.extents.first())
}

fn describe_peaks(sheet: &mut Sheet, peaks: &[Coincidence]) {
    for coincidence in peaks {
        let names: Vec<_> = coincidence.parties.iter().map(|party| &*party.name).collect();
        let Some((last, others)) = names.split_last() else {
            continue;
        };
        let mut sentence = format!("The peaks of {} and {last} coincide.", others.join(", "));
        if let Some((party, shift)) = coincidence.best_shift() {
            sentence += &format!(
                " With the load of {} {}, the device's peaks would be {} lower.",
                party.name,
                shifted(shift),
                percent(shift.saved_share)
            );
        }
        sheet.say(sentence);
        let rows = coincidence.parties.iter().map(|party| {
            cells![
                &party.name,
                percent(party.peak_share),
                percent(party.usual_share),
                or_dash(party.shift, shifted),
                or_dash(party.shift, |shift| percent(shift.saved_share))
            ]
        });
        let headings = [
            words(coincidence.of.name()),
            numbers("of the peaks"),
            numbers("of all load"),
            words("if it ran"),
            numbers("peaks lower by"),
        ];
        sheet.table(&headings, rows);
    }
}

fn shifted(shift: Shift) -> String {
    if shift.seconds < Span::ZERO {
        format!("{} earlier", Span::ZERO - shift.seconds)
    } else {
        format!("{} later", shift.seconds)
    }
}

pub fn describe(sheet: &mut Sheet, series: &Series, similar: &Similar, top: usize) {
    sheet.say(finding(similar));
    describe_peaks(sheet, &similar.peaks);
    let groups =
        similar.groups.iter().take(top).map(|group| {
            cells![percent(group.request_share), spark(&group.shape), group.sentence()]
        });
    sheet.table(&[numbers("requests"), words("over time"), words("what moves together")], groups);
    let cluster = |(size, number): (&usize, usize)| {
        let members: Vec<_> =
            similar.extents.iter().filter(|member| member.cluster == number).collect();
        let runs: Vec<_> = members
            .chunk_by(|left, right| left.offset + series.grid.extent == right.offset)
            .collect();
        let places = runs.iter().take(4).map(|run| {
            format!(
                "{}{}",
                run[0].offset.as_offset(),
                if run.len() > 1 {
                    format!(" ×{}", run.len())
                } else {
                    String::new()
                }
            )
        });
        cells![
            number,
            grouped(*size as u64),
            places
                .chain((runs.len() > 4).then(|| "…".to_owned()))
                .collect::<Vec<_>>()
                .join("; "),
            similar
                .cluster_files
                .get(number - 1)
                .map(|files| in_brief(files))
                .unwrap_or_default()
        ]
    };
    sheet.table(
        &[
            numbers("cluster"),
            numbers("extents"),
            words("at (× extents in a row)"),
            words("busiest files"),
        ],
        similar.cluster_sizes.iter().zip(1..).take(top).map(cluster),
    );
    // Neighbours and nearly idle extents are alike for dull reasons. A busy extent with a distant twin is news.
    let mut pairs: Vec<_> = similar
        .extents
        .iter()
        .filter_map(|member| {
            Some(Pair {
                member,
                nearest: member.nearest_offset?,
                distance: member.distance?,
                gap: member.gap?,
            })
        })
        .collect();
    pairs.retain(|&Pair { member, nearest, gap, .. }| {
        gap > series.grid.extent.times(8)
            && member.has_companion()
            && (member.offset < nearest
                || similar
                    .member(nearest)
                    .is_some_and(|other| other.nearest_offset != Some(member.offset)))
    });
    let remoteness = |pair: &Pair<'_>| (pair.distance + 1.0) / pair.member.norm;
    pairs.sort_by(|left, right| remoteness(left).total_cmp(&remoteness(right)));
    let rows = pairs.into_iter().take(top).map(|Pair { member, nearest, distance, gap }| {
        cells![
            member.offset.as_offset(),
            nearest.as_offset(),
            gap,
            three_digits(distance),
            three_digits(member.norm)
        ]
    });
    sheet.table(
        &[
            numbers("far companions"),
            numbers("nearest"),
            numbers("gap"),
            numbers("distance"),
            numbers("distance to idle"),
        ],
        rows,
    );
}

/// The distributions, which the report draws as charts instead.
pub fn describe_distributions(sheet: &mut Sheet, similar: &Similar) {
    sheet.table(
        &[numbers("nearest within"), numbers("extents"), words("")],
        similar
            .gaps
            .iter()
            .filter(|step| step.within.0 <= width(similar).0 / 2)
            .map(|step| cells![step.within, percent(step.share), bar(step.share)]),
    );
    let pairs_in = |bins: &[DistanceBin]| bins.iter().map(|bin| bin.pairs).sum::<u64>();
    let most = similar.distances.chunks(4).map(pairs_in).max().unwrap_or(1) as f64;
    let rows = similar.distances.chunks(4).map(|bins| {
        let range =
            format!("{} to {}", three_digits(bins[0].from), three_digits(bins[bins.len() - 1].to));
        cells![range, grouped(pairs_in(bins)), bar(pairs_in(bins) as f64 / most)]
    });
    sheet.table(&[numbers("distance"), numbers("pairs"), words("")], rows);
}
