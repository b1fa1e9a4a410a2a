//! Whom a load is blamed on, and what it is doing. Blame follows the device's time.

use blkheat_model::epoch::{Direction, Purpose};
use blkheat_model::finding::Finding;
use blkheat_model::fix::Intervention;

use super::case::Case;
use super::crowding::Sufferer;
use super::files_in_use::FileInUse;
use super::party::Party;
use super::relief::Relief;

/// A program that makes this share of its tenant's load has it to itself, so the tenant's files are its own.
const ALL_OF_ITS_TENANT: f64 = 0.95;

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
    pub ways_to_slow: Vec<Intervention>,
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
        Culprit {
            relief: self.relief(&party),
            ways_to_slow: self.ways_to_slow(&party, direction, sufferers),
            party,
            share,
            direction,
            purpose: purpose.map(|(purpose, _)| purpose),
            files,
        }
    }
}
