//! The rules, on made-up devices of different speeds. The guests' tests cause the real faults.

mod baselines;
mod blame;
mod shortcuts;
mod simulated;

use std::sync::Arc;

use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{
    Device, Direction, Epoch, Files, Grid, Health, Layout, Member, RecentEnds, Request, TenantFlow,
    TenantLoad, Waiting, bin,
};
use blkheat_model::series::{InMemory, Selection, select};
use blkheat_model::testing::{device, file_load, seeded};
use blkheat_model::units::{Bytes, Span, Time};
use proptest::prelude::*;

use super::late_files::LateFiles;
use super::*;

const GRID: Grid = Grid { extent: Bytes::MIB, epoch: Span::SECOND };
const FAULT_FROM: i64 = 8;

/// One tenant's reads in a second. Rates and times are multiples of the device's own.
#[derive(Clone, Copy)]
struct Reads {
    tenant: &'static str,
    rate: f64,
    device_time: f64,
    queue_time: f64,
    /// How many times slower the second tenth of the device is.
    slow_range: f64,
}

const CALM: Reads = Reads {
    tenant: "db",
    rate: 0.2,
    device_time: 1.0,
    queue_time: 0.05,
    slow_range: 1.0,
};

fn named(name: &str) -> Device {
    Device { name: name.into(), ..(*device(1)).clone() }
}

/// The greatest loss first.
fn findings_on(diagnosis: &Diagnosis, device: &Device) -> Vec<Finding> {
    let mut findings = diagnosis.findings();
    findings.retain(|finding| finding.device == device.key());
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.lost_ns));
    findings
}

struct Disk {
    service_ns: f64,
    dice: fastrand::Rng,
}

impl Disk {
    fn second(&mut self, name: &str, second: i64, loads: &[Reads]) -> Epoch {
        let device = Arc::new(named(name));
        let mut epoch =
            Epoch::idle(device, GRID, Time(0) + Span::SECOND.times(second), Span::SECOND);
        let mut requests = Vec::new();
        for load in loads {
            let mut tenant = TenantLoad { name: load.tenant.into(), ..TenantLoad::default() };
            for _ in 0..(load.rate * 1e9 / self.service_ns * (0.9 + 0.2 * self.dice.f64())) as u64 {
                let offset = Bytes(self.dice.u64(..1000) << 20);
                let by_place = if offset.0 >> 20 >= 100 && offset.0 >> 20 < 200 {
                    load.slow_range
                } else {
                    1.0
                };
                let stray = if self.dice.u8(..50) == 0 { 8.0 } else { 1.0 };
                let latency_ns = (self.service_ns
                    * load.device_time
                    * by_place
                    * stray
                    * (0.6 + 0.8 * self.dice.f64())) as u64;
                let queue_ns = (self.service_ns * load.queue_time) as u64;
                requests.push(Request {
                    time: epoch.start,
                    offset,
                    bytes: 4096,
                    device: 0,
                    direction: Direction::Read,
                    latency_ns: Some(latency_ns),
                    queue_ns: Some(queue_ns),
                });
                tenant.flows.read.add(&TenantFlow {
                    requests: 1,
                    bytes: 4096,
                    timed: 1,
                    latency_ns,
                    queued: 1,
                    queue_ns,
                });
            }
            epoch.tenants.push(tenant);
        }
        epoch.health = Health::of_a_recorder();
        bin(&mut epoch, &requests, &mut RecentEnds::default());
        epoch.health.waiting = Some(Waiting::default());
        epoch
    }

    /// The findings when a calm load turns into another.
    fn findings(&mut self, later: &[Reads]) -> Vec<Finding> {
        let mut diagnosis = Diagnosis::default();
        for second in 0..16 {
            diagnosis.push(
                None,
                &[self.second("disk", second, if second < FAULT_FROM { &[CALM] } else { later })],
            );
        }
        findings_on(&diagnosis, &named("disk"))
    }
}

fn disks() -> impl Strategy<Value = Disk> {
    (any::<u64>(), 5.7..6.3f64).prop_map(|(seed, power)| Disk {
        service_ns: 10f64.powf(power),
        dice: fastrand::Rng::with_seed(seed),
    })
}

