//! Who is blamed and what is advised, for loads that are given by their figures.

use std::any::Any;
use std::ops::Range;

use blkheat_model::epoch::{
    ByDirection, DeviceClass, DriveCounter, DriveLog, DriveReading, FileExtent, FileFlow, FileLoad,
    FileName, HostEpoch, HostMeasures, Memory, Mounted, ProcessLoad, Program, Purpose, PurposeLoad,
    Purposes, Reason, Rows, Setup, Target, TenantMemory, Wait, Waits,
};

use blkheat_model::finding::{Ceiling, Unit};
use blkheat_model::fix::Intervention;

use super::*;
use crate::kinds::thrashing::Thrashing;

/// What one program does in each second. It has a file of its own name.
#[derive(Clone)]
struct Job {
    tenant: &'static str,
    process: &'static str,
    direction: Direction,
    requests: u64,
    bytes: u64,
    device_ms: f64,
    mebibytes: Range<u64>,
    refaults: bool,
}

fn database(device_ms: f64) -> Job {
    Job {
        tenant: "/db",
        process: "postgres",
        direction: Direction::Read,
        requests: 200,
        bytes: 8192,
        device_ms,
        mebibytes: 0..100,
        refaults: false,
    }
}

/// It makes 13% of the requests, and nearly all of the bytes.
fn backup(tenant: &'static str) -> Job {
    Job {
        tenant,
        process: "tar",
        requests: 30,
        bytes: 1 << 20,
        mebibytes: 500..1000,
        ..database(40.0)
    }
}

fn add(job: &Job, epoch: &mut Epoch, host: &mut HostMeasures, requests: &mut Vec<Request>) {
    let latency_ns = (job.device_ms * 1e6) as u64;
    let flow = FileFlow {
        requests: job.requests,
        bytes: job.requests * job.bytes,
        wait_ns: job.requests * latency_ns,
    };
    let mut flows = ByDirection::default();
    flows[job.direction] = flow;
    let place =
        |number: u64| job.mebibytes.start + number * 37 % (job.mebibytes.end - job.mebibytes.start);
    requests.extend((0..job.requests).map(|number| Request {
        time: epoch.start,
        offset: Bytes(place(number) << 20),
        bytes: job.bytes as _,
        device: 0,
        direction: job.direction,
        latency_ns: Some(latency_ns),
        queue_ns: Some(0),
    }));
    let own = TenantLoad {
        name: job.tenant.into(),
        cgroup: job.tenant.into(),
        flows: flows.map(|flow: &FileFlow| TenantFlow {
            requests: flow.requests,
            bytes: flow.bytes,
            timed: flow.requests,
            latency_ns: flow.wait_ns,
            ..TenantFlow::default()
        }),
    };
    blkheat_model::sorted::merge_sorted(
        &mut epoch.tenants,
        vec![own],
        TenantLoad::order,
        TenantLoad::add,
    );
    epoch.processes.push(ProcessLoad {
        tenant: job.tenant.into(),
        pid: 1,
        name: job.process.into(),
        requests: flows.map(|flow| flow.requests),
        bytes: flows.map(|flow| flow.bytes),
    });
    let path: Arc<str> = format!("/srv/{}", job.process).into();
    let extents = job.mebibytes.clone().map(|extent| FileExtent::from([extent, 3, 0])).collect();
    epoch.files.0.push(FileLoad {
        name: FileName::file(path.clone()),
        tenant: Some(job.tenant.into()),
        flows,
        extents,
        ..FileLoad::default()
    });
    let purposes = epoch.health.purposes.get_or_insert_default();
    *purposes = Purposes::of(
        [
            &purposes.0[..],
            &[PurposeLoad {
                tenant: job.tenant.into(),
                purpose: Purpose::Data,
                flows,
            }],
        ]
        .concat(),
    );
    host.waits.get_or_insert_default().rows.0.push(Wait {
        program: Program {
            tenant: job.tenant.into(),
            process: job.process.into(),
            pid: None,
        },
        reason: Reason::Read,
        target: Target {
            device: Some("disk".into()),
            mount: None,
            path: Some(path),
        },
        wait_ns: flow.wait_ns,
        longest_ns: latency_ns,
        ..Wait::default()
    });
    if job.refaults {
        host.memory.get_or_insert_default().0.push(TenantMemory {
            tenant: job.tenant.into(),
            refault_bytes: flow.bytes,
            reclaimed_bytes: flow.bytes,
            ..TenantMemory::default()
        });
    }
}

