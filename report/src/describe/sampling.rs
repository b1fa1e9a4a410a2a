//! Says which answers rest on a sample.

use blkheat_model::epoch::{Measured, Sampling};
use blkheat_model::series::Series;
use blkheat_model::text::{counted, percent, share};

use crate::sheet::Sheet;

const DEVICES_NAMED: usize = 3;

pub fn describe<'a>(
    sheet: &mut Sheet,
    devices: impl Iterator<Item = (&'a Series, Option<Sampling>)>,
) {
    let mut sum = Sampling::default();
    let mut names = Vec::new();
    for (series, sampling) in devices {
        if let Some(sampling) = sampling.filter(|sampling| sampling.unexamined() > 0) {
            sum.add(&sampling);
            names.push(series.device.label());
        }
    }
    let place = match names.len() {
        0 => return,
        1..=DEVICES_NAMED => names.join(", "),
        many => counted(many as u64, "device"),
    };
    sheet.heading(format!("Sampled on {place}"));
    sheet.say(format!(
        "Files, processes, purposes and reuse are estimated from {} of the {} in the busiest seconds. \
         Counts, bytes, extents and tenants are exact. A recorder with a higher --max-cpu samples less.",
        percent(share(sum.examined, sum.requests)),
        counted(sum.requests, "request")
    ));
    if sum.stamped > 0 {
        sheet.say(format!(
            "The issue of {} of those was not seen. Their epochs show no queue time, and their device time may include it.",
            percent(share(sum.stamped, sum.requests))
        ));
    }
}
