//! Decimal numbers, read exactly. A float cannot hold a timestamp in nanoseconds.

/// `digits` × 10^`exponent`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Decimal {
    digits: u128,
    exponent: i32,
}

/// How to read a number with one separator and three digits after it, like `4,096` or `4.096`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Style {
    pub decimal_comma: bool,
    /// The value cannot have a fraction.
    pub whole: bool,
    /// The mark that groups digits, where the file has shown that. It settles the question.
    pub grouping: Option<char>,
}

impl Style {
    pub const PLAIN: Self = Self { decimal_comma: false, whole: false, grouping: None };
}

fn is_grouped(integer: &str, mark: char) -> bool {
    let mut groups = integer.split(mark);
    let first = groups.next().unwrap_or_default();
    integer.contains(mark)
        && !first.contains(['.', ','])
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3)
}

/// Which of the point and the comma is left for groups of digits, if this number can be read in one way only.
pub(super) fn grouping_shown_by(text: &str, whole: bool) -> Option<char> {
    Decimal::parse(text, Style::PLAIN)?;
    let last = text.chars().rfind(|letter| matches!(letter, '.' | ','))?;
    if !is_grouped(text, last) || text.contains(['e', 'E']) {
        return Some(if last == '.' { ',' } else { '.' });
    }
    let is_certain = text.matches(last).count() > 1 || whole && !text.ends_with("000");
    is_certain.then_some(last)
}

impl Decimal {
    /// Reads plain and scientific notation, with either decimal mark and with digits in groups.
    pub fn parse(text: &str, style: Style) -> Option<Self> {
        let text = text.strip_prefix('+').unwrap_or(text);
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(exponent.parse::<i8>().ok()?)),
            None => (text, None),
        };
        let only_groups = |mark: char| {
            let is_decimal_mark = (mark == ',') == style.decimal_comma;
            let repeated = mantissa.matches(mark).count() > 1;
            let zero_fraction = is_decimal_mark && mantissa.ends_with("000");
            let is_for_groups = match style.grouping {
                Some(grouping) => mark == grouping,
                None => !is_decimal_mark && mark == ',' || style.whole && !zero_fraction,
            };
            exponent.is_none() && is_grouped(mantissa, mark) && (repeated || is_for_groups)
        };
        let (integer, fraction) = match mantissa.rfind(['.', ',']) {
            Some(at) if !only_groups(char::from(mantissa.as_bytes()[at])) => {
                (&mantissa[..at], &mantissa[at + 1..])
            }
            _ => (mantissa, ""),
        };
        let mark = integer.chars().find(|letter| !letter.is_ascii_digit());
        if mark
            .is_some_and(|mark| !",. '_\u{a0}\u{202f}".contains(mark) || !is_grouped(integer, mark))
        {
            return None;
        }
        let fraction = fraction
            .get(..18)
            .filter(|_| fraction.bytes().all(|byte| byte.is_ascii_digit()))
            .unwrap_or(fraction);
        let mut digits = integer
            .chars()
            .filter(|&letter| Some(letter) != mark)
            .chain(fraction.chars())
            .peekable();
        digits.peek()?;
        let digits = digits.try_fold(0u128, |sum, digit| {
            sum.checked_mul(10)?.checked_add(digit.to_digit(10)?.into())
        })?;
        Some(Self {
            digits,
            exponent: i32::from(exponent.unwrap_or(0)) - fraction.len() as i32,
        })
    }

    /// Reads hexadecimal too, after `0x`.
    pub fn parse_any_base(text: &str, style: Style) -> Option<Self> {
        match text.strip_prefix("0x") {
            Some(digits) => Some(Self {
                digits: u64::from_str_radix(digits, 16).ok()?.into(),
                exponent: 0,
            }),
            None => Self::parse(text, style),
        }
    }

    /// The value times `unit`, rounded down. It saturates, so that a wild value meets a limit.
    pub fn scaled(self, unit: u64) -> u128 {
        let power = 10u128.saturating_pow(self.exponent.unsigned_abs());
        let product = self.digits.saturating_mul(unit.into());
        if self.exponent < 0 {
            product / power
        } else {
            product.saturating_mul(power)
        }
    }

    /// The size of the last digit, times `unit`: what rounding may have taken.
    pub fn step(self, unit: u64) -> u128 {
        Self { digits: 1, ..self }.scaled(unit)
    }

    pub fn has_fraction(self) -> bool {
        self.exponent < 0
    }
}

/// Plain decimal text times `unit`.
pub(super) fn scaled(text: &str, unit: u64) -> Option<u64> {
    match plain(text.as_bytes()) {
        Some((number, length)) if length == text.len() => number.scaled(unit),
        _ => Decimal::parse(text, Style { decimal_comma: true, ..Style::PLAIN })?
            .scaled(unit)
            .try_into()
            .ok(),
    }
}

