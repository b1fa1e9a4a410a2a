//! More is asked than is given: by a full device, by a limit, or because the kernel's own work competes.

use blkheat_model::epoch::{FileKind, FileLoad, TenantLimit};
use blkheat_model::limits::Limits;
use blkheat_model::text::{latency, percent, share, short, three_digits};
use blkheat_model::units::{Bytes, Span};

use super::{BEFORE, Case, SEVERALFOLD, Symptom, Verdict};
use crate::why::finding::{Finding, Kind, Severity};
use crate::why::history::History;
use crate::why::sample::{Load, are_alike, quantile};

/// A device that is busy for this share of the time has no rest.
const ALWAYS_BUSY: f64 = 0.85;
/// Use of this share of a limit means being held at it. Less does too, if the tenant's tasks are seen to wait.
const AT_THE_LIMIT: f64 = 0.93;
const NEAR_THE_LIMIT: f64 = 0.75;
const STALLED_SHARE: f64 = 0.3;
const LARGE_SWAP_SHARE: f64 = 0.3;
/// Fewer pages a second than this are the kernel's tidying, and no shortage of memory.
const LEAST_SWAP_BYTES: f64 = 50.0 * 4096.0;

/// Whether a rate is within 1.5% of a number with at most two digits, the second of them 0 or 5.
fn is_round(rate: f64) -> bool {
    let step = 10f64.powf(rate.log10().floor()) / 2.0;
    rate >= 100.0 && (rate - (rate / step).round() * step).abs() < 0.015 * rate
}

/// The usual depth, if only the depth has risen since: the device was already busy, and serves no more now.
pub fn depth_before(case: &Case<'_>) -> Option<f64> {
    let now = case.now;
    let at_the_same_rate = case.history.usual().filter(|past| {
        past.busy_share >= ALWAYS_BUSY
            && are_alike(past.load.request_size(), now.load.request_size())
            && (0.75..1.5).contains(&(now.load.requests / past.load.requests))
    });
    let depths: Vec<_> = at_the_same_rate.map(|past| past.depth()).collect();
    quantile(depths.iter().copied(), 0.5)
        .filter(|depth| History::suffices(depths.len()) && now.depth() >= SEVERALFOLD * depth)
}

pub fn saturated(case: &Case<'_>) -> Verdict {
    case.needs_times()?;
    let now = case.now;
    let side = &now.sides[now.main_direction()];
    let Some(device_ns) = side.device_ns.filter(|_| now.busy_share >= ALWAYS_BUSY) else {
        return Ok(None);
    };
    let is_queueing =
        side.queue_ns > 1.5 * device_ns && side.queue_ns / 1e9 * side.load.requests >= 1.0;
    let depth_before = depth_before(case);
    let sign = match depth_before {
        _ if is_queueing => format!(
            "requests wait {} in its queue and only {} at the device",
            latency(side.queue_ns),
            latency(device_ns)
        ),
        Some(before) => format!(
            "with {} requests in flight it serves no more than with {}, and each takes {}",
            three_digits(now.depth()),
            three_digits(before),
            latency(device_ns)
        ),
        None => return Ok(None),
    };
    let mut text = format!("{} is at its ceiling of {}: {sign}.", case.name(), now.load);
    let is_flat = case
        .history
        .usual()
        .filter(|past| (past.load.requests / now.load.requests - 1.0).abs() < 0.01)
        .count()
        >= 3;
    if is_flat
        && [now.load.requests, now.load.bytes / 1e6, now.load.bytes / Bytes::MIB.0 as f64]
            .into_iter()
            .any(is_round)
    {
        text += " That ceiling is flat and round, like the cap of a cloud volume.";
    }
    let busiest = now.tenants.first();
    let tenant_share = busiest.map_or(1.0, |tenant| tenant.load.requests / now.load.requests);
    if let Some(tenant) = busiest {
        text += &format!(
            " The tenant {} makes {} of the requests.",
            tenant.name,
            percent(tenant_share.min(1.0))
        );
    }
    let is_streaming =
        now.sequential_share >= Some(0.5) || now.load.request_size() >= 128.0 * 1024.0;
    let is_alone = now
        .tenants
        .iter()
        .skip(1)
        .all(|other| &*other.name == "/" || other.load.requests < 2.0);
    let (severity, remedy) = if is_streaming && is_alone {
        (Severity::Note, "One stream runs at the device's full speed, and no other tenant waits. Nothing needs to be done.".to_owned())
    } else {
        (
            Severity::Warning,
            format!(
                "Ask less of it or give it more speed: `blkheat guard {}` shares it fairly, and `blkheat advise` says what a faster disk would buy.",
                case.name()
            ),
        )
    };
    let finding = Finding {
        severity,
        tenant: busiest.map(|tenant| tenant.name.clone()),
        ..Finding::new(Kind::Saturated, text + &case.busiest_files(None), remedy)
    };
    let before_ns = depth_before.map_or(f64::NAN, |depth| depth / now.load.requests * 1e9);
    let evidence = [
        (BEFORE, before_ns),
        ("requests_per_second", now.load.requests),
        ("bytes_per_second", now.load.bytes),
        ("queue_ns", side.queue_ns),
        ("device_ns", device_ns),
        ("busy_share", now.busy_share),
    ];
    Ok(Some(Symptom::new(
        finding.with(evidence),
        side.timed,
        side.queue_ns + device_ns,
    )))
}

