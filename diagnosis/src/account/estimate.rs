//! Estimates who waited behind whom, for a trace or an older archive, which have not measured that.
//!
//! Actors are then names and not processes, a request takes the mean of its like, and the device is taken to have
//! served its mean load during every wait. So a burst within an epoch is missed.

use std::collections::BTreeMap;

use blkheat_model::epoch::{
    Actor, ActorLoad, ActorWait, Basis, ByDirection, Direction, Program, Purpose, Queueing, Reason,
    Served, Target, TenantFlow, TenantLoad,
};

use crate::host::{Device, Host};
use crate::sample::class_of;

/// Processes are counted in bios, which the block layer merges and splits. Of the requests that came of a tenant's
/// bios, those beyond their number go by bytes.
fn fit_to_requests(loads: &mut [ActorLoad], tenant: &TenantLoad, direction: Direction) {
    let sum = |of: fn(&ActorLoad) -> &ByDirection<u64>| {
        loads.iter().map(|load| of(load)[direction] as f64).sum::<f64>()
    };
    let (bios, bytes) = (sum(|load| &load.requests), sum(|load| &load.bytes));
    let flow = tenant.flows[direction];
    for load in loads {
        let (own, of_bytes) =
            (load.requests[direction] as f64, load.bytes[direction] as f64 / bytes.max(1.0));
        let split_off = (flow.requests as f64 - bios).max(0.0) * of_bytes;
        load.requests[direction] = ((own + split_off) as u64).min(flow.requests);
        load.bytes[direction] = (flow.bytes as f64 * of_bytes) as u64;
    }
}

fn loads_of(device: &Device<'_>, tenant: &TenantLoad) -> Vec<ActorLoad> {
    let mut by_name = BTreeMap::new();
    for process in device.epoch.processes.iter().filter(|process| process.tenant == tenant.name) {
        let load = by_name.entry(&process.name).or_insert_with(|| ActorLoad {
            actor: Actor::named(&tenant.name, &process.name),
            ..ActorLoad::default()
        });
        let add = |sum: &mut u64, more: &u64| *sum = sum.saturating_add(*more);
        load.processes += 1;
        load.requests.add_with(&process.requests, add);
        load.bytes.add_with(&process.bytes, add);
    }
    let mut loads: Vec<_> = by_name.into_values().collect();
    for direction in Direction::BOTH {
        fit_to_requests(&mut loads, tenant, direction);
    }
    if loads.is_empty() {
        loads.push(ActorLoad {
            actor: Actor { tenant: tenant.name.clone(), ..Actor::default() },
            requests: tenant.flows.map(|flow| flow.requests),
            bytes: tenant.flows.map(|flow| flow.bytes),
            ..ActorLoad::default()
        });
    }
    loads
}

struct Estimator<'a> {
    host: &'a Host<'a>,
    device: &'a Device<'a>,
    queueing: Queueing,
}