/// Digits and perhaps a fraction, which is nearly every number of every trace.
#[derive(Clone, Copy)]
pub(super) struct Plain {
    pub integer: u64,
    pub billionths: u64,
}

impl Plain {
    #[inline]
    pub fn scaled(self, unit: u64) -> Option<u64> {
        self.integer
            .checked_mul(unit)?
            .checked_add(self.billionths * unit / 1_000_000_000)
    }
}

const POWERS: [u64; 10] = [
    1,
    10,
    100,
    1000,
    10_000,
    100_000,
    1_000_000,
    10_000_000,
    100_000_000,
    1_000_000_000,
];

/// The number that `text` starts with, and its length.
#[inline(always)]
pub(super) fn plain(text: &[u8]) -> Option<(Plain, usize)> {
    let (integer, length) = digits(text)?;
    if text.get(length) != Some(&b'.') {
        return Some((Plain { integer, billionths: 0 }, length));
    }
    let (fraction, places) = digits(&text[length + 1..])?;
    Some((
        Plain {
            integer,
            billionths: fraction * POWERS[9usize.checked_sub(places)?],
        },
        length + 1 + places,
    ))
}

const ONES: u64 = u64::MAX / 255;
const ZEROS: u64 = ONES * b'0' as u64;

/// The top bit of each byte that is no digit. With the digit zero taken away, a digit is below ten, so that
/// adding 118 leaves that bit clear.
#[inline(always)]
fn other_bytes(values: u64) -> u64 {
    (values | values.wrapping_add(ONES * 118)) & (ONES * 128)
}

/// The number whose eight digits are these bytes.
#[inline(always)]
fn joined(values: u64) -> u64 {
    let pairs = (values.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The number that fills the first `length` bytes with up to 19 digits. It needs eight bytes of text at least.
#[inline(always)]
pub(super) fn whole(text: &[u8], length: usize) -> Option<u64> {
    let values_at =
        |start: usize| Some(u64::from_le_bytes(*text.get(start..)?.first_chunk()?) ^ ZEROS);
    if !(1..=19).contains(&length) {
        return None;
    }
    let mut done = (length - 1) % 8 + 1;
    let first = values_at(0)? << (64 - 8 * done);
    let mut others = other_bytes(first);
    let mut number = joined(first);
    while done < length {
        let values = values_at(done)?;
        others |= other_bytes(values);
        number = number.wrapping_mul(POWERS[8]).wrapping_add(joined(values));
        done += 8;
    }
    (others == 0).then_some(number)
}

/// Up to 19 leading digits, eight at a time.
#[inline(always)]
fn digits(text: &[u8]) -> Option<(u64, usize)> {
    let mut value = 0u64;
    let mut length = 0;
    loop {
        let word = match text[length..].first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => text[length..].iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        let values = word ^ ZEROS;
        let count = other_bytes(values).trailing_zeros() as usize / 8;
        if count > 0 {
            value = value
                .wrapping_mul(POWERS[count])
                .wrapping_add(joined(values << (64 - 8 * count)));
            length += count;
        }
        if count < 8 || length > 19 {
            return (1..=19).contains(&length).then_some((value, length));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn numbers_as_spreadsheets_write_them() {
        let read = |text, decimal_comma, whole| {
            Decimal::parse(text, Style { decimal_comma, whole, grouping: None })
                .map(|number| number.scaled(1000))
        };
        for (text, decimal_comma, whole, expected) in [
            ("4,096", false, false, Some(4_096_000)),
            ("4,096", true, false, Some(4096)),
            ("4.096", true, true, Some(4_096_000)),
            ("512.000", false, true, Some(512_000)),
            ("1.234.567,5", true, false, Some(1_234_567_500)),
            ("1 234 567", false, true, Some(1_234_567_000)),
            ("1.5E+3", false, false, Some(1_500_000)),
            ("2,5e-3", true, false, Some(2)),
            ("12,34,56", false, true, None),
            ("-1", false, true, None),
            (".", false, false, None),
        ] {
            assert_eq!(read(text, decimal_comma, whole), expected, "{text}");
        }
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(2000))]

        #[test]
        fn eight_at_a_time_equals_one_at_a_time(number in "[0-9]{0,22}", rest in prop::collection::vec(any::<u8>(), 0..10)) {
            let text = [number.as_bytes(), &rest].concat();
            let length = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
            let expected = std::str::from_utf8(&text[..length]).unwrap().parse().ok().filter(|_| length <= 19);
            prop_assert_eq!(digits(&text), expected.map(|value| (value, length)));
            let padded = [&text[..], b"12345678"].concat();
            prop_assert_eq!(whole(&padded, length), expected);
            prop_assert!(length == text.len() || whole(&padded, length + 1).is_none());
        }
    }
}
