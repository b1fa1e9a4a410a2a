//! The words for a device, or a part of one, that is slower than it should be.

use blkheat_analysis::files::what_it_holds;
use blkheat_diagnosis::kinds::slow_device::SlowDevice;
use blkheat_diagnosis::kinds::slow_flush::SlowFlush;
use blkheat_diagnosis::kinds::slow_member::SlowMember;
use blkheat_diagnosis::kinds::slow_region::SlowRegion;
use blkheat_diagnosis::kinds::slower::Slower;
use blkheat_model::epoch::DeviceClass;
use blkheat_model::text::{latency, percent, short, three_digits};

use blkheat_diagnosis::Finding;

use super::Words;
use crate::findings::phrases::{ask_the_disk, device_word, is_a_drive};

impl Words for SlowMember {
    fn text(&self, _: &Finding) -> String {
        format!(
            "{} is the slow member of the {} {}: a {} takes {} on it and {} on its peers, {} times as long.",
            self.member,
            self.layout.name(),
            self.array,
            self.direction.name(),
            latency(self.member_ns),
            latency(self.peers_ns),
            three_digits(self.member_ns / self.peers_ns)
        )
    }

    fn remedy(&self, _: &Finding) -> String {
        format!(
            "Check it and its path with {}. If it stays slow, replace it in {}.",
            ask_the_disk(self.disk.as_ref()),
            self.array
        )
    }
}

impl Words for SlowRegion {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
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

    fn remedy(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let name = device_word(device);
        if self.members.is_empty() && self.disk.as_ref().is_some_and(is_a_drive) {
            format!(
                "The load does not explain it. On a drive, this often means weak sectors that are read again and again. See `smartctl -x /dev/{name}`, and move the data."
            )
        } else if self.members.is_empty() {
            "The load does not explain it, so look at the storage behind that range, or move the data.".into()
        } else {
            format!(
                "`dmsetup table {name}` shows which disk holds that range, if device-mapper made it. Move it to a faster one."
            )
        }
    }
}

impl Words for SlowFlush {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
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
        text + &format!(" There are {} a second.", short(self.per_second))
    }

    fn remedy(&self, _: &Finding) -> String {
        "Commit more in each fsync, or put the log on a disk with a protected write cache. If this is new, check the controller's battery.".into()
    }
}

impl Words for Slower {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        format!(
            "{device} has become {} times slower under no more load: a {} takes {}, where it took {}.",
            three_digits(self.now_ns / self.usual_ns),
            self.direction.name(),
            latency(self.now_ns),
            latency(self.usual_ns)
        )
    }

    fn remedy(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        match &self.unwatched {
            Some(disk) => format!(
                "Either {disk} below it has become slower, or somebody else loads that. `blkheat why {}` tells which.",
                device_word(disk)
            ),
            None if self.has_members => format!(
                "No disk below it was found slower, so the time may be added in this layer. `dmsetup status {}` shows its state, or for an array `cat /proc/mdstat`.",
                device_word(device)
            ),
            None => format!(
                "The load does not explain it, so the cause lies in the device or behind it. See {}, and on shared storage who else uses that.",
                ask_the_disk(self.disk.as_ref())
            ),
        }
    }
}

impl Words for SlowDevice {
    fn text(&self, finding: &Finding) -> String {
        let device = &finding.device.label;
        let class = match self.class {
            DeviceClass::Nvme => "NVMe drive",
            DeviceClass::Ssd => "SSD",
            DeviceClass::HardDisk => "hard disk",
            DeviceClass::Virtual => "virtual or networked disk",
            DeviceClass::Unknown => "disk of any class",
        };
        format!(
            "{device} is slow by itself: a small {} takes {}, with {} in flight. The slowest sound {class} takes {}. It is held to that because {}.",
            self.direction.name(),
            latency(self.device_ns),
            three_digits(self.depth),
            latency(self.sound_ns),
            self.class_sign
        )
    }

    fn remedy(&self, _: &Finding) -> String {
        let behind = match self.class {
            DeviceClass::Virtual | DeviceClass::Unknown => {
                "Ask whoever provides it about its limits and its other users"
            }
            _ => "If it stays slow, replace it",
        };
        format!(
            "The load does not explain it. See {}. {behind}.",
            ask_the_disk(self.disk.as_ref())
        )
    }
}
