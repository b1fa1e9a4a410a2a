//! Parses delimited rows. One that is not clean takes a slower, forgiving way.

use blkheat_model::epoch::Direction;
use blkheat_model::units::{Sectors, Time};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use super::blanks::Shape;
use super::clean::{CleanRows, Names};
use super::columns::{Columns, Role};
use super::notation::{Notation, Numbers};
use super::stages::Stage;
use super::strays;
use crate::MAX_LINE_BYTES;
use crate::formats::pairing::{Action, Event, Pairing};
use crate::lines::{is_comment, line_end, skip_blank, too_long};
use crate::number::{Decimal, Style};
use crate::operation::Operation;
use crate::rows::{Label, Parsed, Problem, Rows};

const BLANK: Parsed = Parsed {
    time: Time(0),
    offset: 0,
    bytes: 0,
    direction: Direction::Read,
    latency_ns: None,
    queue_ns: None,
};

/// The delimiter and the columns of one file.
#[derive(Clone)]
pub(super) struct Layout {
    /// A blank stands for any run of white space.
    delimiter: u8,
    roles: Vec<Role>,
    /// Only where blanks part the fields.
    shape: Shape,
    pub notation: Notation,
    /// The titles and the header, which are skipped wherever they come again.
    pub preamble: Vec<String>,
    pub accept_rounded: bool,
}

/// What one line says.
struct Row {
    label: Label,
    operation: Operation,
    request: Parsed,
    action: Action,
}

fn label((host, name): Names<'_>) -> Label {
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Label {
        host: text(host),
        name: text(name),
        ..Label::default()
    }
}

/// A closure would not be inlined, and so not be compiled for wide vectors.
struct ParseRows<'a> {
    layout: &'a Layout,
    block: &'a [u8],
    rows: &'a mut Rows,
}

impl pulp::WithSimd for ParseRows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        self.layout.parse_rows(self.block, self.rows);
    }
}

impl Layout {
    pub fn new(delimiter: u8, accept_rounded: bool) -> Self {
        Self {
            delimiter,
            roles: Vec::new(),
            shape: Shape::default(),
            notation: Notation::default(),
            preamble: Vec::new(),
            accept_rounded,
        }
    }

    pub fn set_columns(&mut self, Columns(mut roles): Columns) {
        while roles.pop_if(|role| *role == Role::Skip).is_some() {}
        self.roles = roles;
    }

    /// Learns from some rows how numbers are written, and with the width of their header where names may
    /// shift the fields.
    pub fn learn_from(&mut self, rows: &[Vec<&str>], header: Option<usize>) {
        if self.delimiter == b' ' {
            self.shape = Shape::of(rows, header, &self.roles);
        }
        let mut numbers = Vec::new();
        for (column, role) in self.roles.iter().enumerate() {
            numbers
                .extend(role.holds_whole_numbers().map(|are_whole| Numbers { column, are_whole }));
        }
        self.notation = Notation::of(rows, &numbers);
    }

    pub fn style(&self) -> Style {
        Style {
            decimal_comma: self.delimiter != b',',
            ..Style::PLAIN
        }
    }

    pub fn has_stages(&self) -> bool {
        self.roles.contains(&Role::Stage)
    }

