//! The ranking of files, and the busiest files of a place.

use blkheat_analysis::files::{BusyFile, Ranking};
use blkheat_analysis::purposes::PurposeShare;
use blkheat_model::epoch::TenantLoad;
use blkheat_model::series::Series;
use blkheat_model::text::{counted, grouped, latency, percent, share};

use crate::sheet::{Sheet, bar, cells, numbers, words};

/// A file that has less of a place's requests than this is not worth its room in a table.
const TELLING_SHARE: f64 = 0.1;

/// For a table's last column. The files of a series count together, under their folder.
pub fn in_brief(files: &[BusyFile]) -> String {
    let mut shares = Vec::<(String, f64)>::new();
    for file in files {
        let label = file.name.lasting().label();
        match shares.iter_mut().find(|(known, _)| *known == label) {
            Some((_, share)) => *share += file.share,
            None => shares.push((label, file.share)),
        }
    }
    let telling = shares
        .iter()
        .take(2)
        .enumerate()
        .filter(|(rank, (_, share))| *rank == 0 || *share >= TELLING_SHARE);
    telling
        .map(|(_, (label, share))| format!("{label} ({:.0}%)", share * 100.0))
        .collect::<Vec<_>>()
        .join(", ")
}

/// As in "readahead 80%, data 20%".
pub fn mix(purposes: &[PurposeShare]) -> String {
    let told = purposes.iter().take_while(|part| part.share >= TELLING_SHARE).take(2);
    let told = told.map(|part| match part.share {
        0.995.. => part.purpose.name().to_owned(),
        share => format!("{} {:.0}%", part.purpose.name(), share * 100.0),
    });
    told.collect::<Vec<_>>().join(", ")
}

/// Why there are no files to list, if there are none.
pub fn absence(series: &Series, ranking: &Ranking) -> Option<&'static str> {
    ranking.files.is_empty().then_some(match ranking.requests {
        0 => "Nothing was read or written.",
        _ if series.device.origin.is_trace() => "A trace holds no files.",
        _ => "This archive holds no files: it was recorded with --no-files, or by a release that did not name them.",
    })
}

pub fn describe(sheet: &mut Sheet, series: &Series, ranking: &Ranking) {
    if let Some(reason) = absence(series, ranking) {
        return sheet.say(reason);
    }
    let unknown = if ranking.unknown_share > 0.0 {
        format!("{} of the bytes are of unknown origin", percent(ranking.unknown_share))
    } else if ranking.lost > 0 {
        "all of those are accounted for".to_owned()
    } else {
        "every byte is accounted for".to_owned()
    };
    sheet.say(format!(
        "{} in {}; {unknown}.",
        counted(ranking.requests, "request"),
        ranking.observed_seconds.rounded()
    ));
    if ranking.lost > 0 {
        sheet.say(format!(
            "Up to {} could not be counted, and so no line has that.",
            counted(ranking.lost, "more request")
        ));
    }
    if ranking.requests_without_files > 0 {
        sheet.say(format!(
            "{} of the requests were recorded without their files.",
            percent(share(ranking.requests_without_files, ranking.requests))
        ));
    }
    let rows = ranking.files.iter().map(|file| {
        cells![
            percent(file.share),
            bar(file.share / 3.0),
            grouped(file.reads),
            grouped(file.writes),
            file.read_bytes,
            file.write_bytes,
            if file.wait_ns == 0 {
                "-".to_owned()
            } else {
                latency(file.wait_ns as f64)
            },
            mix(&file.purposes),
            file.tenant.as_deref().map_or("-", TenantLoad::label),
            file.label()
        ]
    });
    sheet.table(
        &[
            numbers("share"),
            words(""),
            numbers("reads"),
            numbers("writes"),
            numbers("read"),
            numbers("written"),
            numbers("waited"),
            words("for"),
            words("mostly by"),
            words("file"),
        ],
        rows,
    );
}
