//! The ways in which a column says read or write.

use anyhow::{Context, Result, bail};
use blkheat_model::epoch::Direction;

use crate::operation::Operation;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Operations {
    Words,
    /// SCSI opcodes, in hexadecimal.
    Scsi,
    /// Codes, and the direction of any other number.
    Codes(Vec<(String, Operation)>, Option<Direction>),
}

/// Whether these are the names of a request's flags, as in `write|sync|fua`.
fn are_flags(names: &str) -> bool {
    const FLAGS: [&str; 9] = [
        "sync",
        "meta",
        "fua",
        "preflush",
        "prio",
        "idle",
        "rahead",
        "readahead",
        "nomerge",
    ];
    names
        .split('|')
        .all(|name| FLAGS.iter().any(|flag| flag.eq_ignore_ascii_case(name.trim())))
}

impl Operations {
    /// From what follows `op:` in `--columns`.
    pub fn parse(given: &str) -> Result<Self> {
        const HINT: &str =
            "write op for words like R and Write, op:scsi for opcodes, or a code like op:1=read";
        let code = |pair: &str| match pair.split_once('=').context(HINT)? {
            (code, "read" | "r") => Ok((code.to_owned(), Operation::Data(Direction::Read))),
            (code, "write" | "w") => Ok((code.to_owned(), Operation::Data(Direction::Write))),
            (code, "discard") => Ok((code.to_owned(), Operation::Discard)),
            _ => bail!(HINT),
        };
        Ok(match given {
            "" => Self::Words,
            "scsi" => Self::Scsi,
            _ => {
                let codes = given.split([':', '/']).map(code).collect::<Result<Vec<_>>>()?;
                let others = Direction::BOTH.into_iter().find(|other| {
                    codes.iter().all(|(_, operation)| *operation == Operation::Data(other.other()))
                });
                Self::Codes(codes, others)
            }
        })
    }

    #[inline]
    pub fn read(&self, word: &[u8]) -> Option<Operation> {
        let read = Operation::Data(Direction::Read);
        let write = Operation::Data(Direction::Write);
        let is = |known: &str| word.eq_ignore_ascii_case(known.as_bytes());
        match self {
            Self::Words if is("read") || is("r") => Some(read),
            Self::Words if is("write") || is("w") => Some(write),
            Self::Words if is("trim") || is("discard") || is("unmap") => Some(Operation::Discard),
            Self::Words if is("flush") || is("sync") => Some(Operation::Flush),
            Self::Words => {
                let word = std::str::from_utf8(word).ok()?;
                match word.split_once('|') {
                    Some((operation, flags)) if are_flags(flags) => {
                        self.read(operation.trim().as_bytes())
                    }
                    Some(_) => None,
                    None => Operation::from_exact_letters(word),
                }
            }
            Self::Scsi => {
                u8::from_str_radix(std::str::from_utf8(word).ok()?.trim_start_matches("0x"), 16)
                    .ok()
                    .map(Operation::from_opcode)
            }
            Self::Codes(codes, others) => {
                let word = word.strip_suffix(b".0").unwrap_or(word);
                let listed =
                    codes.iter().find(|(code, _)| word.eq_ignore_ascii_case(code.as_bytes()));
                // Beside a numeric code, only another number is the other direction.
                let numeric = |code: &[u8]| code.iter().all(u8::is_ascii_digit);
                let alike = !word.is_empty() && numeric(word) == numeric(codes[0].0.as_bytes());
                listed
                    .map(|(_, operation)| *operation)
                    .or(others.filter(|_| alike).map(Operation::Data))
            }
        }
    }
}
