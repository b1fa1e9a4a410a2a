//! One part is much slower than its like: a member of an array, a range of a disk, or the flushes.

use std::ops::Range;

use blkheat_model::epoch::{Direction, Flow, Stage};
use blkheat_model::text::{latency, percent, short, three_digits};
use blkheat_model::units::Extent;

use super::{BEFORE, Case, NOTICEABLE_DEPTH, SEVERALFOLD, Symptom, Verdict};
use crate::files::{Place, busiest_files};
use crate::why::finding::{Finding, Kind, Severity};
use crate::why::sample::{CLASSES, FEW, Timing, class_of, quantile};

/// Flushes that take so many times as long as writes are worth a note. Many healthy disks have that.
const LONG_FLUSH: f64 = 4.0;
/// From so many times on they are trouble, even without a past to compare with.
const VERY_LONG_FLUSH: f64 = 25.0;
/// Where times vary widely anyway, a very slow range stands out only against a higher line.
const SLOW_FROM: [f64; 3] = [SEVERALFOLD, 10.0, 30.0];
/// A cell has as many votes on where a slow range lies as it has requests, up to this.
const MOST_VOTES: u64 = 4;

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

/// A range whose cells are slow, beside all the other cells with like requests.
struct Region {
    extents: Range<Extent>,
    inside: Timing,
    outside: Timing,
}

impl Region {
    /// This grows with each slow cell that is taken in, and falls with each quick one.
    fn clarity(&self) -> f64 {
        let mean_ns = self.inside.sum_ns / self.inside.timed as f64;
        (self.extents.end.0 - self.extents.start.0) as f64 * mean_ns * mean_ns
    }
}

/// The run of cells in which slow ones most outweigh the others. `cells` are of one direction and size class,
/// and one is slow from `slow_from` times the quick ones' time on.
fn slowest_run(cells: &[(Extent, &Flow)], slow_from: f64) -> Option<Region> {
    let mean = |flow: &Flow| flow.latency_ns as f64 / flow.timed as f64;
    let votes = |flow: &Flow| flow.timed.min(MOST_VOTES) as i64;
    let quick_ns =
        quantile(cells.iter().flat_map(|(_, flow)| (0..votes(flow)).map(|_| mean(flow))), 0.15)?;
    let score = |flow: &Flow| {
        votes(flow)
            * if mean(flow) >= slow_from * quick_ns {
                1
            } else {
                -3
            }
    };
    let mut best = (0, 0..0);
    let mut running = (0, 0);
    for (position, (_, flow)) in cells.iter().enumerate() {
        running = if running.0 > 0 {
            (running.0 + score(flow), running.1)
        } else {
            (score(flow), position)
        };
        if running.0 > best.0 {
            best = (running.0, running.1..position + 1);
        }
    }
    let run = &cells[best.1.clone()];
    let mut region = Region {
        extents: run.first()?.0..Extent(run.last()?.0.0 + 1),
        inside: Timing::default(),
        outside: Timing::default(),
    };
    let mut slow_elsewhere = 0;
    for (position, (_, flow)) in cells.iter().enumerate() {
        match (best.1.contains(&position), score(flow)) {
            (true, _) => region.inside.add(flow),
            (false, score @ 1..) => slow_elsewhere += score,
            (false, _) => region.outside.add(flow),
        }
    }
    // Where slow requests are scattered all over, some lie side by side by chance.
    let quick_elsewhere: i64 = cells.iter().map(|(_, flow)| score(flow).min(0) / -3).sum();
    (best.0 >= 3 && slow_elsewhere * 5 <= quick_elsewhere).then_some(region)
}

pub fn slow_region(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let epoch = case.epoch;
    let examine = |(direction, class): (Direction, usize)| {
        case.now.sides[direction].classes[class].mean_ns()?;
        let flows = epoch.cells.iter().map(|cell| (cell.extent, &cell.flows[direction]));
        let cells: Vec<_> =
            flows.filter(|(_, flow)| flow.timed > 0 && class_of(flow) == class).collect();
        let region = SLOW_FROM
            .into_iter()
            .filter_map(|factor| slowest_run(&cells, factor))
            .max_by(|left, right| left.clarity().total_cmp(&right.clarity()))?;
        let inside_ns = region.inside.sum_ns / region.inside.timed as f64;
        let outside_ns = region.outside.mean_ns()?;
        // A journal's writes wait for flushes, and a burst waits for itself. Neither is the fault of its place.
        let waits_for_flushes = direction == Direction::Write
            && epoch.health.flush_ns as f64 >= 0.25 * region.inside.sum_ns;
        let is_a_burst = region.inside.timed > 6 * region.outside.timed;
        let is_noticeable = region.inside.sum_ns / 1e9 >= NOTICEABLE_DEPTH * case.now.seconds;
        (inside_ns >= SEVERALFOLD * outside_ns
            && is_noticeable
            && !waits_for_flushes
            && !is_a_burst)
            .then_some((direction, region, inside_ns, outside_ns))
    };
    let mut kinds = Direction::BOTH
        .into_iter()
        .flat_map(|direction| (0..CLASSES).map(move |class| (direction, class)));
    let Some((direction, region, inside_ns, outside_ns)) = kinds.find_map(examine) else {
        return Ok(None);
    };
    let offset = epoch.grid.offset_of(region.extents.start);
    let length = epoch.grid.offset_of(region.extents.end) - offset;
    let mut text = format!(
        "One range of {} is slow: a {} takes {} in the {length} from {} on, and {} elsewhere.",
        case.name(),
        direction.name(),
        latency(inside_ns),
        offset.as_offset(),
        latency(outside_ns)
    );
    if let Some(file) =
        busiest_files([&epoch.files].into_iter(), &Place::at(offset, length), epoch.grid, 1).first()
    {
        text += &format!(" Its requests go mostly to {}.", file.name.label());
    }
    let members: Vec<_> = epoch.health.stack.members.iter().map(|member| &*member.name).collect();
    let remedy = if members.is_empty() {
        "On a disk, this often means weak sectors that are read again and again. Run smartctl -t long, and move the data.".to_owned()
    } else {
        text += &format!(" The device lies on {}.", members.join(", "));
        "See which disk holds that range (lvs -o +seg_pe_ranges, dmsetup table), and move it to a faster one.".to_owned()
    };
    let finding = Finding {
        offset: Some(offset),
        length: Some(length),
        ..Finding::new(Kind::SlowRegion, text, remedy)
    };

    Ok(Some(Symptom::new(
        finding.with([("region_ns", inside_ns), ("elsewhere_ns", outside_ns)]),
        region.inside.timed.saturating_mul(2),
        region.clarity(),
    )))
}
