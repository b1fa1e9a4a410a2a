//! The checks are left out for idle devices and for judged time. The answers must be the same.

use blkheat_model::series::{Recollection, Series};

use super::*;

fn slow_disk() -> Disk {
    Disk { service_ns: 2e6, dice: fastrand::Rng::with_seed(1) }
}

#[test]
fn judged_time_gives_the_totals_and_the_later_findings_of_a_full_replay() {
    const JUDGED: i64 = 4500;
    let mut disk = slow_disk();
    let mut kept = InMemory::default();
    for second in 0..JUDGED + 20 {
        let device_time = if second < JUDGED + 5 { 1.0 } else { 4.5 };
        let loads = [
            Reads { tenant: "batch", rate: 0.02, ..CALM },
            Reads { rate: 0.1, device_time, ..CALM },
        ];
        // This one is busy only in the time that is passed over, and has no tenants.
        let early = if (100..110).contains(&second) {
            &loads[..]
        } else {
            &[]
        };
        let early = Epoch {
            tenants: Vec::new(),
            ..disk.second("early", second, early)
        };
        kept.epochs(&[disk.second("disk", second, &loads), early]).unwrap();
    }
    let mut all = select(kept.take(), Selection::default()).unwrap();
    let judged = vec![Time(0)..Time(0) + Span::SECOND.times(JUDGED); 1];
    let recollection = Recollection { judged, ..Recollection::default() };
    Series::recollect(&mut all, [(named("disk").host, recollection)].into());

    let mut full = Replay::of(&all);
    full.advance(&all, Time::MAX);
    let short = Replay::of_the_unjudged(&all);
    for name in ["disk", "early"] {
        let [full, short] = [&full, &short].map(|replay| {
            let report = replay.diagnosis.report(&named(name));
            let found: Vec<_> = findings_on(&replay.diagnosis, &named(name))
                .iter()
                .map(|found| (found.kind, found.start))
                .collect();
            assert_eq!(found.len(), usize::from(name == "disk"));
            format!("{found:?} {report:.6?}")
        });
        assert_eq!(short, full);
    }
}

#[test]
fn a_device_that_has_long_been_idle_is_still_seen_to_hang() {
    let mut disk = slow_disk();
    let mut diagnosis = Diagnosis::default();
    for second in 0..30 {
        let mut epoch = disk.second("disk", second, &[]);
        if second == 29 {
            let held = Some("suspended".into());
            epoch.health.waiting = Some(Waiting {
                held,
                quiet_ns: 3_000_000_000,
                ..Waiting::default()
            });
        }
        diagnosis.push(None, &[epoch]);
    }
    let findings = findings_on(&diagnosis, &named("disk"));
    assert_eq!(findings.iter().map(|found| found.kind.name()).collect::<Vec<_>>(), ["stall"]);
}
