//! Who owns a cgroup's settings. A value that is written past its owner is taken back, or has no effect.

use std::path::Path;

use super::tenant_names::{container_id, pod_uid};

/// Who may write a cgroup's files.
#[derive(Debug, PartialEq)]
pub enum Manager {
    /// The host's systemd, which knows it as this unit.
    Systemd(String),
    /// Nobody takes a value back that is written directly.
    Nobody,
    /// Such as a user's systemd, one in a container, or a service that manages cgroups of its own.
    Other,
}

impl Manager {
    pub fn of(cgroup: &str) -> Self {
        Self::on_a_host(cgroup, Path::new("/run/systemd/system").is_dir())
    }

    fn on_a_host(cgroup: &str, has_systemd: bool) -> Self {
        let is_a_unit =
            |name: &str| [".slice", ".service", ".scope"].iter().any(|kind| name.ends_with(kind));
        let (above, last) = cgroup.rsplit_once('/').unwrap_or_default();
        if !has_systemd || !cgroup.split('/').any(is_a_unit) {
            Self::Nobody
        } else if is_a_unit(last) && above.split('/').skip(1).all(|name| name.ends_with(".slice")) {
            Self::Systemd(last.to_owned())
        } else {
            Self::Other
        }
    }
}

/// What has set a container's limits, and would set them again.
#[derive(Debug, PartialEq)]
pub enum Runtime {
    Kubernetes,
    /// The program that root runs it with, and its id.
    Engine {
        program: &'static str,
        id: String,
    },
    /// A rootless one, or one of another kind.
    Other,
}

impl Runtime {
    /// `None` for a cgroup outside any container.
    pub fn of(cgroup: &str) -> Option<Self> {
        if cgroup
            .split('/')
            .any(|name| pod_uid(name).is_some() || name.contains("kubepods"))
        {
            return Some(Self::Kubernetes);
        }
        let id = cgroup.split('/').find_map(container_id)?;
        let (above, below) = cgroup.split_once(id)?;
        // Podman keeps a container's processes one level down.
        let is_the_container = ["", ".scope", "/container", ".scope/container"].contains(&below);
        let program = match above {
            _ if above.contains("/user@") || !is_the_container => return Some(Self::Other),
            _ if above.ends_with("/docker-") || above == "/docker/" => "docker",
            _ if above.ends_with("/libpod-") => "podman",
            _ => return Some(Self::Other),
        };
        Some(Self::Engine { program, id: id[..12].to_owned() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_hosts_own_units_are_set_through_systemctl() {
        for (cgroup, manager) in [
            ("/system.slice/db.service", Manager::Systemd("db.service".into())),
            ("/shop.slice", Manager::Systemd("shop.slice".into())),
            ("/batch/nightly", Manager::Nobody),
            ("/jail/system.slice/db.service", Manager::Other),
            ("/system.slice/db.service/workers", Manager::Other),
            ("/user.slice/user-1.slice/user@1.service/app.slice/db.service", Manager::Other),
        ] {
            assert_eq!(Manager::on_a_host(cgroup, true), manager, "{cgroup}");
        }
        assert_eq!(Manager::on_a_host("/shop.slice", false), Manager::Nobody);
    }

    #[test]
    fn a_container_is_set_through_what_runs_it() {
        let id = "ab".repeat(32);
        let engine = |program| Some(Runtime::Engine { program, id: "ab".repeat(6) });
        for (cgroup, runtime) in [
            (format!("/system.slice/docker-{id}.scope"), engine("docker")),
            (format!("/docker/{id}"), engine("docker")),
            (format!("/machine.slice/libpod-{id}.scope/container"), engine("podman")),
            (format!("/docker/{id}/system.slice/db.service"), Some(Runtime::Other)),
            (
                format!("/user.slice/user-1.slice/user@1.service/user.slice/libpod-{id}.scope"),
                Some(Runtime::Other),
            ),
            (format!("/kubepods/burstable/pod{id}/{id}"), Some(Runtime::Kubernetes)),
            ("/system.slice/db.service".into(), None),
        ] {
            assert_eq!(Runtime::of(&cgroup), runtime, "{cgroup}");
        }
    }
}
