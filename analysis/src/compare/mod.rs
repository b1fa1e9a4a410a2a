//! What changed between two spans of time: in load, latency, files, tenants and hot ranges.
//!
//! The spans may differ in length, so only rates are compared. Every change has a size from 0 to 1,
//! which is the difference as a share of the larger of the device's two totals. That puts a file, a
//! tenant and the whole device in one order.

mod parts;
mod ranges;
#[cfg(test)]
mod tests;
mod totals;
mod whole;

use blkheat_model::series::Series;
use blkheat_model::text::{latency, short, three_digits};
use blkheat_model::units::Bytes;
use serde::Serialize;

pub use self::totals::{Side, SpanTotals};
use crate::files::{BusyFile, Place, name_places, what_it_holds};

/// A part's change is listed from this share of the device's total on.
const LEAST_SIZE: f64 = 0.05;
/// A rate or a time has changed if it differs by this share of the larger of its own two values.
const LEAST_OWN_CHANGE: f64 = 0.2;
/// A count must differ by so many standard deviations of a random count's.
const LEAST_DEVIATIONS: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Subject {
    Load,
    Latency,
    Tenant,
    File,
    Range,
}

impl Subject {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    RequestsPerSecond,
    BytesPerSecond,
    Nanoseconds,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        match self {
            Self::RequestsPerSecond => format!("{}/s", short(value)),
            Self::BytesPerSecond => format!("{}/s", Bytes(value as u64)),
            Self::Nanoseconds => latency(value),
        }
    }

    fn in_words(self, value: f64) -> String {
        match self {
            Self::RequestsPerSecond => format!("{} requests a second", short(value)),
            Self::BytesPerSecond => format!("{} a second", Bytes(value as u64)),
            Self::Nanoseconds => latency(value),
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Change {
    pub subject: Subject,
    pub name: String,
    pub unit: Unit,
    pub before: f64,
    pub after: f64,
    pub size: f64,
    pub text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub length: Option<Bytes>,
    /// Of a range, on the side where it was busier.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub busiest_files: Vec<BusyFile>,
}

/// One value on each side.
#[derive(Clone, Copy, Debug, Default)]
struct Pair<T> {
    before: T,
    after: T,
}

impl<T> Pair<T> {
    fn map<U>(&self, convert: impl Fn(&T) -> U) -> Pair<U> {
        Pair {
            before: convert(&self.before),
            after: convert(&self.after),
        }
    }
}

impl Pair<f64> {
    fn larger(self) -> f64 {
        self.before.max(self.after)
    }

    /// The difference, as a share of `whole`.
    fn share_of(self, whole: f64) -> f64 {
        (self.after - self.before).abs() / whole.max(f64::MIN_POSITIVE)
    }

    fn has_changed(self) -> bool {
        self.share_of(self.larger()) >= LEAST_OWN_CHANGE
    }
}

impl Change {
    /// `what` opens the sentence.
    fn new(
        subject: Subject,
        name: &str,
        what: &str,
        unit: Unit,
        values: Pair<f64>,
        whole: f64,
    ) -> Self {
        let Pair { before, after } = values;
        let text = match (before > 0.0, after > 0.0) {
            (false, _) => format!("{what} went from nothing to {}.", unit.in_words(after)),
            (_, false) => format!("{what} went from {} to nothing.", unit.in_words(before)),
            _ => format!(
                "{what} {} from {} to {} ({}).",
                if after > before { "rose" } else { "fell" },
                if unit == Unit::RequestsPerSecond {
                    short(before)
                } else {
                    unit.show(before).replace("/s", "")
                },
                unit.in_words(after),
                ratio(values)
            ),
        };
        Self {
            subject,
            name: name.to_owned(),
            unit,
            before,
            after,
            size: values.share_of(whole),
            text,
            offset: None,
            length: None,
            busiest_files: Vec::new(),
        }
    }

    /// `×3.2`, `-40%`, `new` or `gone`.
    pub fn in_brief(&self) -> String {
        ratio(Pair { before: self.before, after: self.after })
    }

    pub fn has_risen(&self) -> bool {
        self.after > self.before
    }

    /// Where a range lies.
    pub fn place(&self) -> Option<Place> {
        Some(Place::at(self.offset?, self.length?))
    }

    /// Adds the files of a range to its sentence.
    pub fn name_files(&mut self, files: Vec<BusyFile>) {
        self.text += &what_it_holds(&files);
        self.busiest_files = files;
    }
}

fn ratio(Pair { before, after }: Pair<f64>) -> String {
    match after / before {
        f64::INFINITY => "new".to_owned(),
        0.0 => "gone".to_owned(),
        times @ 2.0.. => format!("×{}", three_digits((times * 10.0).round() / 10.0)),
        times @ ..0.01 => format!("÷{}", short((1.0 / times).round())),
        times => format!("{:+.0}%", (times - 1.0) * 100.0),
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub before: Side,
    pub after: Side,
    /// The largest first.
    pub changes: Vec<Change>,
    /// What only one side has recorded, and so could not be compared.
    pub not_compared: Vec<Subject>,
}

impl Comparison {
    /// Names the files of each range, by one more pass over the side on which it was busier.
    pub fn with_files(mut self, before: &Series, after: &Series) -> Self {
        for (series, has_risen) in [(before, false), (after, true)] {
            let mut ranges: Vec<_> = self
                .changes
                .iter_mut()
                .filter(|change| change.has_risen() == has_risen)
                .filter_map(|change| Some((change.place()?, change, Vec::new())))
                .collect();
            name_places(series, ranges.iter_mut().map(|(place, _, files)| (place.clone(), files)));
            for (_, change, files) in ranges {
                change.name_files(files);
            }
        }
        self
    }
}

pub fn compare(before: &SpanTotals, after: &SpanTotals) -> Comparison {
    let sides = Pair { before, after };
    let mut changes = whole::changes(sides);
    changes.extend(ranges::changes(sides));
    let mut not_compared = Vec::new();
    for (subject, found) in
        [(Subject::Tenant, parts::tenants(sides)), (Subject::File, parts::files(sides))]
    {
        match found {
            Some(found) => changes.extend(found),
            None => not_compared.push(subject),
        }
    }
    // Of equal changes the range goes last, since it says least to a reader.
    let step = |change: &Change| std::cmp::Reverse((change.size * 1e6) as u64);
    changes.sort_by_key(|change| (step(change), change.subject));
    Comparison {
        before: before.side(),
        after: after.side(),
        changes,
        not_compared,
    }
}
