//! The words for more being asked than is given.

use blkheat_analysis::why::kinds::neighbour::{Neighbour, SlowedTenant};
use blkheat_analysis::why::kinds::resync::Resyncing;
use blkheat_analysis::why::kinds::saturated::Saturated;
use blkheat_analysis::why::kinds::surge::Surge;
use blkheat_analysis::why::kinds::swap::Swapping;
use blkheat_analysis::why::kinds::throttled::Throttled;
use blkheat_model::text::{latency, percent, short, three_digits};
use blkheat_model::units::Bytes;

use super::Words;
use crate::findings::phrases::{load, where_requests_go, who_waits};

fn amount(key: &str, rate: f64) -> String {
    if key.ends_with("bps") {
        Bytes(rate as u64).to_string()
    } else {
        format!("{} requests", short(rate))
    }
}

impl Words for Throttled {
    fn text(&self, device: &str) -> String {
        let Self { cgroup, key, limit, .. } = self;
        let mut text = format!(
            "{} is held at its own limit on {device}: io.max allows {} a second ({key}={limit}), and it gets {}.",
            cgroup.tenant,
            amount(key, *limit as f64),
            amount(key, self.rate)
        );
        if let Some(stalled @ 0.05..) = self.stalled_share {
            text += &format!(
                " Its tasks wait for I/O {} of the time, before the device ever sees their requests.",
                percent(stalled)
            );
        }
        text + &format!(" The device is busy {} of the time.", percent(self.busy_share))
    }

    fn remedy(&self, _: &str) -> String {
        format!(
            "If the limit is not meant, raise it: it is in io.max of the cgroup {}, and systemd sets it from a unit's IO…Max settings.",
            self.cgroup.cgroup
        )
    }
}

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

    fn remedy(&self, device: &str) -> String {
        if &*self.action == "pvmove" {
            return "Let it finish, or stop it with `pvmove --abort` and run it at a quiet hour."
                .into();
        }
        format!(
            "Let it finish, or slow it down through /sys/block/{device}/md/sync_speed_max. A rebuild that is slowed leaves the data at risk for longer."
        )
    }
}

impl Words for Swapping {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "Swap is {} of the work of {device}: {}.",
            percent(self.share),
            load(self.load)
        );
        if let Some(tenant) = &self.tenant {
            text += &format!(" The tenant that pages is {tenant}.");
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        "This is a shortage of memory, and not of disk. Give the tenant more (memory.max, MemoryMax), or have it use less.".into()
    }
}

fn how_it_waits(SlowedTenant { name, now_ns, usual_ns, .. }: &SlowedTenant) -> String {
    format!(
        "{name} waits {} a request, where it waited {}",
        latency(*now_ns),
        latency(*usual_ns)
    )
}

impl Words for Neighbour {
    fn text(&self, device: &str) -> String {
        let victims: Vec<_> = self.victims.iter().take(3).map(how_it_waits).collect();
        format!(
            "{} crowds others out on {device}: its load has risen to {}, {} of the device's work. Now {}.{}",
            self.culprit,
            load(self.load),
            percent(self.share),
            victims.join("; "),
            where_requests_go(&self.files)
        )
    }

    fn remedy(&self, device: &str) -> String {
        format!(
            "Cap {} (io.max), or move its work to another hour. `blkheat guard {device}` shows which cap would help.",
            self.culprit
        )
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}

impl Words for Surge {
    fn text(&self, device: &str) -> String {
        let mut text = format!(
            "The load on {device} has risen from {} to {}, and a {} now takes {}, where it took {}.",
            load(self.usual),
            load(self.now),
            self.rise.direction.name(),
            latency(self.rise.now_ns),
            latency(self.rise.usual_ns)
        );
        if let Some(tenant) = &self.tenant {
            text += &format!(" The rise comes from {tenant}.");
        }
        text + &where_requests_go(&self.files)
    }

    fn remedy(&self, _: &str) -> String {
        "Find out what that tenant has started to do with those files. If it is meant, the device is too small for it.".into()
    }

    fn is_about_a_load(&self) -> bool {
        true
    }
}

impl Words for Saturated {
    fn text(&self, device: &str) -> String {
        let sign = match self.depth_before {
            Some(before) if !self.is_queueing => format!(
                "with {} requests in flight it serves no more than with {}, and each takes {}",
                three_digits(self.depth),
                three_digits(before),
                latency(self.device_ns)
            ),
            _ => format!(
                "requests wait {} in its queue and only {} at the device",
                latency(self.queue_ns),
                latency(self.device_ns)
            ),
        };
        let mut text = format!("{device} is at its ceiling of {}: {sign}.", load(self.load));
        if self.looks_like_a_cap {
            text += " That ceiling is flat and round, like the cap of a cloud volume.";
        }
        if let Some((tenant, share)) = &self.busiest {
            text += &format!(" The tenant {tenant} makes {} of the requests.", percent(*share));
        }
        text + &where_requests_go(&self.files)
    }

    fn remedy(&self, device: &str) -> String {
        if self.is_a_lone_stream {
            return "One stream runs at the device's full speed, and no other tenant waits. Nothing needs to be done.".into();
        }
        format!(
            "Ask less of it or give it more speed: `blkheat guard {device}` shares it fairly, and `blkheat advise` says what a faster disk would buy."
        )
    }
}
