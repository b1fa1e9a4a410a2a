//! Things are worse than they usually are: because of one tenant, because of more load, or for no such reason.

use blkheat_model::epoch::Direction;
use blkheat_model::text::{latency, percent, three_digits};

use super::pressure::depth_before;
use super::{BEFORE, Case, NO_PAST, NOTICEABLE_DEPTH, SEVERALFOLD, Symptom, Verdict};
use crate::why::finding::{Finding, Kind};
use crate::why::history::History;
use crate::why::sample::{Load, Sample, TenantSample, are_alike, quantile};

/// A rise in latency that comes with a rise in load need not be quite severalfold.
const MARKED: f64 = 2.5;
/// A load has risen only if it is well above this quantile of the usual, so bursts that recur are no rise.
const USUAL_PEAK: f64 = 0.8;

fn needs_a_past(case: &Case<'_>) -> Result<(), &'static str> {
    case.needs_times()?;
    let busy = case.history.usual().filter(|past| past.requests > 0).count();
    if case.now.requests == 0 || History::suffices(busy) {
        Ok(())
    } else {
        Err(NO_PAST)
    }
}

/// Latencies now and as they usually are.
struct Rise {
    direction: Direction,
    now_ns: f64,
    usual_ns: f64,
}

impl Rise {
    /// From the pair that each usual epoch gives.
    fn of(direction: Direction, pairs: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let mut pairs: Vec<_> = pairs.collect();
        pairs.sort_by(|left, right| (left.0 / left.1).total_cmp(&(right.0 / right.1)));
        // The usual varies, so the rise must hold against most of it and not just half.
        let &(now_ns, usual_ns) =
            pairs.get(pairs.len() / 3).filter(|_| History::suffices(pairs.len()))?;
        Some(Self { direction, now_ns, usual_ns })
    }

    fn times(&self) -> f64 {
        self.now_ns / self.usual_ns
    }

    fn evidence(&self) -> [(&'static str, f64); 2] {
        [(BEFORE, self.usual_ns), ("after_ns", self.now_ns)]
    }
}

/// Whether an earlier epoch asked as much of the device, and in the same way.
fn had_a_like_load(past: &Sample, now: &Sample) -> bool {
    let is_near = |left: f64, right: f64| (left - right).abs() <= 0.3;
    now.load.times(past.load) <= 1.5
        // A device that is asked much less may doze between requests.
        && now.depth() >= 0.5 * past.depth()
        && are_alike(now.load.request_size(), past.load.request_size())
        && is_near(now.write_share(), past.write_share())
        && now.sequential_share.zip(past.sequential_share).is_none_or(|(now, past)| is_near(now, past))
}

pub fn slower(case: &Case<'_>) -> Verdict {
    needs_a_past(case)?;
    let now = case.now;
    let rise = |direction: Direction| {
        let like = case.history.usual().filter(|past| had_a_like_load(past, now));
        let rise = Rise::of(
            direction,
            like.filter_map(|past| now.sides[direction].beside(&past.sides[direction])),
        )?;
        (rise.times() >= SEVERALFOLD && now.sides[direction].depth >= NOTICEABLE_DEPTH)
            .then_some(rise)
    };
    let Some(rise) = Direction::BOTH
        .into_iter()
        .find_map(rise)
        .filter(|_| depth_before(case).is_none())
    else {
        return Ok(None);
    };
    let text = format!(
        "{} has become {} times slower under no more load: a {} takes {}, where it took {}.{}",
        case.name(),
        three_digits(rise.times()),
        rise.direction.name(),
        latency(rise.now_ns),
        latency(rise.usual_ns),
        now.who_waits()
    );
    let remedy = "The cause lies in the device or behind it. Check its health and temperature (smartctl -a), its burst credits, and who else uses the same storage.";
    Ok(Some(Symptom::new(
        Finding::new(Kind::Slower, text, remedy).with(rise.evidence()),
        now.sides[rise.direction].timed,
        rise.now_ns,
    )))
}

fn usual_load_of(case: &Case<'_>, tenant: &str, share: f64) -> Load {
    Load::quantile(
        case.history
            .usual()
            .map(|past| past.tenant(tenant).map_or(Load::default(), |tenant| tenant.load)),
        share,
    )
}

/// The tenant whose load has grown most, and its share of all that the device does now.
/// Looking into a tenant's past is costly, so those with less than `least_share` of it are passed over.
fn riser<'a>(case: &Case<'a>, least_share: f64) -> Option<(&'a TenantSample, f64)> {
    let growth = |tenant: &'a TenantSample| {
        let usual = usual_load_of(case, &tenant.name, USUAL_PEAK);
        let more = Load {
            requests: tenant.load.requests - usual.requests,
            bytes: tenant.load.bytes - usual.bytes,
        };
        (tenant.load.times(usual) >= SEVERALFOLD)
            .then(|| (tenant, more.times(case.now.load).min(1.0)))
    };
    case.now
        .tenants
        .iter()
        .filter(|tenant| tenant.load.times(case.now.load) >= least_share)
        .filter_map(growth)
        .filter(|(_, share)| *share >= least_share)
        .max_by(|left, right| left.1.total_cmp(&right.1))
}

