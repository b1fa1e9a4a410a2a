//! The words for a device, or a part of one, that is slower than it should be.

use blkheat_analysis::files::what_it_holds;
use blkheat_analysis::why::kinds::slow_flush::SlowFlush;
use blkheat_analysis::why::kinds::slow_member::SlowMember;
use blkheat_analysis::why::kinds::slow_region::SlowRegion;
use blkheat_analysis::why::kinds::slower::Slower;
use blkheat_model::text::{latency, percent, short, three_digits};

use super::Words;
use crate::findings::phrases::who_waits;

impl Words for SlowMember {
    fn text(&self, _: &str) -> String {
        format!(
            "{} is the slow member of the {} {}: a {} takes {} on it and {} on its peers, {} times as long.{}",
            self.member,
            self.layout.name(),
            self.array,
            self.direction.name(),
            latency(self.member_ns),
            latency(self.peers_ns),
            three_digits(self.member_ns / self.peers_ns),
            who_waits(self.longest_waiter.as_ref())
        )
    }

    fn remedy(&self, device: &str) -> String {
        format!(
            "Check {device} and its path (dmesg, smartctl -a). If it stays slow, replace it in {}.",
            self.array
        )
    }
}

impl Words for SlowRegion {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "One range of {device} is slow: a {} takes {} in the {} from {} on, and {} elsewhere.{}",
            self.direction.name(),
            latency(self.inside_ns),
            self.range.end - self.range.start,
            self.range.start.as_offset(),
            latency(self.outside_ns),
            what_it_holds(&self.files)
        );
        if !self.members.is_empty() {
            text += &format!(" The device lies on {}.", self.members.join(", "));
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        if self.members.is_empty() {
            "On a disk, this often means weak sectors that are read again and again. Run smartctl -t long, and move the data.".into()
        } else {
            "See which disk holds that range (lvs -o +seg_pe_ranges, dmsetup table), and move it to a faster one.".into()
        }
    }
}

impl Words for SlowFlush {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "Flushes take {} of the time waited on {device}: {} each, where a {} takes {}.",
            percent(self.share),
            latency(self.flush_ns),
            self.plain_direction.name(),
            latency(self.plain_ns)
        );
        if let Some(usual) = self.usual_ns {
            text += &format!(" They used to take {}.", latency(usual));
        }
        text += &format!(" There are {} a second", short(self.per_second));
        if let Some(tenant) = &self.asker {
            text += &format!(", mostly for {tenant}");
        }
        text + "."
    }

    fn remedy(&self, _: &str) -> String {
        "Commit more in each fsync, or put the log on a disk with a protected write cache. If this is new, check the controller's battery.".into()
    }
}

impl Words for Slower {
    fn text(&self, device: &str) -> String {
        format!(
            "{device} has become {} times slower under no more load: a {} takes {}, where it took {}.{}",
            three_digits(self.rise.times()),
            self.rise.direction.name(),
            latency(self.rise.now_ns),
            latency(self.rise.usual_ns),
            who_waits(self.longest_waiter.as_ref())
        )
    }

    fn remedy(&self, _: &str) -> String {
        "The cause lies in the device or behind it. Check its health and temperature (smartctl -a), its burst credits, and who else uses the same storage.".into()
    }
}
