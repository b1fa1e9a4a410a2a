//! Works out a delimited trace's dialect and columns from its first lines.

use anyhow::{Result, bail};
use blkheat_model::units::{Span, Time};

use super::columns::{Columns, Preset, Role};
use super::row::Layout;
use super::{fio_log, header, stages};
use crate::input::Stream;
use crate::number::{Decimal, Style};
use crate::rows::{Problem, Rows};
use crate::{NotATrace, TraceOptions, lines, refusals};

const SAMPLE_LINES: usize = 300;
/// Titles and a header are looked for among so many lines.
const PREAMBLE_LINES: usize = 50;

pub(super) fn layout(
    stream: &Stream,
    name: &str,
    preset: Option<&'static Preset>,
    options: &TraceOptions,
) -> Result<Layout> {
    if let Some(cause) = refusals::of_binary(stream.sample()) {
        bail!(NotATrace(cause.into()));
    }
    let text = String::from_utf8_lossy(stream.sample());
    // The sample, or the file itself, may end inside a line.
    let whole = text.rsplit_once(['\n', '\r']).filter(|(lines, _)| lines.contains(['\n', '\r']));
    let text = whole.map_or(&*text, |(lines, _)| lines);
    let lines = lines::split(text.as_bytes()).filter_map(|line| std::str::from_utf8(line).ok());
    let lines: Vec<&str> = lines
        .filter(|line| line.contains(|letter: char| letter.is_alphanumeric()))
        .take(SAMPLE_LINES)
        .collect();
    let mut layout = Layout::new(delimiter(&lines), options.accept_rounded);
    let rows: Vec<Vec<&str>> = lines
        .iter()
        .map(|line| layout.fields(line.trim_start_matches(['#', ' '])))
        .collect();

    let is_data = |row: &Vec<&str>| {
        row.iter().filter(|field| Decimal::parse(field, Style::PLAIN).is_some()).count() >= 2
            && row.len() >= 4
    };
    let heading = rows.iter().take(PREAMBLE_LINES).position(|row| header::is_header(row));
    let is_title = |(row, line): (&Vec<&str>, &&str)| {
        !is_data(row) || lines::is_comment(line.as_bytes()) || layout.is_prose(line)
    };
    let first_data = heading.map_or_else(
        || {
            rows.iter()
                .zip(&lines)
                .take(PREAMBLE_LINES)
                .take_while(|&pair| is_title(pair))
                .count()
        },
        |heading| heading + 1,
    );
    layout.preamble = lines[..first_data].iter().map(|line| layout.signature(line)).collect();
    let known_cause =
        refusals::of_text(&lines[heading.unwrap_or(0)..]).map(|cause| NotATrace(cause.into()));
    let unknown_heading = first_data.checked_sub(1).map(|last| &rows[last]).filter(|names| {
        let are_words = names.iter().all(|name| name.contains(char::is_alphabetic));
        are_words && rows.get(first_data).is_some_and(|row| row.len() == names.len())
    });
    let heading = heading.map(|position| &rows[position]);
    let rows = &rows[first_data..];
    let lines = &lines[first_data..];

    let mut presets: Vec<_> = preset.into_iter().collect();
    if presets.is_empty() {
        presets.extend(Preset::ALL.iter().chain(&Preset::BY_HEADER));
    }
    let by_header = heading
        .and_then(|names| presets.iter().find_map(|preset| header::published(preset, names)));
    let columns = match (options.columns.clone().or(by_header), preset, heading) {
        (Some(columns), _, _) => columns,
        (None, Some(preset), _) if *preset == Preset::FIO_LOG => {
            fio_log::columns(rows, true, name)?.map_or_else(|| preset.columns.parse(), Ok)?
        }
        (None, Some(preset), _) => preset.columns.parse()?,
        (None, None, Some(names)) => match header::columns(names, rows, layout.style()) {
            Ok(columns) => columns,
            Err(error) => match (by_shape(&layout, lines, true), known_cause) {
                // A published format under other names is still that format, if its rows say so.
                (Some(preset), _) if header::confirms(names, preset) => preset.columns.parse()?,
                (_, Some(cause)) if !header::has_offsets(names) => bail!(cause),
                _ => return Err(error),
            },
        },
        (None, None, None) => match by_shape_alone(&layout, rows, lines, name, unknown_heading)? {
            Some(columns) => columns,
            None if let Some(cause) = known_cause => bail!(cause),
            None if !stream.sample_is_whole() && !text.contains(['\n', '\r', '\0']) => {
                bail!(NotATrace("its first line is far too long for a trace; check that it is one, and how its lines end".into()))
            }
            None => bail!(NotATrace(format!(
                "its format is not recognised; if it is delimited text, give its columns and their units, as in \
                 --columns time:ns,device,offset:sectors,size:sectors,op:1=read{}",
                lines
                    .first()
                    .filter(|line| !line.contains(['\0', '\u{fffd}']))
                    .map(|line| format!(" (it has \"{:.60}\")", line))
                    .unwrap_or_default()
            ))),
        },
    };
    layout.set_columns(with_stages(columns, rows, name));
    layout.learn_from(rows, heading.map(Vec::len));
    if layout.notation.is_mixed() {
        log::warn!(
            "{name}: its columns disagree on whether the point or the comma marks a fraction, so check the sizes and times"
        );
    }
    Ok(layout)
}

