//! Says which measures cover less than the time that was asked for.

use blkheat_model::epoch::{Measure, Partial};

use crate::sheet::Sheet;

/// `scope` says of what, where an answer has several parts, as in " before".
pub fn describe(sheet: &mut Sheet, partial: &[Partial], scope: &str) {
    for Partial { measure, covered_seconds, observed_seconds } in partial {
        let subject = match measure {
            Measure::Latency => "Latency is",
            Measure::Tenants => "Tenants are",
            Measure::Files => "Files are",
            Measure::Health => "The device's health is",
            Measure::Reuse => "Reuse, by which a cache is judged, is",
        };
        sheet.say(format!(
            "{subject} known for only {} of the {}{scope}; what rests on that covers only this part.",
            covered_seconds.rounded(),
            observed_seconds.rounded()
        ));
    }
}
