//! Numbers as people read them, and text from outside made safe for a terminal.

use std::borrow::Cow;

/// At most three significant digits below 1,000, without trailing zeros.
pub fn three_digits(value: f64) -> String {
    let decimals = match value.abs() {
        100.0.. => return format!("{value:.0}"),
        10.0.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
}

/// A rounded count or rate: `12.3k`.
pub fn short(value: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (scale, unit) = units
        .into_iter()
        .find(|(scale, _)| value >= scale * 0.9995)
        .unwrap_or((1.0, ""));
    // A sum of no numbers is a zero with a minus sign, which adding zero takes away.
    three_digits(value / scale + 0.0) + unit
}

/// An exact count: `12,345`.
pub fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// `1 area`, `2 areas`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub fn latency(nanoseconds: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (scale, unit) = units
        .into_iter()
        .find(|(scale, _)| nanoseconds >= scale * 0.9995)
        .unwrap_or((1.0, "ns"));
    format!("{} {unit}", three_digits(nanoseconds / scale))
}

pub fn percent(share: f64) -> String {
    match share * 100.0 {
        value if value > 0.0 && value < 0.01 => "<0.01%".to_owned(),
        value if value < 1.0 && value > 0.0 => format!("{value:.2}%"),
        value => format!("{value:.1}%").replace(".0%", "%"),
    }
}

/// A share that is known only from below.
pub fn at_least(share: f64) -> String {
    if share >= 1.0 {
        "100%".to_owned()
    } else {
        format!("≥{:.0}%", (share * 100.0).floor())
    }
}

/// `part / whole`, or zero of nothing.
pub fn share(part: u64, whole: u64) -> f64 {
    if whole == 0 {
        0.0
    } else {
        part as f64 / whole as f64
    }
}

/// Whether a terminal or an editor would obey a character rather than show it.
fn is_obeyed(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, needs_it: fn(char) -> bool, escape: fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(needs_it) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if needs_it(letter) {
            safe += &escape(letter);
        } else {
            safe.push(letter);
        }
    }
    safe.into()
}

/// Escapes whatever a terminal would obey rather than show.
pub fn printable(text: &str) -> Cow<'_, str> {
    escaped(text, is_obeyed, |letter| letter.escape_default().to_string())
}

/// The same for finished JSON, whose values stay what they were. JSON has escaped what lies below a blank.
pub fn printable_json(json: &str) -> Cow<'_, str> {
    escaped(
        json,
        |letter| letter > ' ' && is_obeyed(letter),
        |letter| format!("\\u{:04x}", u32::from(letter)),
    )
}

/// A word as a shell must be given it.
pub fn shell_word(word: &str) -> String {
    let is_plain = word
        .chars()
        .all(|letter| letter.is_ascii_alphanumeric() || "/:-_.+".contains(letter));
    if is_plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', "'\\''"))
    }
}

/// A name from the kernel as text. Bytes that are no UTF-8 are written as `\xNN`, so two names stay two.
pub fn from_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    text
}

/// A path in at most so many characters. Its middle goes, since both ends tell more.
pub fn shortened(path: &str, most: usize) -> String {
    let length = path.chars().count();
    if length <= most {
        return path.to_owned();
    }
    let head = most / 4;
    let tail = most.saturating_sub(head + 1);
    path.chars()
        .take(head)
        .chain(['…'])
        .chain(path.chars().skip(length - tail))
        .collect()
}

/// The last name of a path and as many of its folders as fit into so many characters. A name that is only a number
/// says little, and gives way to its folder.
pub fn last_names(path: &str, most: usize) -> String {
    let starts: Vec<_> = path
        .trim_end_matches('/')
        .match_indices('/')
        .map(|(slash, _)| slash + 1)
        .collect();
    let name = &path[starts.last().copied().unwrap_or(0)..];
    let folder = starts.windows(2).last().map_or("", |pair| &path[pair[0]..pair[1]]);
    let room = most.saturating_sub(folder.chars().count() + 1);
    if name.chars().all(|letter| letter.is_ascii_hexdigit())
        && (3..name.len().saturating_sub(1)).contains(&room)
    {
        return format!("{folder}…{}", &name[name.len() - room..]);
    }
    let mut ends = std::iter::once(0).chain(starts).map(|start| &path[start..]);
    ends.find(|end| end.chars().count() <= most)
        .map_or_else(|| shortened(name, most), str::to_owned)
}

