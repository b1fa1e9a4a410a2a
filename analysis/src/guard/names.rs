//! Which cgroups the names in `--never`, `--weight` and `--floor` stand for.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use blkheat_model::remedy::Usage;
use blkheat_model::text::unescape;

const SUGGESTIONS: usize = 6;

/// A cgroup of the host.
#[derive(Clone, Debug)]
pub struct Cgroup {
    /// From the root of the tree.
    pub path: String,
    /// The name of the tenant that it is the top of, if it is: `container web`, or `nginx.service`.
    pub tenant: Option<String>,
}

impl Cgroup {
    /// Every way to type this cgroup but its path. `postgresql@15-main.service` is also `postgresql@15-main`,
    /// and as an instance of a template it is `postgresql`, `postgresql.service` and `postgresql@`.
    fn names(&self) -> Vec<String> {
        let folder = unescape(self.path.rsplit('/').next().unwrap_or_default(), "\\x", 2, 16);
        let mut names = vec![folder.clone()];
        if let Some((unit, kind @ ("service" | "scope" | "socket" | "mount"))) =
            folder.rsplit_once('.')
        {
            names.push(unit.to_owned());
            if let Some((template, _)) = unit.split_once('@') {
                for stem in [template.to_owned(), format!("{template}@")] {
                    names.push(format!("{stem}.{kind}"));
                    names.push(stem);
                }
            }
        }
        if let Some(tenant) = &self.tenant {
            names.push(tenant.clone());
            names.extend(tenant.split_once(' ').map(|(_, bare)| bare.to_owned()));
        }
        names
    }

    pub(super) fn is_called(&self, typed: &str) -> bool {
        let as_path = typed.strip_prefix("/sys/fs/cgroup").unwrap_or(typed).trim_matches('/');
        self.path.trim_matches('/') == as_path || self.names().iter().any(|name| name == typed)
    }
}

/// Whether the cgroup at `inner` is the one at `outer`, or lies below it.
pub(super) fn is_within(inner: &str, outer: &str) -> bool {
    let rest = inner.strip_prefix(outer.trim_end_matches('/'));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Refuses a name that stands for no cgroup, since it would protect nothing.
pub(super) fn check(flag: &str, typed: &str, cgroups: &[Cgroup]) -> Result<()> {
    if cgroups.iter().any(|cgroup| cgroup.is_called(typed)) {
        return Ok(());
    }
    let wanted = typed.trim_matches('/').to_lowercase();
    let likeness = |cgroup: &Cgroup| {
        let names = cgroup.names().into_iter();
        names
            .map(|name| strsim::jaro_winkler(&wanted, &name.to_lowercase()))
            .fold(0.0, f64::max)
    };
    let mut ranked: Vec<_> = cgroups
        .iter()
        .filter(|cgroup| cgroup.path != "/")
        .map(|cgroup| (likeness(cgroup), cgroup))
        .collect();
    ranked.sort_by(|(left, _), (right, _)| right.total_cmp(left));
    let mut seen = BTreeSet::new();
    let shown = ranked
        .iter()
        .map(|(_, cgroup)| cgroup.tenant.as_deref().unwrap_or(&cgroup.path));
    let nearest: Vec<_> = shown.filter(|name| seen.insert(*name)).take(SUGGESTIONS).collect();
    let hint = match nearest[..] {
        [] => "this host has no cgroup but the root".to_owned(),
        _ => format!("the nearest are: {}", nearest.join(", ")),
    };
    bail!(Usage(format!(
        "{flag} {typed} matches no cgroup, so it would have no effect; {hint}"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn database() -> Cgroup {
        let path =
            "/system.slice/system-postgresql.slice/postgresql@15\\x2dmain.service".to_owned();
        Cgroup {
            path,
            tenant: Some("postgresql@15-main.service".to_owned()),
        }
    }

    #[test]
    fn an_instance_answers_to_its_template() {
        for typed in [
            "postgresql",
            "postgresql.service",
            "postgresql@",
            "postgresql@.service",
            "postgresql@15-main",
            "postgresql@15-main.service",
            &database().path,
        ] {
            assert!(database().is_called(typed), "{typed}");
        }
        for typed in ["postgres", "postgresql@16-main", "system.slice", "15-main"] {
            assert!(!database().is_called(typed), "{typed}");
        }
    }

    #[test]
    fn a_name_that_matches_nothing_lists_the_near_ones() {
        let other = Cgroup { path: "/batch".to_owned(), tenant: None };
        let refusal = check("--never", "postgres", &[other, database()]).unwrap_err().to_string();
        assert!(
            refusal.ends_with("the nearest are: postgresql@15-main.service, /batch"),
            "{refusal}"
        );
    }
}
