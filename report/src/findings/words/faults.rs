//! The words for requests that fail or hang.

use blkheat_analysis::why::kinds::errors::Errors;
use blkheat_analysis::why::kinds::stall::Stall;
use blkheat_model::epoch::Waiting;
use blkheat_model::text::{counted, grouped, latency};

use super::Words;

impl Words for Errors {
    fn text(&self, device: &str) -> String {
        let mut text =
            format!("Requests fail on {device}: {} in {}", grouped(self.count), self.within);
        let statuses: Vec<_> = self
            .statuses
            .0
            .iter()
            .map(|(status, count)| format!("{status}: {}", grouped(*count)))
            .collect();
        if !statuses.is_empty() {
            text += &format!(" ({})", statuses.join(", "));
        }
        text += ".";
        if let Some(range) = &self.range {
            text += &format!(" They lie between {} and {}.", range.start, range.end);
        }
        let files: Vec<_> = self.files.iter().take(3).map(String::as_str).collect();
        if !files.is_empty() {
            text += &format!(" They hit {}.", files.join(", "));
        }
        text
    }

    fn remedy(&self, _: &str) -> String {
        "Read the kernel's log (dmesg) and the disk's own (smartctl -a). Copy what can still be read, and replace the disk or its path.".into()
    }
}

fn what_waits(waiting: &Waiting) -> String {
    let requests = counted(waiting.requests, "request");
    match &waiting.tenant {
        _ if waiting.requests == 0 => String::new(),
        Some(tenant) => format!(" It has {requests} waiting, and the oldest is from {tenant}."),
        None => format!(" It has {requests} waiting."),
    }
}

impl Words for Stall {
    fn text(&self, device: &str) -> String {
        match self {
            Self::Whole(waiting) => {
                let longest = latency(waiting.longest_ns() as f64);
                let state = match &waiting.held {
                    Some(state) => format!(
                        "{device} is {state}, and has served nothing for at least {longest}."
                    ),
                    None => {
                        format!("{device} hangs: it has completed nothing for at least {longest}.")
                    }
                };
                state + &what_waits(waiting)
            }
            Self::OneRequest(waiting) => format!(
                "A request has been stuck on {device} for {}, while others complete.{}",
                latency(waiting.longest_ns() as f64),
                what_waits(waiting)
            ),
            Self::Over { request, latency_ns } => {
                let whose = request.tenant.as_ref().map(|tenant| format!(" of {tenant}"));
                format!(
                    "A {}{} hung on {device} for {}.",
                    request.operation.name(),
                    whose.unwrap_or_default(),
                    latency(*latency_ns as f64)
                )
            }
        }
    }

    fn remedy(&self, device: &str) -> String {
        match self {
            Self::Whole(waiting) if waiting.held.as_deref() == Some("suspended") => format!(
                "Find what has suspended it, such as an LVM command or a snapshot that hangs. `dmsetup resume {device}` lets it go on."
            ),
            Self::Whole(waiting) if waiting.held.as_deref() == Some(Waiting::WITHOUT_A_PATH) => "Restore a path: `multipath -ll` or `nvme list-subsys` shows their states, and the kernel's log (dmesg) why they failed. The programs go on as soon as one is back.".into(),
            Self::Whole(waiting) if waiting.held.as_deref() == Some(Waiting::FROZEN) => "The kernel has frozen its queue, as it does for a reset or a change of settings, and waits for that to end. The kernel's log (dmesg) may say why.".into(),
            _ => "Look in the kernel's log (dmesg) for timeouts and resets, then check the disk, its cable or path, or the storage behind it.".into(),
        }
    }
}