pub fn surge(case: &Case<'_>) -> Verdict {
    needs_a_past(case)?;
    let now = case.now;
    let loads = case.history.usual().map(|past| past.load);
    let usual = Load::quantile(loads.clone(), 0.5);
    if usual.requests < 1.0
        || now.load.times(Load::quantile(loads, USUAL_PEAK)) < SEVERALFOLD
        || now.depth() < 10.0 * NOTICEABLE_DEPTH
    {
        return Ok(None);
    }
    let rise = |direction: Direction| {
        let side = &now.sides[direction];
        let waits = case.history.usual().filter_map(|past| {
            let past = &past.sides[direction];
            side.beside(past)
                .map(|(now_ns, past_ns)| (now_ns + side.queue_ns, past_ns + past.queue_ns))
        });
        Rise::of(direction, waits).filter(|rise| rise.times() >= MARKED)
    };
    let Some(rise) = Direction::BOTH.into_iter().find_map(rise) else {
        return Ok(None);
    };
    let mut text = format!(
        "The load on {} has risen from {usual} to {}, and a {} now takes {}, where it took {}.",
        case.name(),
        now.load,
        rise.direction.name(),
        latency(rise.now_ns),
        latency(rise.usual_ns)
    );
    let tenant = riser(case, 0.0).map(|(tenant, _)| tenant.name.clone());
    if let Some(tenant) = &tenant {
        text += &format!(" The rise comes from {tenant}.");
    }
    text += &case.busiest_files(tenant.as_deref());
    let finding = Finding {
        tenant,
        ..Finding::new(
            Kind::Surge,
            text,
            "Find out what that tenant has started to do with those files. If it is meant, the device is too small for it.",
        )
    };
    let finding = finding.with(rise.evidence()).with([
        ("requests_per_second_before", usual.requests),
        ("requests_per_second", now.load.requests),
    ]);
    Ok(Some(Symptom::new(finding, now.requests, now.load.requests)))
}

pub fn neighbour(case: &Case<'_>) -> Verdict {
    if case.now.requests > 0 && case.now.tenants.is_empty() {
        return Err("the source has no tenants");
    }
    needs_a_past(case)?;
    let Some((culprit, part)) = riser(case, 0.3) else {
        return Ok(None);
    };
    let suffering = |tenant: &TenantSample| {
        // A victim is there most of the time, asks for no more than it did, and waits longer for it.
        let usual = usual_load_of(case, &tenant.name, 0.5);
        let waits = case.history.usual().filter_map(|past| past.tenant(&tenant.name)?.wait_ns);
        let usual_ns = quantile(waits, 0.67)?;
        let now_ns = tenant.wait_ns?;
        let is_steady = usual.requests >= 2.0 && tenant.load.times(usual) < 2.0;
        let is_hurt =
            now_ns >= MARKED * usual_ns && now_ns / 1e9 * tenant.load.requests >= NOTICEABLE_DEPTH;
        (is_steady && is_hurt).then(|| (tenant.clone(), usual_ns, now_ns))
    };
    let victims: Vec<_> = case.now.tenants.iter().filter_map(suffering).collect();
    let Some(&(ref first, usual_ns, now_ns)) = victims.first() else {
        return Ok(None);
    };
    let hurt: Vec<_> = victims
        .iter()
        .take(3)
        .map(|(victim, usual, now)| {
            format!(
                "{} waits {} a request, where it waited {}",
                victim.name,
                latency(*now),
                latency(*usual)
            )
        })
        .collect();
    let name = &culprit.name;
    let text = format!(
        "{name} crowds others out on {}: its load has risen to {}, {} of the device's work. Now {}.{}",
        case.name(),
        culprit.load,
        percent(part),
        hurt.join("; "),
        case.busiest_files(Some(name))
    );
    let remedy = format!(
        "Cap {name} (io.max), or move its work to another hour. `blkheat guard {}` shows which cap would help.",
        case.name()
    );
    let finding = Finding {
        tenant: Some(name.clone()),
        ..Finding::new(Kind::Neighbour, text, remedy)
    };
    let evidence = [
        ("requests_per_second", culprit.load.requests),
        ("share", part),
        ("victims", victims.len() as f64),
        (BEFORE, usual_ns),
        ("after_ns", now_ns),
    ];
    // A victim that is starved completes few requests, and that must not hide it.
    Ok(Some(Symptom::new(
        finding.with(evidence),
        (first.load.requests * case.now.seconds) as u64 * 4,
        now_ns,
    )))
}
