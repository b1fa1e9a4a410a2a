//! Whom a load is blamed on. Blame follows the device's time, and where programs share a tenant, the process
//! stands in for it.

use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Direction, Program, Purpose, TenantLoad};
use blkheat_model::finding::Finding;

use super::case::Case;
use super::crowding::Sufferer;
use super::files_in_use::FileInUse;
use super::relief::Relief;
use super::sample::{Load, ProgramSample, TenantSample};

/// A program that makes this share of its tenant's load is named for it.
pub const MOST_OF_ITS_TENANT: f64 = 0.6;
/// One that makes this share has the tenant to itself, so the tenant's files are its own.
const ALL_OF_ITS_TENANT: f64 = 0.95;

/// A tenant, or one program in it, with what it asks of the device.
#[derive(Clone, Debug)]
pub struct Party {
    pub tenant: Arc<str>,
    pub process: Option<Arc<str>>,
    pub loads: ByDirection<Load>,
}

impl Party {
    pub fn load(&self) -> Load {
        self.loads.read.plus(self.loads.write)
    }

    pub fn program(&self) -> Option<Program> {
        Some(Program {
            tenant: self.tenant.clone(),
            process: self.process.clone()?,
            pid: None,
        })
    }

    /// The root cgroup and an unknown tenant tell a reader nothing.
    pub fn has_a_name(&self) -> bool {
        self.process.is_some() || !["/", TenantLoad::UNKNOWN].contains(&&*self.tenant)
    }

    pub fn includes(&self, program: &Program) -> bool {
        self.tenant == program.tenant
            && self.process.as_ref().is_none_or(|process| *process == program.process)
    }
}

impl From<&TenantSample> for Party {
    fn from(tenant: &TenantSample) -> Self {
        Self {
            tenant: tenant.name.clone(),
            process: None,
            loads: tenant.loads,
        }
    }
}

impl From<&ProgramSample> for Party {
    fn from(sample: &ProgramSample) -> Self {
        Self {
            tenant: sample.program.tenant.clone(),
            process: Some(sample.program.process.clone()),
            loads: sample.loads,
        }
    }
}

/// A party that is blamed, with what it is doing and what can be done about it.
#[derive(Clone, Debug)]
pub struct Culprit {
    pub party: Party,
    /// Of the device's time, by estimate.
    pub share: f64,
    /// That of most of its load.
    pub direction: Direction,
    pub purpose: Option<Purpose>,
    pub files: Vec<FileInUse>,
    pub relief: Relief,
}

impl Culprit {
    pub(super) fn hide_paths(&mut self) {
        self.files.retain(|file| file.name.path.is_none());
    }

    /// Puts its names on a finding.
    pub fn blamed_in(&self, finding: Finding) -> Finding {
        Finding {
            tenant: Some(self.party.tenant.clone()),
            process: self.party.process.clone(),
            path: self.files.iter().find_map(|file| file.name.path.clone()),
            ..finding
        }
    }
}

impl Case<'_> {
    /// A tenant by its busiest program, if that makes most of its load.
    pub fn party_of(&self, tenant: &TenantSample) -> Party {
        let busiest = self.now.programs.iter().find(|sample| sample.program.tenant == tenant.name);
        match busiest {
            Some(sample)
                if self.now.share_of(sample.load())
                    >= MOST_OF_ITS_TENANT * self.now.share_of(tenant.load) =>
            {
                sample.into()
            }
            _ => tenant.into(),
        }
    }

    /// Whoever takes most of the device's time.
    pub fn heaviest(&self) -> Option<Party> {
        Some(self.party_of(self.now.tenants.first()?))
    }

    pub fn culprit(&self, party: Party, sufferers: &[Sufferer]) -> Culprit {
        let share = self.now.share_of(party.load());
        let [reading, writing] =
            Direction::BOTH.map(|direction| self.now.share_of(party.loads[direction]));
        let direction = if writing > reading {
            Direction::Write
        } else {
            Direction::Read
        };
        let of_tenant =
            self.now.tenant(&party.tenant).map(|tenant| tenant.loads).unwrap_or_default();
        let shares_its_tenant =
            share < ALL_OF_ITS_TENANT * self.now.share_of(of_tenant.read.plus(of_tenant.write));
        let files = match party.program() {
            Some(program) if shares_its_tenant => self.files_of_program(&program),
            _ => self.busiest_files(Some(&party.tenant)),
        };
        // Purposes are counted by tenant too. One is surely the party's only if the others could not have made it.
        let mix = self.epoch.health.purposes().mix_of(&party.tenant)[direction];
        let by_others = (of_tenant[direction].bytes - party.loads[direction].bytes).max(0.0);
        let mut parts = mix.parts();
        let purpose = parts.find(|&(_, bytes)| {
            self.epoch.observed.rate(bytes) - by_others > party.loads[direction].bytes / 2.0
        });
        let relief = self.relief(&party, direction, sufferers);
        Culprit {
            party,
            share,
            direction,
            purpose: purpose.map(|(purpose, _)| purpose),
            files,
            relief,
        }
    }
}
