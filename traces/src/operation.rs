//! What a request does, and the letters with which the kernel says so.

use blkheat_model::epoch::{Direction, Events};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Data(Direction),
    Flush,
    Discard,
    Other,
}

impl Operation {
    /// From the kernel's letters: an optional `F` for a preflush, the operation, then flags.
    pub fn from_letters(letters: &str) -> Option<Self> {
        let letters = letters.as_bytes();
        let flushes = letters.first()?.eq_ignore_ascii_case(&b'F');
        Some(match letters.get(usize::from(flushes)).map(u8::to_ascii_uppercase) {
            Some(b'R') => Self::Data(Direction::Read),
            Some(b'W') => Self::Data(Direction::Write),
            Some(b'D') => Self::Discard,
            _ if flushes => Self::Flush,
            Some(b'N' | b'Z' | b'B') => Self::Other,
            _ => return None,
        })
    }

    /// The same for a table, in which other capitals such as `NA` may stand: only what the kernel could have printed.
    pub fn from_exact_letters(letters: &str) -> Option<Self> {
        let operation = Self::from_letters(letters)?;
        let after_a_preflush = letters.strip_prefix('F').unwrap_or(letters);
        let flags = match operation {
            Self::Data(Direction::Read) => {
                after_a_preflush.strip_prefix('R')?.trim_matches(['F', 'A', 'S', 'M'])
            }
            Self::Data(Direction::Write) => after_a_preflush.strip_prefix('W')?,
            Self::Discard => after_a_preflush.strip_prefix('D')?.trim_start_matches('E'),
            Self::Flush | Self::Other => {
                after_a_preflush.strip_prefix('N').unwrap_or(after_a_preflush)
            }
        };
        (letters.len() <= 5 && flags.chars().all(|flag| "FSM".contains(flag))).then_some(operation)
    }

    /// From the first byte of a SCSI command.
    pub fn from_opcode(opcode: u8) -> Self {
        match opcode {
            0x08 | 0x28 | 0xa8 | 0x88 => Self::Data(Direction::Read),
            0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Self::Data(Direction::Write),
            0x35 | 0x91 => Self::Flush,
            0x42 => Self::Discard,
            _ => Self::Other,
        }
    }

    /// What an operation other than a read or a write adds to the epoch's events.
    pub fn events(self, bytes: u64) -> Events {
        let none = Events::default();
        match self {
            Self::Flush => Events { flushes: 1, ..none },
            Self::Discard => Events { discards: 1, discard_bytes: bytes, ..none },
            Self::Other if bytes > 0 => Events { other_requests: 1, ..none },
            Self::Other | Self::Data(_) => none,
        }
    }
}
