//! Who asks something of a device. Where programs share a tenant, the process stands in for it.

use std::sync::Arc;

use blkheat_model::epoch::{ByDirection, Program, TenantLoad};

use super::case::Case;
use super::sample::{Load, ProgramSample, TenantSample};

/// A program that makes this share of its tenant's load is named for it.
pub const MOST_OF_ITS_TENANT: f64 = 0.6;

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
}