/// One of a cgroup's four limits, and how it stands.
struct Use<'a> {
    of: &'a TenantLimit,
    key: &'static str,
    limit: u64,
    rate: f64,
}

impl Use<'_> {
    fn share(&self) -> f64 {
        self.rate / self.limit as f64
    }

    fn stalled_share(&self) -> Option<f64> {
        self.of.stalled_us.map(|stalled| share(stalled, self.of.span_us).min(1.0))
    }

    fn is_held(&self) -> bool {
        self.share() >= AT_THE_LIMIT
            || self.share() >= NEAR_THE_LIMIT && self.stalled_share() >= Some(STALLED_SHARE)
    }
}

pub fn throttled(case: &Case<'_>) -> Verdict {
    case.needs_the_host()?;
    let uses = case.epoch.health.limits.iter().flat_map(|of| {
        let limits = Limits::KEYS.into_iter().zip(of.limits.values()).zip(of.used);
        limits.map(move |((key, limit), used)| Use {
            of,
            key,
            limit,
            rate: Span(of.span_us as i64).rate(used),
        })
    });
    let Some(held) = uses
        .filter(|found| found.limit != Limits::UNLIMITED && found.is_held())
        .max_by_key(|found| found.of.stalled_us)
    else {
        return Ok(None);
    };
    let amount = |rate: f64| {
        if held.key.ends_with("bps") {
            Bytes(rate as u64).to_string()
        } else {
            format!("{} requests", short(rate))
        }
    };
    let tenant = &held.of.tenant;
    let mut text = format!(
        "{tenant} is held at its own limit on {}: io.max allows {} a second ({}={}), and it gets {}.",
        case.name(),
        amount(held.limit as f64),
        held.key,
        held.limit,
        amount(held.rate)
    );
    if let Some(stalled) = held.stalled_share().filter(|&stalled| stalled >= 0.05) {
        text += &format!(
            " Its tasks wait for I/O {} of the time, before the device ever sees their requests.",
            percent(stalled)
        );
    }
    text += &format!(" The device is busy {} of the time.", percent(case.now.busy_share));
    let remedy = format!(
        "If the limit is not meant, raise it: it is in io.max of the cgroup {}, and systemd sets it from a unit's IO…Max settings.",
        held.of.cgroup
    );
    let finding = Finding {
        tenant: Some(tenant.clone()),
        ..Finding::new(Kind::Throttled, text, remedy)
    };
    let evidence = [
        ("limit", held.limit as f64),
        ("rate", held.rate),
        ("stalled_share", held.stalled_share().unwrap_or(f64::NAN)),
        ("busy_share", case.now.busy_share),
    ];
    Ok(Some(Symptom::certain(
        finding.with(evidence),
        held.stalled_share().unwrap_or(0.0),
    )))
}

