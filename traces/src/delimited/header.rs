//! Reads a header's names as columns. A unit comes from the name, or from values that leave no doubt.

use anyhow::{Result, bail};

use super::columns::{Columns, Preset};
use super::notation::{Notation, Numbers};
use super::stages;
use crate::number::{Decimal, Style};

/// Lower case, without marks: `Offset (bytes)` is `offsetbytes`.
fn plain(name: &str) -> String {
    name.to_lowercase()
        .replace(['µ', 'μ'], "u")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect()
}

/// Where a header has one of a preset's names.
fn position_of(pattern: &str, header: &[&str]) -> Option<usize> {
    pattern.trim_end_matches('?').split('|').find_map(|known| {
        header.iter().position(|name| match known.strip_suffix('*') {
            Some(start) => plain(name).starts_with(start),
            None => plain(name) == known,
        })
    })
}

/// A published format's columns, in the order that this header has them.
pub(super) fn published(preset: &Preset, header: &[&str]) -> Option<Columns> {
    let mut spec = vec!["-"; header.len()];
    for (pattern, column) in preset.header.split(',').zip(preset.columns.split(',')) {
        match position_of(pattern, header) {
            Some(position) => spec[position] = column,
            None if pattern.ends_with('?') => {}
            None => return None,
        }
    }
    spec.join(",").parse().ok()
}

/// Whether a header bears out a guess by the shape of the rows: some of its names agree, and none says otherwise.
pub(super) fn confirms(header: &[&str], preset: &Preset) -> bool {
    let mut agreeing = 0;
    for (name, column) in header.iter().zip(preset.columns.split(',')) {
        let Some((role, unit)) = meaning(name) else {
            continue;
        };
        let (its_role, its_unit) = column.split_once(':').unwrap_or((column, "bytes"));
        if role != its_role || unit.is_some_and(|unit| unit != its_unit) {
            return false;
        }
        agreeing += 1;
    }
    agreeing >= 2
}

const NAMES: [(&str, &str); 8] = [
    (
        "time",
        "timestamp time ts t datetime date starttime start issuetime arrivaltime arrival inittime completetime",
    ),
    (
        "offset",
        "offset lba lbn sector block address addr pos position startsector startlba minoffset byteoffset",
    ),
    (
        "size",
        "size length len bytes sectors blocks nbytes nsectors nrsectors nrsector iosize requestsize iodatalength transfersize",
    ),
    (
        "op",
        "op operation type iotype rw rwflag rwbs direction dir opcode action cmd command commandtype readwrite",
    ),
    (
        "device",
        "device dev disk lun volume vol deviceid devicename diskid volumeid disknumber asu",
    ),
    ("host", "host hostname server machine"),
    (
        "latency",
        "latency lat response responsetime duration servicetime diskservicetime",
    ),
    ("stage", "stage phase event act"),
];

const SUFFIXES: [(&str, &str); 9] = [
    ("s", "s sec secs seconds"),
    ("ms", "ms msec millis milliseconds"),
    ("us", "us usec micros microseconds"),
    ("ns", "ns nsec nanos nanoseconds"),
    ("100ns", "100ns"),
    ("bytes", "b byte bytes"),
    ("sectors", "sector sectors lba"),
    ("kib", "kb kib"),
    ("mib", "mb mib"),
];

/// A name's role, and its unit if the name tells. A nested key such as `io.lba` means what its last part does,
/// unless that is about a file.
fn meaning(name: &str) -> Option<(&'static str, Option<&'static str>)> {
    meaning_of_whole(name).or_else(|| {
        let (outer, inner) = name.rsplit_once('.')?;
        if plain(outer).ends_with("file") {
            None
        } else {
            meaning_of_whole(inner)
        }
    })
}

fn meaning_of_whole(name: &str) -> Option<(&'static str, Option<&'static str>)> {
    let name = plain(name);
    let role_of = |stem: &str| {
        NAMES
            .iter()
            .find(|(_, names)| names.split(' ').any(|known| known == stem))
            .map(|(role, _)| *role)
    };
    if let Some(role) = role_of(&name) {
        let in_sectors = name.contains("sector") || name.contains("lb");
        return Some((
            role,
            in_sectors.then_some("sectors").or(name.contains("bytes").then_some("bytes")),
        ));
    }
    let mut suffixes = SUFFIXES
        .iter()
        .flat_map(|(unit, suffixes)| suffixes.split(' ').map(move |suffix| (*unit, suffix)));
    suffixes.find_map(|(unit, suffix)| Some((role_of(name.strip_suffix(suffix)?)?, Some(unit))))
}

pub(super) fn is_header(fields: &[&str]) -> bool {
    let roles: Vec<_> =
        fields.iter().filter_map(|name| meaning(name)).map(|(role, _)| role).collect();
    ["time", "offset", "size", "op"]
        .iter()
        .filter(|needed| roles.contains(needed))
        .count()
        >= 3
}

pub(super) fn has_offsets(header: &[&str]) -> bool {
    header.iter().filter_map(|name| meaning(name)).any(|(role, _)| role == "offset")
}

/// Most of the values, so that one bad row decides nothing.
fn mostly<T>(values: &[T], holds: impl Fn(&T) -> bool) -> bool {
    values.iter().filter(|value| holds(value)).count() * 3 >= values.len() * 2
}

