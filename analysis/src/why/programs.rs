//! What a check may know of the programs on its device: who waits, who syncs, and whose writes are written back.

use std::collections::BTreeMap;
use std::sync::Arc;

use blkheat_model::epoch::{HostMeasures, Program, Reason, Row, SyncLoad, Target, Wait};
use blkheat_model::finding::Victim;
use blkheat_model::fix::{Intervention, is_a_batch_tool};

use super::case::Case;
use super::kinds::throttled::NEAR_THE_LIMIT;
use super::obstacle::Obstacle;

const FILES_NAMED: usize = 2;

/// A program whose buffered writes were written back lately.
#[derive(Clone, Debug)]
pub struct BulkWriter {
    pub program: Program,
    pub bytes_per_second: f64,
    /// The most written first.
    pub files: Vec<Arc<str>>,
}

impl BulkWriter {
    pub(super) fn hide_paths(&mut self) {
        self.files.clear();
    }

    /// A cap or a low priority would make everybody's commits wait for its data in the journal.
    pub(super) fn ways_to_slow(&self) -> Vec<Intervention> {
        Vec::from_iter(is_a_batch_tool(&self.program.process).then_some(Intervention::Pause))
    }

    /// Under cgroup v1, all writeback is the root's, so only the name can tell then.
    pub fn is(&self, program: &Program) -> bool {
        self.program.process == program.process
            && (self.program.tenant == program.tenant || &*self.program.tenant == "/")
    }
}

impl<'a> Case<'a> {
    pub fn of_the_host(&self) -> Option<&'a HostMeasures> {
        Some(&self.host.record?.measures)
    }

    /// What lies on no device belongs to the host's own case, whose label is empty.
    fn is_here(&self, target: &Target) -> bool {
        target.device.as_deref().unwrap_or_default() == self.label
    }

    pub fn waits(&self) -> Result<Vec<&'a Wait>, Obstacle> {
        let waits = self
            .of_the_host()
            .and_then(|host| host.waits.as_ref())
            .ok_or(Obstacle::NoWaits)?;
        Ok(waits
            .rows
            .0
            .iter()
            .filter(|wait| self.is_here(&wait.target) || self.may_fault_here(wait))
            .collect())
    }

    /// A wait for a mapped page has no file, so it is taken to be for the devices that its program reads from.
    fn may_fault_here(&self, wait: &Wait) -> bool {
        wait.reason == Reason::Fault
            && wait.target.device.is_none()
            && self.now.program(&wait.program).is_some_and(|own| own.loads.read.requests > 0.0)
    }

    /// Whether this device, or one above it, could shorten the wait.
    fn is_here_or_above(&self, wait: &Wait) -> bool {
        let is_on_it = |device: &str| device == self.label || self.host.lies_on(device, self.label);
        wait.reason.is_for_a_device()
            && (wait.target.device.as_deref().is_some_and(is_on_it) || self.may_fault_here(wait))
    }

    pub fn waits_here_or_above(&self) -> Vec<&'a Wait> {
        let all = self.of_the_host().into_iter().flat_map(|host| &host.waits().rows.0);
        all.filter(|wait| self.is_here_or_above(wait)).collect()
    }

    /// The same over the last few seconds.
    pub fn recent_waits(&self) -> Vec<&'a Wait> {
        self.host.lately.waits().filter(|wait| self.is_here_or_above(wait)).collect()
    }

    /// Whether a tenant is at its `io.max` on any device, and so waits for that and for nobody else.
    pub fn is_at_its_limit(&self, tenant: &str) -> bool {
        let mut limits = self.host.devices.iter().flat_map(|(epoch, _)| &epoch.health.limits().0);
        limits.any(|limit| *limit.tenant == *tenant && limit.greatest_use() >= NEAR_THE_LIMIT)
    }

    /// Each program's syncs here, where they were timed, added up under the file that took longest.
    pub fn syncs_by_program(&self) -> BTreeMap<&'a Program, SyncLoad> {
        let Some(syncs) = self.of_the_host().map(HostMeasures::syncs) else {
            return BTreeMap::new();
        };
        let mut rows: Vec<_> =
            syncs.rows.0.iter().filter(|load| self.is_here(&load.target)).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.total_ns));
        let mut by_program = BTreeMap::<_, SyncLoad>::new();
        for row in rows {
            by_program
                .entry(&row.program)
                .and_modify(|sum| sum.add(row))
                .or_insert_with(|| row.clone());
        }
        by_program
    }

    /// The one with most bytes first.
    pub fn writers(&self) -> Result<Vec<BulkWriter>, Obstacle> {
        self.of_the_host()
            .and_then(|host| host.writeback.as_ref())
            .ok_or(Obstacle::NoWriteback)?;
        let recent = &self.host.lately;
        let mut rows: Vec<_> = recent.writers().filter(|row| self.is_here(&row.target)).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.bytes));
        let mut writers = BTreeMap::new();
        for row in rows {
            let writer = writers.entry(&row.program).or_insert_with(|| BulkWriter {
                program: row.program.clone(),
                bytes_per_second: 0.0,
                files: Vec::new(),
            });
            writer.bytes_per_second += recent.span().rate(row.bytes);
            if let Some(path) = &row.target.path
                && writer.files.len() < FILES_NAMED
                && !writer.files.contains(path)
            {
                writer.files.push(path.clone());
            }
        }
        let mut writers: Vec<_> = writers.into_values().collect();
        writers.sort_by(|left, right| right.bytes_per_second.total_cmp(&left.bytes_per_second));
        Ok(writers)
    }

    /// Whether most of what the device is writing is this writer's. If not, the true one may be unknown.
    pub fn is_written_by(&self, writer: &BulkWriter) -> bool {
        writer.bytes_per_second >= self.now.sides.write.load.bytes / 2.0
    }

    /// The mean number of threads that were waiting, if they waited so long in this epoch.
    pub fn as_threads(&self, wait_ns: u64) -> f64 {
        self.epoch.observed.rate(wait_ns) / 1e9
    }

    /// Who waits for this device or for one above it, of the tenants that `is_wanted`. A program that uses AIO
    /// or io_uring does not sleep, so for a tenant that was not seen to, the time of its requests stands in.
    pub fn victims(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Victim> {
        let mut victims = Vec::new();
        for wait in self.waits_here_or_above() {
            if is_wanted(&wait.program.tenant) {
                victims.push(Victim::from(wait));
            }
        }
        let writers = self.writers().unwrap_or_default();
        for tenant in self.epoch.tenants.iter().filter(|tenant| is_wanted(&tenant.name)) {
            // Nobody waits for writeback.
            let has_writeback = writers.iter().any(|writer| writer.program.tenant == tenant.name);
            let wait_ns = if has_writeback {
                tenant.flows.read.wait_ns()
            } else {
                tenant.both().wait_ns()
            };
            if wait_ns > 0 && victims.iter().all(|victim| victim.tenant != tenant.name) {
                victims.push(Victim {
                    tenant: tenant.name.clone(),
                    process: None,
                    reason: None,
                    wait_ns,
                    longest_ns: None,
                });
            }
        }
        Victim::ranked(victims)
    }
}