/// The warnings after twelve seconds, in each of which the jobs are what `jobs_in` says.
fn warnings_with(
    class: DeviceClass,
    drive: Option<DriveLog>,
    jobs_in: impl Fn(i64) -> Vec<Job>,
) -> Vec<Finding> {
    let mut diagnosis = Diagnosis::default();
    for second in 0..12 {
        let mut epoch = Epoch::idle(
            Arc::new(named("disk")),
            GRID,
            Time(0) + Span::SECOND.times(second),
            Span::SECOND,
        );
        let setup = Setup {
            class,
            takes_limits: true,
            mounted: Some(Mounted::default()),
            ..Setup::default()
        };
        epoch.health = Health {
            setup: Some(setup),
            drive: drive.clone(),
            ..Health::of_a_recorder()
        };
        let mut measures = HostMeasures {
            waits: Some(Waits { samples: 3, rows: Rows::default() }),
            memory: Some(Memory::default()),
            ..HostMeasures::default()
        };
        let mut requests = Vec::new();
        for job in jobs_in(second) {
            add(&job, &mut epoch, &mut measures, &mut requests);
        }
        bin(&mut epoch, &requests, &mut RecentEnds::default());
        let host = HostEpoch {
            start: epoch.start,
            length: Span::SECOND,
            observed: Span::SECOND,
            measures,
        };
        diagnosis.push(Some(&host), &[epoch]);
    }
    findings_on(&diagnosis, &named("disk"))
        .into_iter()
        .filter(Finding::is_trouble)
        .collect()
}

fn warnings(class: DeviceClass, jobs: &[Job]) -> Vec<Finding> {
    warnings_with(class, None, |_| jobs.to_vec())
}

fn kinds(findings: &[Finding]) -> Vec<&str> {
    findings.iter().map(|finding| finding.kind.name()).collect()
}

fn evidence<T: Any>(finding: &Finding) -> &T {
    (&*finding.evidence as &dyn Any).downcast_ref().unwrap()
}

#[test]
fn a_backup_with_few_requests_is_blamed_with_or_without_a_past_or_a_tenant() {
    for tenant in ["/backup", "/db"] {
        for begins in [0, 5] {
            let found = warnings_with(DeviceClass::Ssd, None, |second| {
                if second < begins {
                    vec![database(0.3)]
                } else {
                    vec![database(30.0), backup(tenant)]
                }
            });
            assert_eq!(kinds(&found), ["neighbour"], "{tenant} from {begins}");
            assert_eq!(
                (found[0].process.as_deref(), found[0].path.as_deref()),
                (Some("tar"), Some("/srv/tar"))
            );
            assert_eq!(
                Vec::from_iter(found[0].victims.iter().map(|victim| victim.process.as_deref())),
                [Some("postgres")]
            );
        }
    }
}

#[test]
fn a_culprit_that_takes_over_from_another_without_a_break_has_a_finding_of_its_own() {
    let found = warnings_with(DeviceClass::Ssd, None, |second| {
        let process = if second < 5 { "tar" } else { "rsync" };
        vec![database(30.0), Job { process, ..backup("/backup") }]
    });
    let blamed = found.iter().map(|finding| (finding.process.as_deref().unwrap(), finding.end));
    assert_eq!(
        Vec::from_iter(blamed),
        [("rsync", None), ("tar", Some(Time(0) + Span::SECOND.times(5)))]
    );
}

#[test]
fn a_backup_that_delays_nobody_is_no_fault() {
    assert!(warnings(DeviceClass::Ssd, &[database(0.3), backup("/backup")]).is_empty());
}

#[test]
fn only_a_reader_is_capped_and_only_a_batch_tool_is_paused() {
    let ways = |culprit: Job| {
        let victim = Job { requests: 10, ..database(30.0) };
        let all = warnings(DeviceClass::Ssd, &[victim, culprit]);
        let culprit = &all[0].culprits[0];
        (culprit.relief(), culprit.ways_to_slow())
    };
    let cap = Intervention::Cap {
        disk: "".into(),
        direction: Direction::Read,
        bytes_per_second: 7_900_000,
    };
    assert_eq!(
        ways(backup("/backup")),
        (Relief::SlowDown, vec![cap.clone(), Intervention::Pause])
    );
    assert_eq!(
        ways(Job { process: "mysqld", ..backup("/backup") }),
        (Relief::SlowDown, vec![cap])
    );
    let writer = Job { direction: Direction::Write, ..backup("/backup") };
    assert_eq!(ways(writer.clone()), (Relief::SharedJournal, vec![Intervention::Pause]));
    assert_eq!(ways(Job { process: "mysqld", ..writer }), (Relief::SharedJournal, Vec::new()));
    let thrashing = Job {
        tenant: "/shop",
        process: "mysqld",
        refaults: true,
        ..database(30.0)
    };
    assert_eq!(ways(thrashing), (Relief::Memory, Vec::new()));
}