/// Spreadsheets count days from 1900, and an uptime of half a day in seconds has the same numbers. The first rows
/// of a trace do not span a month.
fn may_be_days(times: &[Decimal]) -> bool {
    let days = || times.iter().map(|time| time.scaled(1));
    days().all(|day| (36_526..60_000).contains(&day))
        && days().max().unwrap_or(0) - days().min().unwrap_or(0) <= 31
}

fn unit_from_values(role: &str, name: &str, values: &[&str], style: Style) -> Option<&'static str> {
    let style = Style { whole: role != "time", ..style };
    let numbers: Vec<_> = values
        .iter()
        .filter_map(|value| Decimal::parse_any_base(value, style))
        .collect();
    let textual = numbers.len() * 2 <= values.len();
    match role {
        "time" if textual => Some("date"),
        "time" => {
            // The years 2001 to 2100 do not overlap between these units.
            let dates = [("s", 1), ("ms", 1000), ("us", 1_000_000), ("ns", 1_000_000_000)];
            let dated = dates.into_iter().find(|(_, each)| {
                mostly(&numbers, |time| {
                    (1_000_000_000..4_100_000_000).contains(&(time.scaled(1) / each))
                })
            });
            let windows = mostly(&numbers, |time| {
                (126..157).contains(&(time.scaled(1) / 1_000_000_000_000_000))
            })
            .then_some("filetime");

            dated.map(|(unit, _)| unit).or(windows).or((numbers
                .iter()
                .any(|time| time.has_fraction())
                && !may_be_days(&numbers))
            .then_some("s"))
        }
        "offset" | "size" if !plain(name).contains("block") => {
            let aligned = numbers.iter().filter(|number| number.scaled(1) % 512 == 0).count();
            (aligned * 10 >= numbers.len() * 9).then_some("bytes")
        }
        "op" => (textual && !values.iter().any(|value| value.starts_with("0x"))).then_some(""),
        "device" | "host" | "stage" => Some(""),
        _ => None,
    }
}

fn values_in<'a>(rows: &[Vec<&'a str>], column: usize) -> Vec<&'a str> {
    let values = rows.iter().filter_map(|row| row.get(column).copied());
    values.filter(|value| !value.is_empty()).collect()
}

/// What each name means in the light of its values: `action` is an operation in one table and a stage in another.
fn meanings(
    header: &[&str],
    rows: &[Vec<&str>],
) -> Vec<Option<(&'static str, Option<&'static str>)>> {
    let mut meanings: Vec<_> = header.iter().map(|name| meaning(name)).collect();
    let operations = meanings.iter().flatten().filter(|(role, _)| *role == "op").count();
    for (column, meaning) in meanings.iter_mut().enumerate() {
        let holds_stages = stages::are_stages(&values_in(rows, column));
        match meaning {
            Some(("op", _)) if holds_stages && operations > 1 => *meaning = Some(("stage", None)),
            Some(("stage", _)) if !holds_stages => *meaning = None,
            _ => {}
        }
    }
    meanings
}

pub(super) fn columns(header: &[&str], rows: &[Vec<&str>], style: Style) -> Result<Columns> {
    let meanings = meanings(header, rows);
    let mut numbers = Vec::new();
    for (column, meaning) in meanings.iter().enumerate() {
        if let Some((role @ ("time" | "offset" | "size" | "latency"), unit)) = *meaning {
            let are_whole =
                matches!(role, "offset" | "size") && !matches!(unit, Some("kib" | "mib"));
            numbers.push(Numbers { column, are_whole });
        }
    }
    let notation = Notation::of(rows, &numbers);
    let mut spec = Vec::<String>::new();
    let mut doubts = Vec::new();
    for (position, name) in header.iter().enumerate() {
        let first = |(role, _): &(&str, _)| {
            !spec.iter().any(|column| column.split(':').next() == Some(role))
        };
        let Some((role, unit)) = meanings[position].filter(first) else {
            spec.push("-".into());
            continue;
        };
        let values = values_in(rows, position);
        let style = Style { grouping: notation.grouping(position), ..style };
        spec.push(match unit.or_else(|| unit_from_values(role, name, &values, style)) {
            Some("") => role.to_owned(),
            Some(unit) => format!("{role}:{unit}"),
            None if role == "latency" => {
                log::warn!("the unit of column \"{name}\" is unknown, so it is left out; give it with --columns, as in latency:us");
                "-".into()
            }
            None => {
                let (doubt, example) = match role {
                    "time" if values.iter().any(|value| value.contains(['.', ','])) => ("it may count seconds, or a spreadsheet's days, which must be saved as ISO dates", "time:s"),
                    "time" => ("its unit may be s, ms, us or ns (a spreadsheet's days must be saved as ISO dates)", "time:us"),
                    "op" => ("its code for a read is unknown", "op:0=read"),
                    _ => ("its unit may be bytes, sectors or 4k", if role == "size" { "size:sectors" } else { "offset:sectors" }),
                };
                doubts.push(format!("column \"{name}\" is ambiguous: {doubt}"));
                example.into()
            }
        });
    }
    let spec = spec.join(",");
    match spec.parse() {
        Ok(_) if !doubts.is_empty() => {
            bail!("{}; settle it with --columns, for example --columns={spec}", doubts.join("; "))
        }
        Ok(columns) => Ok(columns),
        Err(error) => bail!("its header reads as {spec}, but {error}; describe it with --columns"),
    }
}
