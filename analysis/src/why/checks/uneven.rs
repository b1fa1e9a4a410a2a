//! One part is much slower than its like: a member of an array, or the flushes.

use blkheat_model::epoch::{Direction, Stage};
use blkheat_model::text::{latency, percent, short, three_digits};

use super::{BEFORE, Case, NOTICEABLE_DEPTH, SEVERALFOLD, Symptom, Verdict};
use crate::why::finding::{Finding, Kind, Severity};
use crate::why::sample::{FEW, quantile};

/// Flushes that take so many times as long as writes are worth a note. Many healthy disks have that.
const LONG_FLUSH: f64 = 4.0;
/// From so many times on they are trouble, even without a past to compare with.
const VERY_LONG_FLUSH: f64 = 25.0;

/// This runs on the member, since that is the device at fault.
pub fn slow_member(case: &Case<'_>) -> Verdict {
    case.needs_the_host()?;
    if case.host.lacks_members_of(case.epoch) {
        return Err("the members of the array were not watched");
    }
    let Some(peers) = case.host.peers_of(case.name()) else {
        return Ok(None);
    };
    let compare = |direction: Direction| {
        let own = &case.now.sides[direction];
        // A member that is given more to do is slower for that reason.
        let like = peers.samples.iter().filter(|peer| case.now.load.times(peer.load) <= 2.5);
        let pairs: Vec<_> = like.filter_map(|peer| own.beside(&peer.sides[direction])).collect();
        let peers_ns = quantile(pairs.iter().map(|pair| pair.1), 0.49)?;
        let own_ns = pairs[0].0;
        (own_ns >= SEVERALFOLD * peers_ns && own.depth >= NOTICEABLE_DEPTH)
            .then_some((direction, own_ns, peers_ns))
    };
    let Some((direction, own_ns, peers_ns)) = Direction::BOTH.into_iter().find_map(compare) else {
        return Ok(None);
    };
    let array = &peers.array.device.name;
    let text = format!(
        "{} is the slow member of the {} {array}: a {} takes {} on it and {} on its peers, {} times as long.{}",
        peers.member,
        peers.array.health.stack.layout.name(),
        direction.name(),
        latency(own_ns),
        latency(peers_ns),
        three_digits(own_ns / peers_ns),
        case.now.who_waits()
    );
    let remedy = format!(
        "Check {} and its path (dmesg, smartctl -a). If it stays slow, replace it in {array}.",
        case.name()
    );
    let finding = Finding {
        member: Some(peers.member.to_string()),
        ..Finding::new(Kind::SlowMember, text, remedy)
    };
    Ok(Some(Symptom::new(
        finding.with([("member_ns", own_ns), ("peers_ns", peers_ns)]),
        case.now.sides[direction].timed,
        own_ns,
    )))
}

pub fn slow_flush(case: &Case<'_>) -> Verdict {
    case.needs_the_host()?;
    let epoch = case.epoch;
    let health = &epoch.health;
    // Writes that carry a flush are among the slow ones, so the quicker writes are the measure.
    let write_ns = epoch.latencies.get(Stage::Device, Direction::Write).quantile(0.2);
    let plain_ns = write_ns.or(case.now.sides.read.device_ns);
    let Some((flush_ns, plain_ns)) = case.now.flush_ns.zip(plain_ns) else {
        return Ok(None);
    };
    let flush_depth = epoch.observed.rate(health.flush_ns) / 1e9;
    let all_depth = case.now.depth()
        + epoch.observed.rate(health.flush_ns.saturating_sub(health.flush_ns_in_writes)) / 1e9;
    let part = (flush_depth / all_depth).min(1.0);
    let ratio = flush_ns / plain_ns;
    if part < 0.5 || ratio < LONG_FLUSH || flush_depth < 3.0 * NOTICEABLE_DEPTH {
        return Ok(None);
    }
    let usual_ns = quantile(case.history.usual().filter_map(|past| past.flush_ns), 0.5)
        .filter(|usual| flush_ns >= SEVERALFOLD * usual);
    let rate = epoch.observed.rate(health.flush_times.count());
    let mut text = format!(
        "Flushes take {} of the time waited on {}: {} each, where a {} takes {}.",
        percent(part),
        case.name(),
        latency(flush_ns),
        if write_ns.is_some() { "write" } else { "read" },
        latency(plain_ns)
    );
    if let Some(usual) = usual_ns {
        text += &format!(" They used to take {}.", latency(usual));
    }
    let busiest_writer = epoch
        .tenants
        .iter()
        .max_by_key(|tenant| tenant.flows.write.requests)
        .map(|tenant| &tenant.name);
    let tenant = health
        .flushers
        .largest()
        .map(|(name, _)| name)
        .filter(|name| &***name != "/" && &***name != "(unknown)")
        .or(busiest_writer)
        .cloned();
    text += &format!(
        " There are {} a second{}.",
        short(rate),
        tenant
            .as_ref()
            .map(|tenant| format!(", mostly for {tenant}"))
            .unwrap_or_default()
    );
    let remedy = "Commit more in each fsync, or put the log on a disk with a protected write cache. If this is new, check the controller's battery.";
    let severity = if usual_ns.is_some() || ratio >= VERY_LONG_FLUSH {
        Severity::Warning
    } else {
        Severity::Note
    };
    let finding = Finding {
        severity,
        tenant,
        ..Finding::new(Kind::SlowFlush, text, remedy)
    };
    let evidence = [
        (BEFORE, usual_ns.unwrap_or(f64::NAN)),
        ("flush_ns", flush_ns),
        ("write_ns", plain_ns),
        ("flush_share", part),
        ("flushes_per_second", rate),
    ];
    // Flushes are few by their nature, so each stands for several requests.
    Ok(Some(Symptom::new(
        finding.with(evidence),
        health.flush_times.count().saturating_mul(FEW),
        flush_ns,
    )))
}