    /// Trimmed and unquoted.
    pub fn fields<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let mut quoted = false;
        let blanks = self.delimiter == b' ';
        let pieces = line.trim_start_matches('\u{feff}').split(|letter: char| {
            quoted ^= letter == '"';
            !quoted && (letter == char::from(self.delimiter) || blanks && letter.is_whitespace())
        });
        let unquote = |field: &'a str| {
            field.trim().trim_start_matches("=\"").trim_matches(['"', '\'']).trim()
        };
        pieces.filter(|field| !blanks || !field.is_empty()).map(unquote).collect()
    }

    /// What two spellings of one title or header have in common.
    pub fn signature(&self, line: &str) -> String {
        self.fields(line).concat().to_lowercase()
    }

    /// Between blanks, a sentence with two numbers in it would pass for a row.
    pub fn is_prose(&self, line: &str) -> bool {
        self.delimiter == b' '
            && line
                .split_whitespace()
                .filter(|word| word.len() > 2 && word.chars().all(char::is_alphabetic))
                .count()
                > 2
    }

    /// The same code is compiled once more for the widest vectors at hand.
    pub fn parse_block(&self, block: &[u8], rows: &mut Rows) {
        pulp::Arch::new().dispatch(ParseRows { layout: self, block, rows });
    }

    #[inline(always)]
    fn parse_rows(&self, block: &[u8], rows: &mut Rows) {
        rows.requests.reserve(block.len() / 32);
        let mut devices = FxHashMap::<Names<'_>, u16>::default();
        let mut last = None;
        let mut rest = block;
        let is_plain =
            !self.shape.can_shift(self.roles.len()) && !self.notation.groups_with_points();
        let clean = if is_plain {
            CleanRows::new(self.delimiter, &self.roles)
        } else {
            None
        };
        while !rest.is_empty() {
            rows.line += 1;
            let quickly = match &clean {
                Some(clean) => clean.parse(rest),
                None => None,
            };
            let (parsed, length) = match quickly {
                Some((request, names, length)) => {
                    let device = match last {
                        Some((known, device)) if same_names(known, names) => Ok(device),
                        _ => devices.get(&names).copied().map_or_else(
                            || {
                                rows.device(&label(names))
                                    .inspect(|&new| _ = devices.insert(names, new))
                            },
                            Ok,
                        ),
                    };
                    last = device.as_ref().ok().map(|&device| (names, device));
                    match device {
                        Ok(device) => (rows.request(device, request), length),
                        Err(problem) => (Err(problem), length),
                    }
                }
                None if let blank_lines @ 1.. = skip_blank(&mut rest) => {
                    rows.line += blank_lines - 1;
                    continue;
                }
                None => {
                    let (end, length) = line_end(rest);
                    (self.parse_slowly(&rest[..end], rows), length)
                }
            };
            let parsed = if length > MAX_LINE_BYTES + 2 {
                Err(Problem::Fatal(too_long()))
            } else {
                parsed
            };
            if parsed.is_err_and(|problem| !rows.reject(problem)) {
                return;
            }
            rest = &rest[length..];
        }
    }

    /// Parses a row with quotes, blanks, dates or other things that the quick parser leaves alone.
    pub fn parse_slowly(&self, line: &[u8], rows: &mut Rows) -> Result<(), Problem> {
        let Some(row) = self.read_row(&String::from_utf8_lossy(line), rows.strict)? else {
            return Ok(());
        };
        let Row { label, operation, request, .. } = row;
        let device = rows.device(&label)?;
        match operation {
            Operation::Data(direction) => rows.request(device, Parsed { direction, ..request }),
            other => rows.event(device, request.time, other.events(request.bytes)),
        }
    }

    /// Parses a row that shows one stage of a request.
    pub fn parse_stage(
        &self,
        line: &str,
        pairing: &mut Pairing,
        rows: &mut Rows,
    ) -> Result<(), Problem> {
        let Some(Row { label, operation, request, action }) = self.read_row(line, rows.strict)?
        else {
            return Ok(());
        };
        let event = Event {
            time_ns: request.time.0.saturating_mul(1000),
            device: pairing.number_for(label)?,
            action,
            operation,
            sector: Sectors(request.offset / 512),
            bytes: request.bytes,
            failed: false,
            submitter: Default::default(),
        };
        let earlier_requests = rows.requests.len();
        pairing.push(event, rows)?;
        for counted in &mut rows.requests[earlier_requests..] {
            counted.latency_ns = request.latency_ns.or(counted.latency_ns);
        }
        // The table names no processes.
        rows.submitters.clear();
        Ok(())
    }

    /// `None` for a line that is sound and holds no request.
    fn read_row(&self, line: &str, is_strict: bool) -> Result<Option<Row>, Problem> {
        let fields = self.fields(line);
        let text = line.trim_start_matches(['\u{feff}', ' ', '"']);
        if fields.iter().all(|field| field.is_empty()) || is_comment(text.as_bytes()) {
            return Ok(None);
        }
        let stage = self.roles.iter().zip(&fields).find(|(role, _)| **role == Role::Stage);
        if stage.is_some_and(|(_, word)| Stage::read(word) == Some(Stage::Other)) {
            return Ok(None);
        }
        let fitted = self.shape.fit(line, &fields, self.roles.len()).ok_or(Problem::bad(
            "a blank cell or a name with a blank in it leaves its columns in doubt",
        ));
        match fitted.and_then(|fitted| self.parse_fields(&fitted)) {
            Ok(row) => Ok(Some(row)),
            Err(_) if self.preamble.contains(&self.signature(line)) => Ok(None),
            Err(problem) => {
                // Under `--strict`, only a line that is plainly something else is let pass.
                let may_be_a_request =
                    is_strict || strays::looks_like_a_request(&fields, &self.roles);
                Err(problem.unless_other_text(
                    line,
                    may_be_a_request && !strays::is_plainly_other(&fields, self.roles.len()),
                ))
            }
        }
    }

    fn parse_fields(&self, fields: &[&str]) -> Result<Row, Problem> {
        if fields.len() < self.roles.len() {
            return Err(Problem::Bad(format!(
                "it has {} of {} fields",
                fields.len(),
                self.roles.len()
            )));
        }
        let mut request = BLANK;
        let mut names = Names::default();
        let mut operation = Operation::Other;
        let mut action = Action::Complete;
        for (column, (role, &field)) in self.roles.iter().zip(fields).enumerate() {
            let number = |unit, tolerance| self.number(column, field, unit, tolerance);
            let clamp = |value: u128| u64::try_from(value).unwrap_or(u64::MAX);
            match *role {
                Role::Time { unit_ns, origin_us } => {
                    request.time = match (number(unit_ns, 1_000_000_000), date(field)) {
                        (Err(_), Some(time)) => time,
                        (Err(Problem::Bad(reason)), None) if field.contains([':', '/']) => {
                            return Err(Problem::Bad(format!(
                                "{reason}; write dates as 2026-03-01T14:00:00"
                            )));
                        }
                        (time, _) => {
                            Time(clamp(time? / 1000).min(i64::MAX as u64) as i64 + origin_us)
                        }
                    }
                }
                Role::Offset(unit) => request.offset = clamp(number(unit, unit)?),
                Role::Size(unit) => request.bytes = clamp(number(unit, unit)?),
                Role::Latency(_) if field.is_empty() => {}
                Role::Latency(unit) => request.latency_ns = Some(clamp(number(unit, u64::MAX)?)),
                Role::Operation(ref operations) => {
                    operation = operations
                        .read(field.as_bytes())
                        .ok_or_else(|| Problem::field("operation", field.as_bytes()))?
                }
                Role::Host => names.0 = field.as_bytes(),
                Role::Device if field.is_empty() => return Err(Problem::field("device", b"")),
                Role::Device => {
                    names.1 = field
                        .strip_suffix(".0")
                        .filter(|number| number.parse::<u64>().is_ok())
                        .unwrap_or(field)
                        .as_bytes()
                }
                Role::Stage => match Stage::read(field) {
                    Some(Stage::Counted(stage)) => action = stage,
                    _ => return Err(Problem::field("stage", field.as_bytes())),
                },
                Role::Skip => {}
            }
        }
        Ok(Row { label: label(names), operation, request, action })
    }

    /// A number times `unit`. One whose last digit stands for more than `tolerance` has been rounded.
    fn number(
        &self,
        column: usize,
        field: &str,
        unit: u64,
        tolerance: u64,
    ) -> Result<u128, Problem> {
        let role = &self.roles[column];
        let what = role.name();
        let style = Style {
            whole: role.holds_whole_numbers() == Some(true),
            grouping: self.notation.grouping(column),
            ..self.style()
        };
        let number = Decimal::parse_any_base(field, style)
            .ok_or_else(|| Problem::field(what, field.as_bytes()))?;
        if number.step(unit) > tolerance.into() && number.scaled(unit) > 0 && !self.accept_rounded {
            return Err(Problem::Fatal(format!(
                "the {what} {field:.40} has been rounded, as spreadsheets do to long numbers; \
                 use the original file, or --accept-rounded to go on with what is left"
            )));
        }
        Ok(number.scaled(unit))
    }
}

/// Names are a few bytes long, too short for a call to `memcmp` to pay.
#[inline(always)]
fn same_names(left: Names<'_>, right: Names<'_>) -> bool {
    left.0.iter().eq(right.0) && left.1.iter().eq(right.1)
}

/// RFC 3339 and its kin. Without an offset it is UTC.
fn date(text: &str) -> Option<Time> {
    let timestamp = text
        .parse::<Timestamp>()
        .ok()
        .or_else(|| TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok());
    timestamp.map(Time::from)
}