impl Estimator<'_> {
    fn is_here(&self, target: &Target) -> bool {
        target.device.as_deref() == Some(&self.device.label)
    }

    fn position_of(&mut self, program: &Program) -> usize {
        let actors = &mut self.queueing.actors;
        actors.iter().position(|load| load.actor.is_of(program)).unwrap_or_else(|| {
            actors.push(ActorLoad {
                actor: Actor::from(program).job(),
                ..ActorLoad::default()
            });
            actors.len() - 1
        })
    }

    /// Why a tenant makes most of its requests of one direction, if anybody waits for those.
    fn reason_of(&self, tenant: &str, direction: Direction) -> Option<Reason> {
        let mix = self.device.epoch.health.purposes().mix_of(tenant)[direction];
        let is_mostly = |purpose| mix.of(purpose) > mix.total() / 2;
        let all_swap = mix.is_empty()
            && self.device.swapping()[direction].requests
                > self.device.now.totals[direction].requests / 2;
        match direction {
            Direction::Write if all_swap => None,
            Direction::Read if all_swap || is_mostly(Purpose::Swap) => Some(Reason::Swap),
            Direction::Read if is_mostly(Purpose::Metadata) => Some(Reason::Metadata),
            Direction::Read => Some(Reason::Read),
            Direction::Write => {
                (mix.is_empty() || is_mostly(Purpose::Data)).then_some(Reason::Direct)
            }
        }
    }

    fn add_requests(&mut self, tenant: &TenantLoad) {
        let loads = loads_of(self.device, tenant);
        let is_shared = loads.len() > 1;
        for mut load in loads {
            let actor = self.queueing.actors.len();
            for direction in Direction::BOTH {
                let (flow, side) = (tenant.flows[direction], &self.device.now.sides[direction]);
                let (count, bytes) = (load.requests[direction], load.bytes[direction]);
                let of_its_like = if is_shared {
                    side.classes[class_of(count, bytes)].mean_ns()
                } else {
                    None
                };
                let each_ns = of_its_like.or(flow.mean_latency_ns().map(|mean_ns| mean_ns as f64));
                let (Some(reason), Some(each_ns), 1..) =
                    (self.reason_of(&tenant.name, direction), each_ns, count)
                else {
                    continue;
                };
                if reason == Reason::Metadata {
                    load.metadata_reads = count;
                }
                let queue_ns = flow.mean_queue_ns().map_or(side.queue_ns, |mean_ns| mean_ns as f64);
                let [device_ns, wait_ns] =
                    [each_ns, each_ns + queue_ns].map(|time_ns| (time_ns * count as f64) as u64);
                self.queueing.waits.push(ActorWait {
                    actor,
                    reason,
                    basis: Basis::Requests,
                    count,
                    bytes,
                    wait_ns,
                    device_ns,
                    ..ActorWait::default()
                });
            }
            self.queueing.actors.push(load);
        }
    }

    fn add_discards(&mut self) {
        let health = &self.device.epoch.health;
        // A large discard may have been asked for in an earlier second. Its tool still waits, for it or for a free slot.
        let has_requests = |program: &Program| {
            self.device
                .epoch
                .processes
                .iter()
                .any(|process| process.name == program.process)
        };
        let waiter =
            self.host.lately.waits().filter(|wait| self.is_here(&wait.target)).find(|wait| {
                wait.reason == Reason::Device
                    || wait.reason == Reason::Throttle && !has_requests(&wait.program)
            });
        let asker = health.trimmers().0.iter().max_by_key(|trimmer| trimmer.discards);
        let trimmer = asker.map(|asker| &asker.program).or(waiter.map(|wait| &wait.program));

        if let discards @ 1.. = health.discards().times.count() {
            let position =
                trimmer.map_or(self.queueing.actors.len(), |trimmer| self.position_of(trimmer));
            if trimmer.is_none() {
                let actor = Actor {
                    tenant: TenantLoad::UNKNOWN.into(),
                    ..Actor::default()
                };
                self.queueing.actors.push(ActorLoad { actor, ..ActorLoad::default() });
            }
            let load = &mut self.queueing.actors[position];
            (load.discards, load.discard_ns) = (discards, health.discards().total_ns);
        }
    }

    fn add_wait(&mut self, program: &Program, wait: ActorWait) {
        let actor = self.position_of(program);
        let is_alike = |known: &&mut ActorWait| {
            (known.actor, known.reason, known.basis) == (actor, wait.reason, wait.basis)
        };
        match self.queueing.waits.iter_mut().find(is_alike) {
            Some(sum) => sum.add(&wait),
            None => self.queueing.waits.push(ActorWait { actor, ..wait }),
        }
    }

    fn add_the_hosts_record(&mut self) {
        let Some(measures) = self.host.measures() else {
            return;
        };
        // A second may have no writeback of the program that fills the device, so the last few count.
        for writer in self.host.lately.writers() {
            if self.is_here(&writer.target) {
                let position = self.position_of(&writer.program);
                let load = &mut self.queueing.actors[position];
                load.buffered_bytes =
                    load.buffered_bytes.saturating_add(writer.bytes).min(load.bytes.write);
            }
        }
        let mut syncers = Vec::new();
        for syncs in &measures.syncs().rows.0 {
            if self.is_here(&syncs.target) {
                syncers.push(&syncs.program);
                let (count, wait_ns, longest_ns) =
                    (syncs.times.count(), syncs.total_ns, syncs.longest_ns);
                self.add_wait(
                    &syncs.program,
                    ActorWait {
                        reason: Reason::Sync,
                        basis: Basis::Calls,
                        count,
                        wait_ns,
                        longest_ns,
                        ..ActorWait::default()
                    },
                );
            }
        }
        for wait in self.host.waits() {
            let is_long = wait.longest_ns > ActorWait::TIMED_UP_TO_NS;
            let is_news = match wait.reason {
                Reason::Sync => !syncers.contains(&&wait.program),
                Reason::Journal | Reason::Writeback | Reason::DirtyLimit => true,
                reason => reason.is_for_a_device() && is_long,
            };
            if is_news && self.is_here(&wait.target) {
                self.add_wait(
                    &wait.program,
                    ActorWait {
                        reason: wait.reason,
                        wait_ns: wait.wait_ns,
                        longest_ns: wait.longest_ns,
                        ..ActorWait::default()
                    },
                );
            }
        }
    }

    /// Without a scheduler, a request waits for a free slot before it is timed.
    fn add_waits_for_a_slot(&mut self) {
        let scale = self.device.now.seconds / self.host.lately.span().seconds();
        for sampled in self.host.lately.waits().filter(|wait| wait.reason == Reason::Throttle) {
            let is_held = self
                .device
                .epoch
                .health
                .limits()
                .0
                .iter()
                .any(|limit| limit.tenant == sampled.program.tenant);
            if self.is_here(&sampled.target) && !is_held {
                let actor = self.position_of(&sampled.program);
                if let Some(own) = self
                    .queueing
                    .waits
                    .iter_mut()
                    .find(|own| own.actor == actor && own.basis == Basis::Requests)
                {
                    own.wait_ns =
                        own.wait_ns.saturating_add((sampled.wait_ns as f64 * scale) as u64);
                }
            }
        }
    }

    fn serve_the_means(&mut self) {
        for wait in &mut self.queueing.waits {
            let epochs = wait.wait_ns as f64 / 1e9 / self.device.now.seconds.max(1e-3);
            for (actor, load) in self.queueing.actors.iter().enumerate() {
                let requests =
                    load.requests.read as f64 + load.requests.write as f64 + load.discards as f64;
                let bytes = load.bytes.read as f64 + load.bytes.write as f64;
                wait.meanwhile.push(Served {
                    actor,
                    requests: (requests * epochs).round() as u64,
                    bytes: (bytes * epochs) as u64,
                });
            }
        }
    }
}

pub fn estimate<'a>(host: &'a Host<'a>, device: &'a Device<'a>) -> Queueing {
    let mut estimator = Estimator { host, device, queueing: Queueing::default() };
    for tenant in &device.epoch.tenants {
        estimator.add_requests(tenant);
    }
    if device.epoch.tenants.is_empty() && device.now.requests > 0 {
        let flows = device.now.totals.map(|flow| TenantFlow {
            requests: flow.requests,
            bytes: flow.bytes,
            timed: flow.timed,
            latency_ns: flow.latency_ns,
            ..TenantFlow::default()
        });
        estimator.add_requests(&TenantLoad {
            name: TenantLoad::UNKNOWN.into(),
            flows,
            ..TenantLoad::default()
        });
    }
    estimator.add_discards();
    estimator.queueing.bound();
    estimator.add_the_hosts_record();
    estimator.add_waits_for_a_slot();
    estimator.serve_the_means();
    estimator.queueing
}
