//! The words for more being asked than is given.

use blkheat_analysis::why::Relief;
use blkheat_analysis::why::kinds::neighbour::Neighbour;
use blkheat_analysis::why::kinds::resync::Resyncing;
use blkheat_analysis::why::kinds::saturated::{Saturated, Sign};
use blkheat_analysis::why::kinds::surge::Surge;
use blkheat_model::text::{latency, percent, three_digits};

use super::Words;
use crate::findings::blame::{most_of_the_load, name_of, relief, what_it_does, who_suffers};
use crate::findings::phrases::{load, where_requests_go, who_waits};

impl Words for Resyncing {
    fn text(&self, device: &str) -> String {
        let mut text = format!("A {} runs on {device}", self.action);
        if let Some(done) = self.progress {
            text += &format!(", and is {} done", percent(done));
        }
        text += ".";
        if let Some(share) = self.share {
            text += &format!(" It makes {} of the bytes on the disks below.", percent(share));
        }
        if let Some(own) = self.competes_with {
            text += &format!(
                " It competes with {}.{}",
                load(own),
                who_waits(self.longest_waiter.as_ref())
            );
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        match &*self.action {
"pvmove" => "Let it finish, and start the next move at a quiet hour. If you abort it, name its source disk, or every move on the host ends.",
"check" | "repair" => "Let it finish, and schedule the next one for a quiet hour or at a lower rate.",
_ => "Let it finish if you can. While it is slowed down, the data is at risk for longer.",
}.into()
    }
}

impl Words for Neighbour {
    fn text(&self, device: &str) -> String {
        format!(
            "On {device}, {} crowds others out. It {}.{}",
            name_of(&self.culprit.party),
            what_it_does(&self.culprit),
            who_suffers(&self.sufferers)
        )
    }

    fn remedy(&self, _: &str) -> String {
        relief(&self.culprit)
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}

impl Words for Surge {
    fn text(&self, device: &str) -> String {
        let text = format!(
            "The load on {device} has risen from {} to {}, and a {} now takes {}, where it took {}.",
            load(self.usual),
            load(self.now),
            self.rise.direction.name(),
            latency(self.rise.now_ns),
            latency(self.rise.usual_ns)
        );
        match &self.culprit {
            Some(culprit) if culprit.party.has_a_name() => format!(
                "{text} The rise comes from {}, which {}.",
                name_of(&culprit.party),
                what_it_does(culprit)
            ),
            Some(culprit) => text + &where_requests_go(&culprit.files),
            None => text + &where_requests_go(&self.files),
        }
    }

    fn remedy(&self, _: &str) -> String {
        match &self.culprit {
            Some(culprit) if culprit.party.has_a_name() => relief(culprit),
            _ => "The source does not say who asks for more, so see what began at that time. `blkheat compare` with --at that time shows what has changed.".into(),
        }
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}

impl Words for Saturated {
    fn text(&self, device: &str) -> String {
        let depth = three_digits(self.depth);
        let each = latency(self.device_ns);
        let sign = match self.sign {
            Sign::Queue => format!(
                "requests wait {} in its queue and only {each} at the device",
                latency(self.queue_ns)
            ),
            Sign::DepthBefore(before) => format!(
                "with {depth} requests in flight it serves no more than with {}, and each takes {each}",
                three_digits(before)
            ),
            Sign::NoSlot(threads) => format!(
                "its queue is full, and {} threads wait for a free slot",
                three_digits(threads)
            ),
            Sign::Deep => format!("with {depth} small requests in flight, each takes {each}"),
        };
        format!(
            "{device} is at its ceiling of {}: {sign}.{}",
            load(self.load),
            most_of_the_load(self.busiest.as_ref())
        )
    }

    fn remedy(&self, _: &str) -> String {
        if self.is_a_lone_stream {
            return "One stream runs at the device's full speed, and no other tenant waits. Nothing needs to be done.".into();
        }
        match &self.busiest {
            Some(busiest) if busiest.relief == Relief::Memory => relief(busiest),
            _ => "Ask less of it, or give it more speed. `blkheat cache` says what more memory would save, and `blkheat advise` what a faster disk would buy.".into(),
        }
    }
}