/// For rows without a header that is understood. One that is there all the same must bear the guess out.
fn by_shape_alone(
    layout: &Layout,
    rows: &[Vec<&str>],
    lines: &[&str],
    name: &str,
    heading: Option<&Vec<&str>>,
) -> Result<Option<Columns>> {
    let is_spaced_like_fio = lines.iter().all(|line| line.contains(", "));
    let (preset, columns) = match fio_log::columns(rows, is_spaced_like_fio, name)? {
        Some(columns) => (&Preset::FIO_LOG, columns),
        None => match by_shape(layout, lines, false) {
            Some(preset) => (preset, preset.columns.parse()?),
            None => return Ok(None),
        },
    };
    if let Some(names) = heading.filter(|names| !header::confirms(names, preset)) {
        bail!(
            "the names in its header ({:.100}) are not known; its rows have the shape of --format {}, so give that \
             if it is right, or else describe it with --columns",
            names.join(", "),
            preset.name
        );
    }
    Ok(Some(columns))
}

/// Left out, a column of stages would make each request count several times.
fn with_stages(Columns(mut roles): Columns, rows: &[Vec<&str>], name: &str) -> Columns {
    if !roles.contains(&Role::Stage)
        && let Some(column) = stages::find(rows, &roles)
    {
        log::info!(
            "{name}: column {} holds the stages of requests, so each request counts once",
            column + 1
        );
        roles.resize(roles.len().max(column + 1), Role::Skip);
        roles[column] = Role::Stage;
    }
    Columns(roles)
}

/// The mark that cuts the most lines into four fields or more. A comma may also be a decimal mark, so
/// the others come first.
fn delimiter(lines: &[&str]) -> u8 {
    let score = |mark: u8| {
        let layout = Layout::new(mark, false);
        lines.iter().filter(|line| layout.fields(line).len() >= 4).count()
    };
    let marks = [b'\t', b';', b'|', b',', b' '].map(|mark| (mark, score(mark)));
    let best = marks.iter().map(|(_, score)| *score).max().unwrap_or(0);
    marks
        .iter()
        .find(|(_, score)| score * 2 >= best && *score > 0)
        .map_or(b',', |(mark, _)| *mark)
}

/// The published format that most of the rows fit.
fn by_shape(dialect: &Layout, lines: &[&str], dated_only: bool) -> Option<&'static Preset> {
    let dates = Time(0) + Span::DAY.times(30 * 365)..Time(0) + Span::DAY.times(130 * 365);
    Preset::ALL
        .iter()
        .filter(|preset| preset.wall_clock || !dated_only)
        .find_map(|preset| {
            let mut layout = dialect.clone();
            let columns = preset.columns.parse::<Columns>().ok()?;
            layout.set_columns(columns.clone());
            layout.accept_rounded = true;
            let fits = |line: &&&str| {
                let mut rows = Rows::default();
                let fields = layout.fields(line);
                let width =
                    fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1);
                let parsed = matches!(
                    layout.parse_slowly(line.as_bytes(), &mut rows),
                    Ok(()) | Err(Problem::Fatal(_))
                );
                let time = rows.extremes.map(|extremes| extremes.first.time);
                let dated = time.is_some_and(|time| dates.contains(&time));
                let plausible = match preset.name {
                    // Their shape alone tells these two from every other format.
                    "msr" | "alibaba" => true,
                    _ => dated || !preset.wall_clock && !rows.requests.is_empty(),
                };
                parsed && plausible && (width == columns.0.len() || preset.name == "spc")
            };
            (lines.iter().filter(fits).count() * 2 >= lines.len().max(1)).then_some(preset)
        })
}