#[test]
fn thrashing_asks_for_what_is_read_again_and_a_backup_never_thrashes() {
    let found = warnings(DeviceClass::Ssd, &[Job { refaults: true, ..database(2.0) }]);
    assert_eq!(kinds(&found), ["thrashing"]);
    assert_eq!(evidence::<Thrashing>(&found[0]).need.unwrap().more, Bytes::MIB.times(100));
    assert!(warnings(DeviceClass::Ssd, &[database(2.0)]).is_empty());
    assert!(warnings(DeviceClass::Ssd, &[Job { refaults: true, ..backup("/backup") }]).is_empty());
}

#[test]
fn a_few_refaults_are_no_thrashing() {
    assert!(warnings(DeviceClass::Ssd, &[Job { refaults: true, ..database(0.5) }]).is_empty());
}

#[test]
fn a_database_that_always_thrashes_does_not_hide_the_backup_that_hurts_it() {
    let found =
        warnings(DeviceClass::Ssd, &[Job { refaults: true, ..database(30.0) }, backup("/backup")]);
    assert_eq!((kinds(&found), found[0].process.as_deref()), (vec!["neighbour"], Some("tar")));
}

#[test]
fn a_range_is_slow_only_if_the_load_does_not_explain_it() {
    let elsewhere = Job { requests: 40, mebibytes: 200..300, ..database(0.3) };
    let inside = Job { requests: 40, process: "other", ..database(3.5) };
    assert_eq!(
        kinds(&warnings(DeviceClass::Ssd, &[inside.clone(), elsewhere.clone()])),
        ["slow-region"]
    );
    assert_eq!(
        kinds(&warnings(DeviceClass::Ssd, &[inside, elsewhere, backup("/backup")])),
        ["neighbour"]
    );
}

#[test]
fn a_device_is_held_to_its_own_class() {
    let reader = [Job { requests: 50, ..database(15.0) }];
    assert_eq!(kinds(&warnings(DeviceClass::Nvme, &reader)), ["slow-device"]);
    for class in [DeviceClass::HardDisk, DeviceClass::Virtual, DeviceClass::Unknown] {
        assert!(warnings(class, &reader).is_empty());
    }
}

#[test]
fn a_flat_rate_is_a_cap_only_if_requests_are_held() {
    let at = |device_ms| [Job { requests: 3000, ..database(device_ms) }];
    assert!(warnings(DeviceClass::Virtual, &at(1.2)).is_empty());
    let found = warnings(DeviceClass::Virtual, &at(8.0));
    assert_eq!(
        (kinds(&found), found[0].evidence.limit().map(|ceiling| ceiling.limit)),
        (vec!["capped"], Some(3000))
    );
    let uneven = warnings_with(DeviceClass::Virtual, None, |second| {
        vec![Job {
            requests: 3000 - 300 * (second as u64 % 2),
            ..database(8.0)
        }]
    });
    assert!(uneven.is_empty());
}

#[test]
fn the_limit_that_binds_is_named_and_the_volumes_own_counters_decide() {
    let limit = |requests, bytes, counter: Option<DriveCounter>| {
        let log =
            counter.map(|counter| DriveLog(vec![DriveReading { counter, value: 9000, rise: 900 }]));
        // By Little's law, this is a queue depth of 8.
        let job = Job {
            requests,
            bytes,
            ..database(8000.0 / requests as f64)
        };
        let found = warnings_with(DeviceClass::Virtual, log, |_| vec![job.clone()]);
        assert_eq!(kinds(&found), ["capped"]);
        let Ceiling { limit, unit } = found[0].evidence.limit().unwrap();
        (limit, unit)
    };
    assert_eq!(limit(3000, 4096, None), (3000, Unit::RequestsPerSecond));
    assert_eq!(limit(2000, 65_536, None), (125 << 20, Unit::BytesPerSecond));
    assert_eq!(
        limit(2000, 65_536, Some(DriveCounter::VolumeOverRequestsUs)),
        (2000, Unit::RequestsPerSecond)
    );
    assert_eq!(
        limit(2560, 8192, Some(DriveCounter::VolumeOverBytesUs)),
        (20 << 20, Unit::BytesPerSecond)
    );
}

#[test]
fn old_media_errors_are_no_news() {
    for (rise, expected) in [(0, &[][..]), (1, &["health"])] {
        let log =
            DriveLog(vec![DriveReading { counter: DriveCounter::MediaErrors, value: 9, rise }]);
        assert_eq!(
            kinds(&warnings_with(DeviceClass::Nvme, Some(log), |_| vec![database(0.1)])),
            expected
        );
    }
}