pub fn swap(case: &Case<'_>) -> Verdict {
    let epoch = case.epoch;
    if epoch.files.0.is_empty() && case.now.requests > 0 {
        return Err("the source has no files");
    }
    let is_swap = |load: &&FileLoad| load.name.kind == FileKind::Swap;
    if !epoch.files.0.iter().any(|load| is_swap(&load)) {
        return Ok(None);
    }
    let paging = || case.files().0.iter().filter(is_swap);
    let requests: u64 = paging().map(|load| load.both().requests).sum();
    let load = Load::of(requests, paging().map(|load| load.both().bytes).sum(), epoch.observed);
    let part = load.times(case.now.load).min(1.0);
    if part < LARGE_SWAP_SHARE || load.bytes < LEAST_SWAP_BYTES {
        return Ok(None);
    }
    // The root cgroup stands in where the kernel does not say whose pages they are.
    let tenant = paging()
        .max_by_key(|load| (load.tenant.as_deref() != Some("/"), load.both().bytes))
        .and_then(|load| load.tenant.clone());
    let who = tenant
        .as_ref()
        .map(|tenant| format!(" The tenant that pages is {tenant}."))
        .unwrap_or_default();
    let text = format!("Swap is {} of the work of {}: {load}.{who}", percent(part), case.name());
    let remedy = "This is a shortage of memory, and not of disk. Give the tenant more (memory.max, MemoryMax), or have it use less.";
    // Swapping to compressed memory is what zram is for.
    let severity = if case.name().starts_with("zram") {
        Severity::Note
    } else {
        Severity::Warning
    };
    let finding = Finding {
        severity,
        tenant,
        ..Finding::new(Kind::Swap, text, remedy)
    };
    Ok(Some(Symptom::new(
        finding.with([("swap_share", part), ("swap_bytes_per_second", load.bytes)]),
        requests,
        load.bytes,
    )))
}

pub fn resync(case: &Case<'_>) -> Verdict {
    case.needs_the_host()?;
    let Some(resync) = &case.epoch.health.stack.resync else {
        return Ok(None);
    };
    let progress = resync.progress.map(|millionths| millionths as f64 / 1e6);
    let mut text = format!("A {} runs on {}", resync.action, case.name());
    text += &progress.map_or(".".to_owned(), |done| format!(", and is {} done.", percent(done)));
    // What the disks below do beyond the device's own load is the copying. A mirror writes to each of them.
    let disks = case.host.disks_below(case.name());
    let own = case.now.sides.read.load.bytes
        + case.now.sides.write.load.bytes * case.host.copies(case.epoch);
    let below: f64 = disks.iter().map(|disk| disk.load.bytes).sum();
    let part = (below > 0.0).then(|| (1.0 - own / below).clamp(0.0, 1.0));
    if let Some(part) = part {
        text += &format!(" It makes {} of the bytes on the disks below.", percent(part));
    }
    let competes = case.now.requests > 0 && part.is_none_or(|part| part >= 0.05);
    if competes {
        text += &format!(" It competes with {}.{}", case.now.load, case.now.who_waits());
    }
    let remedy = if &*resync.action == "pvmove" {
        "Let it finish, or stop it with `pvmove --abort` and run it at a quiet hour.".to_owned()
    } else {
        format!(
            "Let it finish, or slow it down through /sys/block/{}/md/sync_speed_max. A rebuild that is slowed leaves the data at risk for longer.",
            case.name()
        )
    };
    let finding = Finding {
        severity: if competes {
            Severity::Warning
        } else {
            Severity::Note
        },
        ..Finding::new(Kind::Resync, text, remedy)
    };
    Ok(Some(Symptom::certain(
        finding.with([
            ("progress", progress.unwrap_or(f64::NAN)),
            ("share", part.unwrap_or(f64::NAN)),
        ]),
        progress.unwrap_or(0.0),
    )))
}