impl std::fmt::Debug for Disk {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "a disk of {} ns", self.service_ns)
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn each_change_is_one_finding_of_its_kind_from_its_start(mut disk in disks()) {
        let flood = Reads { rate: 0.9, queue_time: 20.0, ..CALM };
        let cases: [(&str, &[Reads]); 4] = [
            ("slower", &[Reads { device_time: 4.5, ..CALM }]),
            ("slow-region", &[Reads { slow_range: 10.0, ..CALM }]),
            ("surge", &[flood]),
            ("neighbour", &[Reads { queue_time: 20.0, ..CALM }, Reads { tenant: "batch", ..flood }]),
        ];
        for (kind, later) in cases {
            let findings = disk.findings(later);
            prop_assert_eq!(findings.iter().map(|finding| finding.kind.name()).collect::<Vec<_>>(), [kind]);
            prop_assert!((FAULT_FROM..=FAULT_FROM + 3).contains(&(findings[0].start.0 / Span::SECOND.0)), "{:?}", findings);
        }
    }

    #[test]
    fn a_cause_that_comes_and_goes_does_not_hide_a_symptom_that_lasts(mut disk in disks()) {
        let mut diagnosis = Diagnosis::default();
        for second in 0..9 {
            let slow_range = if second % 3 == 1 { 10.0 } else { 1.0 };
            let full = Reads { rate: 1.0, queue_time: 20.0, slow_range, ..CALM };
            diagnosis.push(None, &[disk.second("disk", second, &[full])]);
        }
        let findings = findings_on(&diagnosis, &named("disk"));
        prop_assert_eq!(findings.iter().map(|finding| (finding.kind.name(), finding.start)).collect::<Vec<_>>(), [("saturated", Time(0))]);
    }

    #[test]
    fn one_second_with_slow_requests_beside_a_slow_range_does_not_widen_it(mut disk in disks(), unlucky in 0..16i64) {
        let mut diagnosis = Diagnosis::default();
        for second in 0..16 {
            let mut epoch = disk.second("disk", second, &[Reads { rate: 0.5, slow_range: 10.0, ..CALM }]);
            for cell in epoch.cells.iter_mut().filter(|cell| second == unlucky && (200..300).contains(&cell.extent.0)) {
                cell.flows.read.latency_ns *= 12;
            }
            diagnosis.push(None, &[epoch]);
        }
        let range = findings_on(&diagnosis, &named("disk"))[0].range.clone().unwrap();
        prop_assert!((range.start.0 >> 20).abs_diff(100) <= 10 && (range.end.0 >> 20).abs_diff(200) <= 10, "{:?}", range);
    }

    #[test]
    fn files_that_are_read_late_are_those_of_their_own_epoch(mut disk in disks()) {
        let mut kept = InMemory::default();
        let epochs: Vec<_> = (0..99).map(|second| {
            let files = Files(vec![file_load(&format!("/{second}"), "db", 1)]);
            Epoch { files, ..disk.second("disk", second, &[]) }
        }).collect();
        kept.epochs(&epochs).unwrap();
        let series = select(kept.take(), Selection::default()).unwrap().remove(0);
        let host = [series.clone()];
        let read: Vec<_> = series.epochs().collect();
        let mut late = LateFiles::new(&host);
        for second in [2, 3, 9, 70, 71, 98] {
            prop_assert_eq!(late.of(&read[second]).map(|epoch| epoch.files), Some(epochs[second].files.clone()));
        }
    }

    #[test]
    fn a_disk_that_takes_over_a_name_does_not_take_over_its_findings(mut disk in disks()) {
        let [old, new] = ["old", "new"].map(|serial| Arc::new(Device { identity: Some(serial.into()), ..named("sdb") }));
        let mut kept = InMemory::default();
        let mut live = Diagnosis::default();
        for second in 0..32 {
            let device_time = if (FAULT_FROM..16).contains(&second) { 4.5 } else { 1.0 };
            let device = if second < 16 { old.clone() } else { new.clone() };
            let epochs = [Epoch { device, ..disk.second("sdb", second, &[Reads { device_time, ..CALM }]) }];
            live.push(None, &epochs);
            kept.epochs(&epochs).unwrap();
        }
        prop_assert_eq!([&new, &old].map(|device| findings_on(&live, device).len()), [0, 1]);

        let all = select(kept.take(), Selection::default()).unwrap();
        let mut stored = Replay::of(&all);
        stored.advance(&all, Time::MAX);
        let found: Vec<_> = all.iter().map(|series| format!("{}: {}", series.device.label(), findings_on(&stored.diagnosis, &series.device).len())).collect();
        prop_assert_eq!(found, ["sdb (new): 0", "sdb (old): 1"]);
    }

    #[test]
    fn a_span_that_lies_within_a_trouble_takes_its_baseline_from_before(mut disk in disks()) {
        let mut kept = InMemory::default();
        for second in 0..24 {
            let device_time = if second < FAULT_FROM { 1.0 } else { 4.5 };
            kept.epochs(&[disk.second("disk", second, &[Reads { rate: 0.1, device_time, ..CALM }])]).unwrap();
        }
        let range = Time(0) + Span::SECOND.times(16)..Time::MAX;
        let all = select(kept.take(), Selection { range, is_for_a_diagnosis: true, ..Selection::default() }).unwrap();
        let mut replay = Replay::of(&all);
        replay.advance(&all, Time::MAX);
        let report = replay.diagnosis.report(&named("disk"));
        let found: Vec<_> = findings_on(&replay.diagnosis, &named("disk")).iter().map(|finding| (finding.kind.name(), finding.start.0 / Span::SECOND.0)).collect();
        prop_assert_eq!((found, report.observed), (vec![("slower", FAULT_FROM)], Span::SECOND.times(8)));
    }

    #[test]
    fn more_or_less_load_that_is_served_as_quickly_is_nothing(mut disk in disks()) {
        for later in [&[CALM][..], &[], &[Reads { rate: 0.8, ..CALM }], &[CALM, Reads { tenant: "batch", rate: 0.6, ..CALM }]] {
            prop_assert!(disk.findings(later).is_empty());
        }
    }

    #[test]
    fn a_slow_member_is_one_finding_and_the_layers_above_have_none(mut disk in disks()) {
        let mut diagnosis = Diagnosis::default();
        for second in 0..16 {
            let ailing = [Reads { device_time: if second < FAULT_FROM { 1.0 } else { 4.5 }, ..CALM }];
            let mut epochs = [("volume", &ailing), ("array", &ailing), ("left", &ailing), ("right", &[CALM])].map(|(name, load)| disk.second(name, second, load));
            let member = |name: &str| Member { name: name.into(), disk: name.into() };
            epochs[0].health.stack.get_or_insert_default().members = vec![member("array")];
            epochs[1].health.stack.get_or_insert_default().members = vec![member("left"), member("right")];
            epochs[1].health.stack.get_or_insert_default().layout = Layout::Mirror;
            diagnosis.push(None, &epochs);
        }
        let findings = ["volume", "array", "left", "right"].map(|name| findings_on(&diagnosis, &named(name)));
        prop_assert_eq!(findings.each_ref().map(Vec::len), [0, 0, 1, 0]);
        prop_assert_eq!((findings[2][0].kind.name(), findings[2][0].member.as_deref()), ("slow-member", Some("left")));
    }
}

