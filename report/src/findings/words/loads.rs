//! The words for more being asked than is given.

use blkheat_diagnosis::kinds::neighbour::Neighbour;
use blkheat_diagnosis::kinds::resync::Resyncing;
use blkheat_diagnosis::kinds::saturated::Saturated;
use blkheat_diagnosis::kinds::surge::Surge;
use blkheat_diagnosis::{Finding, Relief, Sign};
use blkheat_model::text::{latency, percent, three_digits};

use super::Words;
use crate::findings::blame::{most_of_the_load, relief, what_they_do, who_waits_behind_whom};
use crate::findings::phrases::load;

const NOBODY_ELSE: &str = "Nothing, unless it is too slow: it runs at the device's full speed, and nobody else was seen to lose time.";

impl Words for Resyncing {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let mut text = format!("A {} runs on {device}", self.action);
        if let Some(done) = self.progress {
            text += &format!(", and is {} done", percent(done));
        }
        text += ".";
        if let Some(share) = self.share {
            text += &format!(" It makes {} of the bytes on the disks below.", percent(share));
        }
        text
    }

    fn remedy(&self, _: &Finding) -> String {
        match &*self.action {
            "pvmove" => "Let it finish, and start the next move at a quiet hour. If you abort it, name its source disk, or every move on the host ends.",
            "check" | "repair" => "Let it finish, and schedule the next one for a quiet hour or at a lower rate.",
            _ => "Let it finish if you can. While it is slowed down, the data is at risk for longer.",
        }
        .into()
    }
}

impl Words for Neighbour {
    fn text(&self, finding: &Finding) -> String {
        who_waits_behind_whom(finding) + &what_they_do(finding)
    }

    fn remedy(&self, finding: &Finding) -> String {
        relief(finding)
    }
}

fn less_or_faster(finding: &Finding) -> String {
    match finding.culprits.first() {
        _ if !finding.is_trouble() => NOBODY_ELSE.into(),
        Some(busiest) if busiest.relief() == Relief::Memory => relief(finding),
        _ => "Ask less of it, or give it more speed. `blkheat cache` says what more memory would save, and `blkheat advise` what a faster disk would buy.".into(),
    }
}

impl Words for Surge {
    fn text(&self, finding: &Finding) -> String {
        format!(
            "The load on {} has risen from {} to {}, and its latency from {} to {}.{}",
            finding.device.label,
            load(self.usual),
            load(self.now),
            latency(self.usual_ns),
            latency(self.now_ns),
            most_of_the_load(finding)
        )
    }

    fn remedy(&self, finding: &Finding) -> String {
        if !finding.is_trouble() {
            return NOBODY_ELSE.into();
        }
        format!(
            "See what began at that time: `blkheat compare` with --at shows what has changed. {}",
            less_or_faster(finding)
        )
    }
}

impl Words for Saturated {
    fn text(&self, finding: &Finding) -> String {
        let (depth, each) = (three_digits(self.full.depth), latency(self.full.device_ns));
        let sign = match self.sign {
            Sign::Queue => format!(
                "requests wait {} in its queue and only {each} at the device",
                latency(self.full.queue_ns)
            ),
            Sign::DepthBefore(before) => format!(
                "at a queue depth of {depth} it serves no more than at {}, and its latency is {each}",
                three_digits(before)
            ),
            Sign::NoSlot(threads) => format!(
                "its queue is full, and {} requests wait for a free slot",
                three_digits(threads)
            ),
            Sign::Deep | Sign::Surge { .. } => {
                format!("at a queue depth of {depth}, its latency is {each}")
            }
        };
        format!(
            "{} is saturated at {}: {sign}.{}",
            finding.device.label,
            load(self.full.load),
            most_of_the_load(finding)
        )
    }

    fn remedy(&self, finding: &Finding) -> String {
        less_or_faster(finding)
    }
}
