//! Parses a clean row quickly: plain numbers and words, with one delimiter between them.
//!
//! The fields are found first, from a mask of the bytes. They can then be read in a fixed order, and side by side.

use blkheat_model::epoch::Direction;
use blkheat_model::units::Time;

use super::columns::Role;
use super::operations::Operations;
use crate::lines::line_end;
use crate::number::{Plain, plain, whole};
use crate::operation::Operation;
use crate::rows::Parsed;

const MOST_COLUMNS: usize = 32;

/// Host and device, as the row spells them.
pub(super) type Names<'a> = (&'a [u8], &'a [u8]);

/// A column of numbers, and what one of its units is in nanoseconds or bytes.
#[derive(Clone, Copy)]
struct Measured {
    column: usize,
    unit: u64,
}

/// Which column has which role.
#[derive(Default)]
pub(super) struct CleanRows<'a> {
    delimiter: u8,
    columns: usize,
    time: Option<Measured>,
    /// Where the trace's clock starts, from the Unix epoch.
    origin_us: i64,
    offset: Option<Measured>,
    size: Option<Measured>,
    latency: Option<Measured>,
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
            *flag =
                u8::from((byte.wrapping_sub(b'-') > b'z' - b'-') | (byte == b';') | (byte == b'='));
        }
        // The product gathers the lowest bits of eight bytes in the highest one.
        let gather =
            |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags
            .as_chunks()
            .0
            .iter()
            .rev()
            .fold(0, |mask, flags| mask << 8 | gather(flags))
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
                Role::Time { unit_ns, origin_us } => {
                    rows.time = Some(Measured { column, unit: unit_ns });
                    rows.origin_us = origin_us;
                }
                Role::Offset(unit) => rows.offset = Some(Measured { column, unit }),
                Role::Size(unit) => rows.size = Some(Measured { column, unit }),
                Role::Latency(unit) => rows.latency = Some(Measured { column, unit }),
                Role::Operation(ref operations) => rows.operation = Some((column, operations)),
                Role::Host => rows.host = Some(column),
                Role::Device => rows.device = Some(column),
                Role::Stage => return None,
                Role::Skip => {}
            }
        }
        (1..=MOST_COLUMNS).contains(&roles.len()).then_some(rows)
    }

    /// Notes where each field starts, and one more. Returns the length of the line.
    #[inline(always)]
    fn find_fields(&self, text: &[u8], starts: &mut [u16; MOST_COLUMNS + 1]) -> Option<usize> {
        let mut mask = breaks(text);
        let mut base = 0;
        let mut start = 0;
        for (column, next) in starts[1..=self.columns].iter_mut().enumerate() {
            while mask == 0 {
                base += 64;
                mask = breaks(text.get(base..)?);
            }
            let end = base + mask.trailing_zeros() as usize;
            if end == start || column + 1 < self.columns && *text.get(end)? != self.delimiter {
                return None;
            }
            mask = mask & (mask - 1);
            start = end + 1;
            *next = start.try_into().ok()?;
        }
        match *text.get(start - 1)? {
            b'\n' => Some(start),
            end if end == b'\r' || end == self.delimiter => {
                Some(start - 1 + line_end(&text[start - 1..]).1)
            }
            _ => None,
        }
    }

    /// The request at the start of `text`, its names, and the length of its line.
    #[inline(always)]
    pub fn parse<'t>(&self, text: &'t [u8]) -> Option<(Parsed, Names<'t>, usize)> {
        let mut starts = [0; MOST_COLUMNS + 1];
        let length = self.find_fields(text, &mut starts)?;

        let fields = Fields { text, starts: &starts };

        let Measured { column, unit: unit_ns } = self.time?;
        let time = fields.number(column)?;
        let micros = match unit_ns {
            100 => time.integer / 10,
            1 => time.integer / 1000,
            _ => time.scaled(unit_ns / 1000)?,
        };
        let offset = self.offset?;
        let size = self.size?;
        let (operation, operations) = self.operation?;
        let request = Parsed {
            time: Time(i64::try_from(micros).ok()? + self.origin_us),
            offset: fields.count(offset.column)?.saturating_mul(offset.unit),
            bytes: fields.count(size.column)?.saturating_mul(size.unit),
            direction: fields.direction(operation, operations)?,
            latency_ns: match self.latency {
                Some(Measured { column, unit }) => Some(fields.number(column)?.scaled(unit)?),
                None => None,
            },
            queue_ns: None,
        };
        Some((request, (fields.name(self.host), fields.name(self.device)), length))
    }
}

/// The fields of one row.
struct Fields<'t, 's> {
    text: &'t [u8],
    starts: &'s [u16; MOST_COLUMNS + 1],
}

impl<'t> Fields<'t, '_> {
    /// The text from a field's start on, and the field's length. With what follows it, a field can be read
    /// in whole words of memory.
    #[inline(always)]
    fn at(&self, column: usize) -> (&'t [u8], usize) {
        let start = usize::from(self.starts[column]);
        (&self.text[start..], usize::from(self.starts[column + 1]) - 1 - start)
    }

    #[inline(always)]
    fn name(&self, column: Option<usize>) -> &'t [u8] {
        let Some(column) = column else { return &[] };
        let (text, length) = self.at(column);
        &text[..length]
    }

    #[inline(always)]
    fn count(&self, column: usize) -> Option<u64> {
        let (text, length) = self.at(column);
        whole(text, length)
    }

    #[inline(always)]
    fn number(&self, column: usize) -> Option<Plain> {
        if let Some(integer) = self.count(column) {
            return Some(Plain { integer, billionths: 0 });
        }
        let (text, length) = self.at(column);
        let (number, used) = plain(text)?;
        (used == length).then_some(number)
    }

    /// Reads and writes alternate at random, so the usual words are told apart without a branch.
    #[inline(always)]
    fn direction(&self, column: usize, operations: &Operations) -> Option<Direction> {
        const WORDS: [u64; 2] =
            [u64::from_le_bytes(*b"Read\0\0\0\0"), u64::from_le_bytes(*b"Write\0\0\0")];
        let (text, length) = self.at(column);
        if let (Operations::Words, Some(bytes), 1..8) =
            (operations, text.first_chunk::<8>(), length)
        {
            let word = u64::from_le_bytes(*bytes) & ((1 << (8 * length)) - 1);
            let guess = usize::from(bytes[0] == b'W');
            if (word == WORDS[guess]) | (word == WORDS[guess] & 0xff) {
                return Some(Direction::BOTH[guess]);
            }
        }
        match operations.read(&text[..length])? {
            Operation::Data(direction) => Some(direction),
            _ => None,
        }
    }
}