/// A path in at most so many characters. What is cut from its start shows as `…`, so it cannot pass for a whole one.
pub fn path_end(path: &str, most: usize) -> String {
    if path.chars().count() <= most {
        return path.to_owned();
    }
    let end = last_names(path, most.saturating_sub(2));
    if !end.contains('…') {
        return format!("…/{end}");
    }
    let end = last_names(path, most);
    if end.contains('…') {
        end
    } else {
        format!("…{}", last_names(path, most - 1))
    }
}

/// What is not known is a dash, never a zero.
pub fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| "-".to_owned(), show)
}

/// The least of 1, 2 and 5 times a power of ten that is not below `value`.
pub fn round_up(value: f64) -> f64 {
    let power = 10f64.powf(value.max(1e-12).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps.find(|step| *step >= value * (1.0 - 1e-9)).unwrap_or(10.0 * power)
}

/// Decodes `marker` followed by `digits` digits in `radix`, as in `%2F`, `\040` and `\x2d`.
pub fn unescape(text: &str, marker: &str, digits: usize, radix: u32) -> String {
    String::from_utf8_lossy(&unescape_bytes(text, marker, digits, radix)).into_owned()
}

pub fn unescape_bytes(text: &str, marker: &str, digits: usize, radix: u32) -> Vec<u8> {
    let mut pieces = text.split(marker);
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..digits).and_then(|code| u8::from_str_radix(code, radix).ok()) {
            Some(byte) => bytes.extend(std::iter::once(byte).chain(piece[digits..].bytes())),
            None => bytes.extend(marker.bytes().chain(piece.bytes())),
        }
    }
    bytes
}

/// Sixteen hexadecimal digits that stand for a text. It is FNV-1a, which no later release of a library can change.
pub fn stable_hash(text: &str) -> String {
    let hash = text.bytes().fold(0xcbf2_9ce4_8422_2325u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    format!("{hash:016x}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_well() {
        assert_eq!([0.0, 999.0, 999.7, 12_345.0].map(short), ["0", "999", "1k", "12.3k"]);
        assert_eq!(grouped(1_002_003), "1,002,003");
        assert_eq!([4_020_000.0, 80.0].map(latency), ["4.02 ms", "80 ns"]);
        assert_eq!(
            [0.0, 0.00001, 0.005, 0.25, 1.0].map(percent),
            ["0%", "<0.01%", "0.50%", "25%", "100%"]
        );
    }

    #[test]
    fn a_path_keeps_its_end() {
        let cut = [30, 16, 14, 7, 4].map(|most| path_end("/srv/pg/base/orders", most));
        assert_eq!(
            cut,
            ["/srv/pg/base/orders", "…/pg/base/orders", "…/base/orders", "…orders", "o…rs"]
        );
        assert_eq!(path_end("/srv/pg/pg_wal/", 9), "…/pg_wal/");
        for most in 1..30 {
            let end = path_end("/home/user/bin/blkheat", most);
            assert!(end.chars().count() <= most && (most >= 22 || end.contains('…')), "{end}");
        }
        assert_eq!(path_end("/pg/pg_wal/00000001000000000000002F", 12), "pg_wal/…002F");
        assert_eq!([0.3, 1.0, 1.1, 487.0, 5001.0].map(round_up), [0.5, 1.0, 2.0, 500.0, 10_000.0]);
    }

    #[test]
    fn control_characters_become_text() {
        assert_eq!(printable("a\x1b[2J\nb\u{202e}é"), "a\\u{1b}[2J\\nb\\u{202e}é");
    }

    #[test]
    fn json_keeps_its_lines_and_escapes_the_rest() {
        assert_eq!(printable_json("[\n\"é\u{9b}\u{202e}\x7f\"]"), "[\n\"é\\u009b\\u202e\\u007f\"]");
    }

    #[test]
    fn escapes_are_decoded() {
        assert_eq!(unescape("/a\\040b\\9", "\\", 3, 8), "/a b\\9");
        assert_eq!(unescape("%C3%A9%é", "%", 2, 16), "é%é");
    }
}
