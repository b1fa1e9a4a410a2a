//! The name by which people know a cgroup: its pod and container, its VM, or its unit.

use std::path::Path;

use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::unescape;

use super::blocks::children;

/// The tenant of a cgroup: the pod's container, the container, VM or unit around it, else the cgroup itself.
pub(super) fn tenant_of(path: &str, var: &Path) -> TenantLoad {
    let tenant = |name: &str, cgroup: &str| TenantLoad {
        name: name.into(),
        cgroup: cgroup.into(),
        ..TenantLoad::default()
    };
    let folder_after = |slash: usize| path.get(slash + 1..)?.split('/').next();
    let folders = || {
        path.match_indices('/').map(|(slash, _)| {
            let folder = folder_after(slash).unwrap_or_default();
            (slash, slash + 1 + folder.len(), unescape(folder, "\\x", 2, 16))
        })
    };
    // A pod may lie in a container, as under kind, and a container in a unit, as a rootless one does.
    for (_, end, unit) in folders() {
        if let Some(uid) = pod_uid(&unit) {
            let logs = PodLogs::of(&uid, var);
            let pod = format!("pod {}", logs.pod.or_else(|| pod_name(&uid, var)).unwrap_or(uid));
            let inner = folder_after(end).unwrap_or_default();
            return match logs.containers.iter().find(|(id, _)| Some(&**id) == container_id(inner)) {
                Some((_, name)) => tenant(&format!("{pod}/{name}"), &path[..end + 1 + inner.len()]),
                None => tenant(&pod, &path[..end]),
            };
        }
    }
    for (slash, end, unit) in folders() {
        if let Some(name) = guest_name(&path[..slash], &unit, var) {
            return tenant(&name, &path[..end]);
        }
    }
    for (slash, end, unit) in folders() {
        if is_unit(&path[..slash], &unit) {
            // A unit in a container of an unknown kind must not pass for the host's unit of that name.
            let mut container = &path[..slash];
            while let Some((above, _)) =
                container.rsplit_once('/').filter(|(_, last)| last.ends_with(".slice"))
            {
                container = above;
            }
            let name = if container.is_empty() {
                unit
            } else {
                format!("{unit} in {container}")
            };
            return tenant(&name, &path[..end]);
        }
    }
    tenant(path, path)
}

/// Whether this is a pod whose container has no name yet.
pub(super) fn awaits_a_name(tenant: &TenantLoad) -> bool {
    tenant.name.starts_with("pod ") && tenant.name.matches('/').count() < 2
}

fn stem_of(unit: &str) -> &str {
    unit.rsplit_once('.').map_or(unit, |(stem, _)| stem)
}

fn last_word_of(unit: &str) -> &str {
    stem_of(unit).rsplit('-').next().unwrap_or_default()
}

pub(super) fn pod_uid(unit: &str) -> Option<String> {
    // kind puts its pods below a slice called kubelet.
    let word = if unit.contains("kubepods-") {
        last_word_of(unit)
    } else {
        stem_of(unit)
    };
    word.strip_prefix("pod")
        .filter(|uid| uid.len() >= 32)
        .map(|uid| uid.replace('_', "-"))
}

