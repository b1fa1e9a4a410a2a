//! What is learnt of a device holds for hours, and beyond the run that has learnt it.

use super::*;

fn slow_disk() -> Disk {
    Disk { service_ns: 4e6, dice: fastrand::Rng::with_seed(1) }
}

fn kinds_after(
    mut diagnosis: Diagnosis,
    seconds: i64,
    device_time: impl Fn(i64) -> f64,
) -> Vec<&'static str> {
    let mut disk = slow_disk();
    for second in 0..seconds {
        let reads = Reads {
            rate: 0.1,
            device_time: device_time(second),
            ..CALM
        };
        diagnosis.push(None, &[disk.second("disk", second, &[reads])]);
    }
    findings_on(&diagnosis, &named("disk"))
        .iter()
        .map(|finding| finding.kind.name())
        .collect()
}

#[test]
fn a_disk_that_has_become_slow_over_a_restart_is_held_to_what_it_was() {
    let (mut disk, mut first) = (slow_disk(), Diagnosis::default());
    for second in 0..10 {
        first.push(None, &[disk.second("disk", second, &[Reads { rate: 0.1, ..CALM }])]);
    }
    let stored = serde_json::to_string(&first.baselines()).unwrap();
    let next = || Diagnosis::with(serde_json::from_str(&stored).unwrap());
    assert_eq!(kinds_after(next(), 8, |_| 4.5), ["slower"]);
    assert_eq!(kinds_after(next(), 8, |_| 1.0), [""; 0]);
    assert_eq!(kinds_after(Diagnosis::default(), 8, |_| 4.5), [""; 0]);
}

#[test]
fn a_decline_of_under_one_percent_a_minute_is_found() {
    const HOUR: i64 = 3600;
    let factor = |second: i64| 5f64.powf((second - 2 * HOUR).max(0) as f64 / (3 * HOUR) as f64);
    let found = kinds_after(Diagnosis::default(), 5 * HOUR, factor);
    assert!(!found.is_empty() && found.iter().all(|&kind| kind == "slower"), "{found:?}");
}
