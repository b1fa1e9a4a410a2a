//! Parses a clean row quickly: plain numbers and words, with one delimiter between them.
//!
//! The fields are found first, from a mask of the bytes. They can then be read in a fixed order, and side by side.

use super::columns::Role;
use super::operations::Operations;
use crate::epoch::Direction;
use crate::source::trace::lines::line_end;
use crate::source::trace::number::{digits, plain};
use crate::source::trace::pairing::Operation;
use crate::source::trace::rows::Parsed;
use crate::units::Time;

const MOST_COLUMNS: usize = 32;

/// Host and device, as the row spells them.
pub(super) type Names<'a> = (&'a [u8], &'a [u8]);

/// The column of each role, with its unit.
#[derive(Default)]
pub(super) struct CleanRows<'a> {
    delimiter: u8,
    columns: usize,
    time: Option<(usize, u64, i64)>,
    offset: Option<(usize, u64)>,
    size: Option<(usize, u64)>,
    latency: Option<(usize, u64)>,
    operation: Option<(usize, &'a Operations)>,
    host: Option<usize>,
    device: Option<usize>,
}

/// A bit for each of the first 64 bytes that is no part of a plain number or word.
#[inline(always)]
fn breaks(text: &[u8]) -> u64 {
    let mask = |bytes: &[u8; 64]| {
        let mut flags = [0; 64];
        for (flag, &byte) in flags.iter_mut().zip(bytes) {
            *flag = u8::from((byte.wrapping_sub(b'-') > b'z' - b'-') | (byte == b';') | (byte == b'='));
        }
        // The product gathers the lowest bits of eight bytes in the highest one.
        let gather = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags.as_chunks().0.iter().rev().fold(0, |mask, flags| mask << 8 | gather(flags))
    };
    match text.first_chunk() {
        Some(bytes) => mask(bytes),
        None => mask(&std::array::from_fn(|position| text.get(position).copied().unwrap_or(0))),
    }
}

impl<'a> CleanRows<'a> {
    pub fn new(delimiter: u8, roles: &'a [Role]) -> Option<Self> {
        let mut rows = Self { delimiter, columns: roles.len(), ..Self::default() };
        for (column, role) in roles.iter().enumerate() {
            match *role {
                Role::Time { unit_ns, origin_us } => rows.time = Some((column, unit_ns, origin_us)),
                Role::Offset(unit) => rows.offset = Some((column, unit)),
                Role::Size(unit) => rows.size = Some((column, unit)),
                Role::Latency(unit) => rows.latency = Some((column, unit)),
                Role::Operation(ref operations) => rows.operation = Some((column, operations)),
                Role::Host => rows.host = Some(column),
                Role::Device => rows.device = Some(column),
                Role::Skip => {}
            }
        }
        (1..=MOST_COLUMNS).contains(&roles.len()).then_some(rows)
    }

    /// Notes where each field starts, and one more. Returns the length of the line.
    #[inline(always)]
    fn find_fields(&self, text: &[u8], starts: &mut [u16; MOST_COLUMNS + 1]) -> Option<usize> {
        let (mut mask, mut base, mut start) = (breaks(text), 0, 0);
        for (column, next) in starts[1..=self.columns].iter_mut().enumerate() {
            while mask == 0 {
                base += 64;
                mask = breaks(text.get(base..)?);
            }
            let end = base + mask.trailing_zeros() as usize;
            if end == start || column + 1 < self.columns && *text.get(end)? != self.delimiter {
                return None;
            }
            (mask, start) = (mask & (mask - 1), end + 1);
            *next = start.try_into().ok()?;
        }
        match *text.get(start - 1)? {
            b'\n' => Some(start),
            end if end == b'\r' || end == self.delimiter => Some(start - 1 + line_end(&text[start - 1..]).1),
            _ => None,
        }
    }

    /// The request at the start of `text`, its names, and the length of its line.
    #[inline(always)]
    pub fn parse<'t>(&self, text: &'t [u8]) -> Option<(Parsed, Names<'t>, usize)> {
        let mut starts = [0; MOST_COLUMNS + 1];
        let length = self.find_fields(text, &mut starts)?;
        let word = |column: usize| &text[usize::from(starts[column])..usize::from(starts[column + 1]) - 1];
        // A number is read with what follows it, so that whole words of memory can be taken.
        macro_rules! number {
            ($read:ident, $column:expr) => {
                $read(&text[starts[$column].into()..]).filter(|(_, length)| *length == word($column).len())?.0
            };
        }

        let (column, unit_ns, origin_us) = self.time?;
        let time = number!(plain, column);
        let micros = match unit_ns {
            100 => time.integer / 10,
            1 => time.integer / 1000,
            _ => time.scaled(unit_ns / 1000)?,
        };
        let ((offset, offset_unit), (size, size_unit)) = (self.offset?, self.size?);
        let request = Parsed {
            time: Time(i64::try_from(micros).ok()? + origin_us),
            offset: number!(digits, offset).saturating_mul(offset_unit),
            bytes: number!(digits, size).saturating_mul(size_unit),
            direction: self.direction(word)?,
            latency_ns: match self.latency {
                Some((column, unit)) => Some(number!(plain, column).scaled(unit)?),
                None => None,
            },
            queue_ns: None,
        };
        Some((request, (self.host.map_or(&[], word), self.device.map_or(&[], word)), length))
    }

    #[inline(always)]
    fn direction<'t>(&self, word: impl Fn(usize) -> &'t [u8]) -> Option<Direction> {
        let (column, operations) = self.operation?;
        match (operations, word(column)) {
            (Operations::Words, b"Read" | b"R") => Some(Direction::Read),
            (Operations::Words, b"Write" | b"W") => Some(Direction::Write),
            (_, word) => match operations.read(word)? {
                Operation::Data(direction) => Some(direction),
                _ => None,
            },
        }
    }
}
