//! Reads a header's names as columns. A unit comes from the name, or from values that leave no doubt.

use anyhow::{Result, bail};

use super::columns::{Columns, Preset};
use crate::number::{Decimal, Style};

/// Lower case, without marks: `Offset (bytes)` is `offsetbytes`.
fn plain(name: &str) -> String {
    name.to_lowercase()
        .replace('µ', "u")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect()
}

/// A published format's columns, in the order that this header has them.
pub(super) fn published(preset: &Preset, header: &[&str]) -> Option<Columns> {
    let role = |name: &&str| {
        let known = preset
            .header
            .split(',')
            .zip(preset.columns.split(','))
            .find(|(known, _)| *known == plain(name));
        known.map_or("-", |(_, column)| column)
    };
    let has_all = preset
        .header
        .split(',')
        .all(|known| header.iter().any(|name| plain(name) == known));
    has_all.then(|| header.iter().map(role).collect::<Vec<_>>().join(",").parse().ok())?
}

const NAMES: [(&str, &str); 7] = [
    (
        "time",
        "timestamp time ts t datetime date starttime start issuetime arrivaltime arrival",
    ),
    (
        "offset",
        "offset lba lbn sector block address addr pos position startsector startlba",
    ),
    (
        "size",
        "size length len bytes sectors blocks nbytes nsectors nrsectors nrsector iosize requestsize",
    ),
    (
        "op",
        "op operation type iotype rw rwbs direction dir opcode action cmd command readwrite",
    ),
    (
        "device",
        "device dev disk lun volume vol deviceid diskid volumeid disknumber asu",
    ),
    ("host", "host hostname server machine"),
    ("latency", "latency lat response responsetime duration servicetime"),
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

/// A name's role, and its unit if the name tells.
fn meaning(name: &str) -> Option<(&'static str, Option<&'static str>)> {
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

fn unit_from_values(role: &str, name: &str, values: &[&str], style: Style) -> Option<&'static str> {
    let style = Style { whole: role != "time", ..style };
    let numbers: Vec<_> = values.iter().filter_map(|value| Decimal::parse(value, style)).collect();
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
            // Spreadsheets count days from 1900.
            let may_be_days = numbers.iter().all(|time| (36_526..60_000).contains(&time.scaled(1)));
            dated.map(|(unit, _)| unit).or(windows).or((numbers
                .iter()
                .any(|time| time.has_fraction())
                && !may_be_days)
                .then_some("s"))
        }
        "offset" | "size" if !plain(name).contains("block") => {
            let aligned = numbers.iter().filter(|number| number.scaled(1) % 512 == 0).count();
            (aligned * 10 >= numbers.len() * 9).then_some("bytes")
        }
        "op" => textual.then_some(""),
        "device" | "host" => Some(""),
        _ => None,
    }
}

pub(super) fn columns(header: &[&str], rows: &[Vec<&str>], style: Style) -> Result<Columns> {
    let mut spec = Vec::<String>::new();
    let mut doubts = Vec::new();
    for (position, name) in header.iter().enumerate() {
        let first = |(role, _): &(&str, _)| {
            !spec.iter().any(|column| column.split(':').next() == Some(role))
        };
        let Some((role, unit)) = meaning(name).filter(first) else {
            spec.push("-".into());
            continue;
        };
        let values: Vec<&str> = rows
            .iter()
            .filter_map(|row| row.get(position).copied())
            .filter(|value| !value.is_empty())
            .collect();
        spec.push(match unit.or_else(|| unit_from_values(role, name, &values, style)) {
            Some("") => role.to_owned(),
            Some(unit) => format!("{role}:{unit}"),
            None if role == "latency" => {
                log::warn!("the unit of column \"{name}\" is unknown, so it is left out; give it with --columns, as in latency:us");
                "-".into()
            }
            None => {
                let (doubt, example) = match role {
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
