//! The policies against a model disk. The guests test them against the kernel.

use blkheat_model::epoch::TenantFlow;

use super::*;

/// A cgroup, the requests a second that it asks for, their size, and the most that it keeps in flight.
type Tenant = (&'static str, f64, f64, f64);

const VICTIMS: [Tenant; 3] =
    [("/a", 50.0, 4096.0, 1.0), ("/b", 50.0, 4096.0, 1.0), ("/c", 50.0, 4096.0, 1.0)];
const GREEDY: Tenant = ("/greedy", 1e6, 4096.0, 30.0);
const SERVICE_NS: u64 = 2_500_000;

struct Model {
    guard: Guard,
    limits: BTreeMap<Arc<str>, Limits>,
    iops: f64,
    /// Cgroups whose requests count for one above them.
    idle_cgroups: Vec<&'static str>,
}

impl Model {
    fn new(options: GuardOptions) -> Self {
        Self {
            guard: Guard::new(options),
            limits: BTreeMap::new(),
            iops: 400.0,
            idle_cgroups: Vec::new(),
        }
    }

    /// One interval on a disk of 400 requests or 40 MB a second. Returns each tenant's rate.
    fn step(&mut self, tenants: &[Tenant]) -> Vec<f64> {
        let cost = |tenant: &Tenant| 1.0 / self.iops + tenant.2 / 40e6;
        let asked = |tenant: &Tenant| {
            self.limits
                .get(tenant.0)
                .map_or(tenant.1, |limits| tenant.1.min(limits.requests.read as f64))
        };
        let rates =
            |pace: f64| tenants.iter().map(move |tenant| asked(tenant).min(pace * tenant.3));
        let fits = |pace: &f64| {
            rates(*pace).zip(tenants).map(|(rate, tenant)| rate * cost(tenant)).sum::<f64>() <= 1.0
        };
        let pace = (1..50_000).map(|step| f64::from(step) / 50.0).take_while(fits).last().unwrap();
        let rates: Vec<f64> = rates(pace).collect();
        // By Little's law, a tenant with one request in flight gets `pace` of them a second.
        let queue_ns = ((1e9 / pace) as u64).saturating_sub(SERVICE_NS);
        let mut interval = blkheat_model::testing::epoch(0, &[]);
        for (tenant, rate) in tenants.iter().zip(&rates) {
            let requests = (rate * 60.0) as u64;
            let reads = TenantFlow {
                requests,
                bytes: requests * tenant.2 as u64,
                timed: requests,
                latency_ns: requests * SERVICE_NS,
                queued: requests,
                queue_ns: requests * queue_ns,
            };
            interval.tenants.push(TenantLoad {
                name: tenant.0.into(),
                cgroup: tenant.0.into(),
                flows: ByDirection { read: reads, write: TenantFlow::default() },
            });
        }
        let cgroups = tenants
            .iter()
            .map(|tenant| tenant.0)
            .chain(["/db"])
            .chain(self.idle_cgroups.iter().copied());
        self.guard
            .look_at(cgroups.map(|path| Cgroup { path: path.to_owned(), tenant: None }).collect());
        for decision in self.guard.decide(&interval, "/guard") {
            match decision.limits {
                Some(limits) => self.limits.insert(decision.cgroup, limits),
                None => self.limits.remove(&decision.cgroup),
            };
        }
        rates
    }

    fn capped(&self) -> Vec<&str> {
        self.limits.keys().map(|cgroup| &**cgroup).collect()
    }
}

#[test]
fn fair_serves_the_victims_and_gives_the_disk_back_step_by_step() {
    let mut model = Model::new(GuardOptions::default());
    let tenants = [&[GREEDY][..], &VICTIMS].concat();
    assert!(model.step(&tenants)[1] < 15.0);
    for _ in 0..6 {
        assert_eq!(model.step(&tenants)[1..], [50.0; 3]);
        assert_eq!(model.capped(), ["/greedy"]);
    }
    assert!(model.step(&tenants).iter().sum::<f64>() > 0.85 * 384.0);
    let alone: Vec<f64> = (0..8).map(|_| model.step(&[GREEDY])[0]).collect();
    assert!(
        alone.windows(2).all(|pair| (0.0..45.0).contains(&(pair[1] - pair[0])))
            && model.capped().is_empty(),
        "{alone:?}"
    );
}

#[test]
fn victims_may_catch_up_but_a_second_greedy_tenant_is_capped() {
    let backlogged = ("/a", 1e6, 4096.0, 1.0);
    let deep = ("/a", 1e6, 4096.0, 4.0);
    let large = ("/a", 1e6, 262_144.0, 1.0);
    for (next, capped) in [
        (backlogged, &["/greedy"][..]),
        (deep, &["/a", "/greedy"]),
        (large, &["/a", "/greedy"]),
    ] {
        let mut model = Model::new(GuardOptions::default());
        model.step(&[&[GREEDY][..], &VICTIMS].concat());
        for _ in 0..3 {
            model.step(&[GREEDY, next, VICTIMS[1], VICTIMS[2]]);
        }
        assert_eq!(model.capped(), capped, "{next:?}");
    }
}

#[test]
fn a_cap_rises_only_while_its_victim_has_time_to_spare() {
    // The victim's requests are in flight half of the time.
    let interval = |greedy: u64| {
        let mut interval = blkheat_model::testing::epoch(0, &[]);
        for (name, rate) in [("/greedy", greedy), ("/victim", 50)] {
            let requests = 60 * rate;
            let read = TenantFlow {
                requests,
                bytes: requests * 4096,
                timed: requests,
                latency_ns: requests * SERVICE_NS,
                queued: requests,
                queue_ns: requests * 3 * SERVICE_NS,
            };
            let flows = ByDirection { read, ..ByDirection::default() };
            interval
                .tenants
                .push(TenantLoad { name: name.into(), cgroup: name.into(), flows });
        }
        interval
    };
    let is_raised = |(waiting, with_cpu): (f64, f64)| {
        let mut guard = Guard::new(GuardOptions {
            max_iops: Some(400.0),
            max_bandwidth: Some(Bytes::GIB),
            ..GuardOptions::default()
        });
        let cap = guard.decide(&interval(350), "/guard")[0].limits.unwrap().requests.read;
        guard.occupations.insert("/victim".into(), Occupation { waiting, with_cpu });
        let decisions = guard.decide(&interval(cap), "/guard");
        decisions.iter().any(|decision| decision.reason.starts_with("raised"))
    };
    assert_eq!([(0.5, 0.0), (0.5, 0.5), (0.95, 0.0)].map(is_raised), [true, false, false]);
}

#[test]
fn a_disk_that_has_become_slower_is_learned_again() {
    let mut model = Model::new(GuardOptions::default());
    model.step(&[GREEDY]);
    model.iops = 250.0;
    for _ in 0..3 {
        model.step(&[&[GREEDY][..], &VICTIMS].concat());
    }
    assert_eq!(model.capped(), ["/greedy"]);
}

#[test]
fn few_large_requests_are_greedy_too() {
    let options = GuardOptions {
        max_iops: Some(400.0),
        max_bandwidth: Some(Bytes(40_000_000)),
        ..GuardOptions::default()
    };
    let mut model = Model::new(options);
    let rates = model.step(&[&[("/large", 1e6, 1e6, 1.0)][..], &VICTIMS].concat());
    assert!(rates[0] <= rates[1]);
    assert_eq!(model.capped(), ["/large"]);
}

#[test]
fn some_are_never_capped() {
    for policy in [Policy::Fair, Policy::Top] {
        let options = GuardOptions {
            policy,
            max_iops: Some(380.0),
            exempt: vec!["db".into()],
            ..GuardOptions::default()
        };
        for cgroup in ["/", "", "/guard", "/db", "/db/child"] {
            let mut model = Model::new(options.clone());
            model.step(&[&[(cgroup, 1e6, 4096.0, 30.0)][..], &VICTIMS].concat());
            assert!(!model.capped().contains(&cgroup));
        }
        let mut model = Model::new(options);
        model.step(&[GREEDY]);
        assert!(model.capped().is_empty());
    }
}

#[test]
fn weights_and_floors_raise_a_cap() {
    let cap = |options| {
        let mut model = Model::new(options);
        model.step(&[&[GREEDY][..], &VICTIMS].concat());
        model.limits["/greedy"].requests.read
    };
    assert_eq!(
        cap(GuardOptions {
            weights: vec![("greedy".into(), 3.0)],
            ..GuardOptions::default()
        }) / 2,
        cap(GuardOptions::default()) - 1
    );
    assert_eq!(
        cap(GuardOptions {
            floors: vec![("greedy".into(), 300.0)],
            ..GuardOptions::default()
        }),
        300
    );
}

/// One interval with a writer of large requests and a victim of small ones, each with its writes a second.
fn writing(guard: &mut Guard, writer: u64, victim: u64) -> Vec<Decision> {
    let mut interval = blkheat_model::testing::epoch(0, &[]);
    for (name, writes, bytes) in [("/victim", victim, 4096), ("/writer", writer, 1 << 20)] {
        let write = TenantFlow {
            requests: 60 * writes,
            bytes: 60 * writes * bytes,
            ..TenantFlow::default()
        };
        interval.tenants.push(TenantLoad {
            name: name.into(),
            cgroup: name.into(),
            flows: ByDirection { write, ..Default::default() },
        });
    }
    guard.decide(&interval, "/guard")
}

#[test]
fn a_cap_is_lifted_for_good_only_if_the_victims_recover_without_it() {
    for (freed, is_capped_again) in [(20, false), (3, true)] {
        let mut guard = Guard::new(GuardOptions {
            max_bandwidth: Some(Bytes::MIB.times(100)),
            ..GuardOptions::default()
        });
        assert!(writing(&mut guard, 100, 20)[0].limits.is_some());
        assert!(writing(&mut guard, 43, 3)[0].reason.contains("fallen from 20 to 3"));
        let later: Vec<_> = (0..3).flat_map(|_| writing(&mut guard, 100, freed)).collect();
        assert_eq!(
            later.iter().any(|decision| decision.limits.is_some()),
            is_capped_again,
            "{later:?}"
        );
    }
}

#[test]
fn top_halves_the_biggest_and_lets_go_at_once() {
    let mut model = Model::new(GuardOptions {
        policy: Policy::Top,
        max_iops: Some(400.0),
        ..GuardOptions::default()
    });
    let tenants = [&[GREEDY][..], &VICTIMS].concat();
    let before = model.step(&tenants)[0];
    assert!((model.step(&tenants)[0] - before / 2.0).abs() < 1.0);
    assert!(model.capped().is_empty());
}

#[test]
fn a_cgroup_with_an_exempt_one_below_it_is_not_capped_and_is_let_go() {
    for policy in [Policy::Fair, Policy::Top] {
        let exempt = vec!["postgresql".into()];
        let mut model = Model::new(GuardOptions {
            policy,
            max_iops: Some(380.0),
            exempt,
            ..GuardOptions::default()
        });
        let tenants = [&[("/system.slice", 1e6, 4096.0, 30.0)][..], &VICTIMS].concat();
        model.step(&tenants);
        assert_eq!(model.capped(), ["/system.slice"]);
        model
            .idle_cgroups
            .push("/system.slice/system-postgresql.slice/postgresql@15-main.service");
        for _ in 0..3 {
            model.step(&tenants);
            assert!(!model.capped().contains(&"/system.slice"), "{policy:?}");
            // The service is restarting.
            model.idle_cgroups.clear();
        }
    }
}