#[test]
fn the_end_of_a_queue_that_kept_moving_is_no_stall() {
    let is_a_stall = |slow_requests: u64, has_stood_still: bool| {
        let mut disk = Disk { service_ns: 1e6, dice: fastrand::Rng::with_seed(1) };
        let mut diagnosis = Diagnosis::default();
        for second in 0..10 {
            let loads: &[Reads] = if has_stood_still && second == 7 {
                &[]
            } else {
                &[CALM]
            };
            let mut epoch = disk.second("disk", second, loads);
            if (6..8).contains(&second) {
                epoch.health.waiting =
                    Some(Waiting { requests: slow_requests, ..Waiting::default() });
            }
            for number in 0..slow_requests * u64::from(second == 8) {
                let slowest = epoch.health.slowest.get_or_insert_default();
                let mut request = slowest.0[0].clone();
                request.latency_ns = Some(2_200_000_000 - number * 80_000_000);
                slowest.offer(request);
            }
            diagnosis.push(None, &[epoch]);
        }
        let findings = findings_on(&diagnosis, &named("disk"));
        findings.iter().any(|finding| finding.kind.name() == "stall")
    };
    assert_eq!(
        [is_a_stall(5, false), is_a_stall(1, false), is_a_stall(5, true)],
        [false, true, true]
    );
}
