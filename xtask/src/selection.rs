//! Chooses tests by their names.

use std::path::Path;

use anyhow::Result;

use crate::shell::{Run, command};

pub const KUBERNETES: &str = "kubernetes::";
pub const SERVICE: &str = "service::";
pub const STAGED: &str = "staged::";
pub const UNITS: &str = "units::";

/// Tests, chosen by parts of their names.
#[derive(Clone, Default)]
pub struct Tests {
    /// With none, all are wanted.
    wanted: Vec<String>,
    skipped: Vec<String>,
    /// These are chosen although they are skipped.
    spared: Vec<String>,
    /// If there are any, a test must have one of these too.
    filter: Vec<String>,
}

fn owned(parts: &[&str]) -> Vec<String> {
    parts.iter().map(|&part| part.to_owned()).collect()
}

impl Tests {
    pub fn named(parts: &[&str]) -> Self {
        Self { wanted: owned(parts), ..Self::default() }
    }

    pub fn without(mut self, parts: &[&str]) -> Self {
        self.skipped.extend(owned(parts));
        self
    }

    pub fn but_with(self, parts: &[&str]) -> Self {
        Self { spared: owned(parts), ..self }
    }

    /// `filter` has commas between its parts.
    pub fn narrowed(self, filter: Option<&str>) -> Self {
        let parts = filter.into_iter().flat_map(|filter| filter.split(','));
        Self { filter: parts.map(str::to_owned).collect(), ..self }
    }

    fn has(&self, name: &str) -> bool {
        let has_one_of = |parts: &[String]| parts.iter().any(|part| name.contains(part));
        (self.wanted.is_empty() || has_one_of(&self.wanted))
            && (self.filter.is_empty() || has_one_of(&self.filter))
            && (!has_one_of(&self.skipped) || has_one_of(&self.spared))
    }

    /// The full names of the chosen tests in a test program.
    pub fn names_in(&self, program: &Path) -> Result<Vec<String>> {
        let listing = command("env").arg(program).args(["--list", "--ignored"]).text()?;
        let names = listing.lines().filter_map(|line| line.strip_suffix(": test"));
        Ok(names.filter(|name| self.has(name)).map(str::to_owned).collect())
    }
}