pub(super) fn container_id(unit: &str) -> Option<&str> {
    Some(last_word_of(unit))
        .filter(|word| word.len() == 64 && word.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

fn is_unit(above: &str, unit: &str) -> bool {
    let kinds = [".service", ".scope", ".mount", ".swap", ".socket"];
    kinds.iter().any(|kind| unit.ends_with(kind)) && (above.is_empty() || above.ends_with(".slice"))
}

/// A container or a virtual machine.
fn guest_name(above: &str, unit: &str, var: &Path) -> Option<String> {
    if let Some(id) = container_id(unit) {
        let name = container_name(id, var).unwrap_or_else(|| id[..12].into());
        return Some(format!("container {name}"));
    }
    let stem = stem_of(unit);
    // Proxmox numbers its guests.
    match above {
        _ if stem.parse::<u32>().is_err() => {}
        "/qemu.slice" => return Some(format!("vm {stem}")),
        "/lxc" => return Some(format!("container {stem}")),
        _ => {}
    }
    let libvirt = stem
        .strip_prefix("machine-qemu-")
        .or_else(|| unit.strip_suffix(".libvirt-qemu")?.strip_prefix("qemu-"));
    if let Some((_, name)) = libvirt.and_then(|numbered| numbered.split_once('-')) {
        return Some(format!("vm {name}"));
    }
    unit.strip_prefix("lxc.payload.").map(|name| format!("container {name}"))
}

/// What the kubelet's links to a pod's logs tell. Anybody may read those, unlike the logs' own folder.
#[derive(Default)]
struct PodLogs {
    /// `NAMESPACE/NAME`.
    pod: Option<String>,
    /// The id and the name of each.
    containers: Vec<(String, String)>,
}

impl PodLogs {
    /// A link's name ends in the container's id, and it leads to `NAMESPACE_NAME_UID/CONTAINER/N.log`.
    fn of(uid: &str, var: &Path) -> Self {
        let mut logs = Self::default();
        let read = |link: &Path| {
            let log = std::fs::read_link(link).ok()?;
            let container = log.parent()?;
            let pod = named_by_folder(container.parent()?, uid)?;
            let id = container_id(link.file_name()?.to_str()?)?;
            Some((pod, (id.to_owned(), container.file_name()?.to_str()?.to_owned())))
        };
        for (pod, container) in
            children(var.join("log/containers")).iter().filter_map(|link| read(link))
        {
            logs.pod = Some(pod);
            logs.containers.push(container);
        }
        logs
    }
}

fn named_by_folder(folder: &Path, uid: &str) -> Option<String> {
    let name = folder.file_name()?.to_str()?.strip_suffix(uid)?.strip_suffix('_')?;
    Some(name.replacen('_', "/", 1))
}

/// The kubelet keeps each pod's logs in a folder named `NAMESPACE_NAME_UID`.
fn pod_name(uid: &str, var: &Path) -> Option<String> {
    children(var.join("log/pods"))
        .iter()
        .find_map(|folder| named_by_folder(folder, uid))
}

/// From Docker's or Podman's records, which only root can read.
fn container_name(id: &str, var: &Path) -> Option<String> {
    let json = |path: &str| {
        serde_json::from_slice::<serde_json::Value>(&std::fs::read(var.join(path)).ok()?).ok()
    };
    if let Some(docker) = json(&format!("lib/docker/containers/{id}/config.v2.json")) {
        return Some(docker["Name"].as_str()?.trim_start_matches('/').to_owned());
    }
    let podman = json("lib/containers/storage/overlay-containers/containers.json")?;
    let container = podman.as_array()?.iter().find(|container| container["id"] == id)?;
    Some(container["names"][0].as_str()?.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tenants_get_the_names_that_people_know() {
        let var = tempfile::tempdir().unwrap();
        let id = "ab".repeat(32);
        let other = "cd".repeat(32);
        let uid = "0b5a3c1e-1111-2222-3333-444455556666";
        let docker = var.path().join("lib/docker/containers").join(&id);
        std::fs::create_dir_all(&docker).unwrap();
        std::fs::write(docker.join("config.v2.json"), r#"{"Name": "/web"}"#).unwrap();
        std::fs::create_dir_all(var.path().join(format!("log/pods/shop_db-0_{uid}"))).unwrap();
        let pod = format!(
            "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod{}.slice",
            uid.replace('-', "_")
        );
        for (cgroup, below, name) in [
            ("/system.slice/postgresql@15\\x2dmain.service", "", "postgresql@15-main.service"),
            (
                "/user.slice/user-1000.slice/user@1000.service",
                "/app.slice/dbus.service",
                "user@1000.service",
            ),
            (&format!("/system.slice/docker-{id}.scope"), "/init", "container web"),
            (&format!("/docker/{other}"), "", "container cdcdcdcdcdcd"),
            (&pod, &format!("/cri-containerd-{id}.scope"), "pod shop/db-0"),
            (&format!("/kubepods/besteffort/pod{uid}"), "/x", "pod shop/db-0"),
            (
                "/machine.slice/machine-qemu\\x2d3\\x2dmail\\x2d1.scope",
                "/libvirt/emulator",
                "vm mail-1",
            ),
            ("/lxc.payload.build", "/system.slice/cron.service", "container build"),
            (
                &format!(
                    "/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-{other}.scope"
                ),
                "/container",
                "container cdcdcdcdcdcd",
            ),
            (
                &format!(
                    "/system.slice/docker-{id}.scope/kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-pod{}.slice",
                    uid.replace('-', "_")
                ),
                &format!("/cri-containerd-{other}.scope"),
                "pod shop/db-0",
            ),
            ("/qemu.slice/100.scope", "", "vm 100"),
            ("/lxc/101", "/ns/system.slice/cron.service", "container 101"),
            ("/jail/system.slice/cron.service", "", "cron.service in /jail"),
            ("/batch/nightly", "", "/batch/nightly"),
            ("/", "", "/"),
        ] {
            let tenant = tenant_of(&format!("{cgroup}{below}"), var.path());
            assert_eq!((&*tenant.name, &*tenant.cgroup), (name, cgroup));
        }
    }

    #[test]
    fn a_container_is_named_by_the_link_to_its_log_alone() {
        let var = tempfile::tempdir().unwrap();
        let [id, sandbox] = ["ab", "cd"].map(|digits| digits.repeat(32));
        let uid = "0b5a3c1e-1111-2222-3333-444455556666";
        let links = var.path().join("log/containers");
        std::fs::create_dir_all(&links).unwrap();
        let log = format!("/var/log/pods/shop_db-0_{uid}/postgres/0.log");
        std::os::unix::fs::symlink(log, links.join(format!("db-0_shop_postgres-{id}.log")))
            .unwrap();
        let pod = format!("/kubepods/burstable/pod{uid}");
        let container = format!("{pod}/cri-containerd-{id}.scope");
        let named = tenant_of(&format!("{container}/init"), var.path());
        assert_eq!((&*named.name, &*named.cgroup), ("pod shop/db-0/postgres", &*container));
        let unnamed = tenant_of(&format!("{pod}/{sandbox}"), var.path());
        assert_eq!((&*unnamed.name, &*unnamed.cgroup), ("pod shop/db-0", &*pod));
        assert!(awaits_a_name(&unnamed) && !awaits_a_name(&named));
    }
}
