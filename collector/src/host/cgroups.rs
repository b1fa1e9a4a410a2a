//! The cgroup tree, and the tenant that each cgroup belongs to.

use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use blkheat_model::epoch::TenantLoad;
use blkheat_model::text::{from_bytes, unescape};
use rustc_hash::{FxHashMap, FxHashSet};

use super::blocks::read_line;
use super::mounts;

/// How to make systemd give every unit an io controller of its own.
pub const ACCOUNTING_REMEDY: &str =
    "set DefaultIOAccounting=yes in /etc/systemd/system.conf and run `systemctl daemon-reexec`";

/// The tree that the kernel credits block I/O to.
#[derive(Clone, Debug)]
pub struct CgroupTree {
    pub root: PathBuf,
    pub unified: bool,
}

impl CgroupTree {
    pub fn find() -> Option<Self> {
        let mounts = mounts::all();
        let legacy = mounts.iter().find(|mount| {
            mount.kind == "cgroup" && mount.options.split(',').any(|name| name == "blkio")
        });
        let mount = legacy.or_else(|| mounts.iter().find(|mount| mount.kind == "cgroup2"))?;
        Some(Self {
            root: mount.point.clone(),
            unified: legacy.is_none(),
        })
    }

    pub fn folder_of(&self, cgroup: &str) -> PathBuf {
        self.root.join(cgroup.trim_start_matches('/'))
    }

    /// What cannot be known about tenants on this host, and the cure.
    pub fn caveat(tree: Option<&Self>) -> Option<String> {
        let Some(tree) = tree else {
            return Some(
                "no cgroup tree is mounted, so tenants cannot be named; mount cgroup2 on /sys/fs/cgroup"
                    .into(),
            );
        };
        if !tree.unified {
            return Some(
                "this host uses cgroup v1: buffered writes are credited to the root, not to their writer; \
                 boot with systemd.unified_cgroup_hierarchy=1"
                    .into(),
            );
        }
        let switch = tree.root.join("cgroup.subtree_control");

        if !tree.tells_apart_below("/") {
            return Some(format!(
                "the io controller is off, so every request is credited to the root cgroup; {ACCOUNTING_REMEDY}, or without systemd, write +io to {}",
                switch.display()
            ));
        }
        let hides_services =
            tree.root.join("system.slice").is_dir() && !tree.tells_apart_below("/system.slice");
        hides_services.then(|| format!("all services count as one tenant, /system.slice; to tell them apart, {ACCOUNTING_REMEDY}"))
    }

    /// The same for one device of this host, which may lie under dm-crypt.
    pub fn caveat_for(block: &super::Block) -> Option<String> {
        let encrypted = || {
            let mappings: Vec<_> = block.crypts_above().iter().map(super::Block::name).collect();
            (!mappings.is_empty()).then(|| format!("on some kernels, writes through dm-crypt reach this device as the root's; they have their tenants on {}", mappings.join(", ")))
        };
        Self::caveat(Self::find().as_ref()).or_else(encrypted)
    }

    /// Whether the cgroups just below this one have an io controller of their own.
    fn tells_apart_below(&self, path: &str) -> bool {
        let switch = self.folder_of(path).join("cgroup.subtree_control");
        read_line(switch).is_some_and(|names| names.split(' ').any(|name| name == "io"))
    }

    /// The cgroup that this one's requests are credited to: itself, or the nearest above with an io controller.
    pub fn credited_to<'a>(&self, mut path: &'a str) -> &'a str {
        while let Some((parent, _)) = path.rsplit_once('/')
            && !self.tells_apart_below(parent)
        {
            path = parent;
        }
        if path.is_empty() { "/" } else { path }
    }

    /// Every cgroup's path, with the name of the tenant that it is the top of, if it is one.
    pub fn named_paths(&self) -> Vec<(String, Option<String>)> {
        let named = self.walk().into_values().map(|path| {
            let tenant = tenant_of(&path, Path::new("/var"));
            let name =
                (*tenant.cgroup == path && *tenant.name != path).then(|| tenant.name.to_string());
            (path, name)
        });
        let mut named: Vec<_> = named.collect();
        named.sort();
        named
    }

    /// The numbers of a tenant's cgroups. It may be given by its name, without `.service`, or by a path.
    pub(crate) fn cgroups_of(&self, wanted: &str) -> Vec<u32> {
        let is_wanted = |path: &str| {
            let name = Tenants::name_of(path);
            let is_below =
                Path::new(path).starts_with(Path::new("/").join(wanted)) && wanted != "/";
            is_below || *name == *wanted || name.strip_suffix(".service") == Some(wanted)
        };
        self.walk()
            .into_iter()
            .filter(|(_, path)| is_wanted(path))
            .map(|(id, _)| id)
            .collect()
    }

    /// Every cgroup's path, by the inode number of its folder.
    pub(super) fn walk(&self) -> FxHashMap<u32, String> {
        let mut paths = FxHashMap::default();
        paths.extend(self.root.metadata().map(|root| (root.ino() as u32, "/".to_owned())));
        let mut folders = vec![(self.root.clone(), String::new())];
        while let Some((folder, path)) = folders.pop() {
            for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    let path =
                        format!("{path}/{}", from_bytes(entry.file_name().as_encoded_bytes()));
                    paths.insert(entry.ino() as u32, path.clone());
                    folders.push((entry.path(), path));
                }
            }
        }
        paths
    }
}

/// Names the cgroups that the probe reports.
pub(crate) struct Tenants {
    tree: Option<CgroupTree>,
    paths: FxHashMap<u32, String>,
    named: FxHashMap<u32, TenantLoad>,
    walked: bool,
    /// The cgroups that were named in this tick.
    busy: FxHashSet<u32>,
}

fn pathless(name: &str) -> TenantLoad {
    TenantLoad { name: name.into(), ..TenantLoad::default() }
}

impl Tenants {
    pub fn new() -> Self {
        Self {
            tree: CgroupTree::find(),
            paths: FxHashMap::default(),
            named: FxHashMap::default(),
            walked: false,
            busy: FxHashSet::default(),
        }
    }

    /// Allows one more walk of the tree. Without a limit, a storm of cgroups would keep us walking.
    pub fn next_tick(&mut self) {
        self.walked = false;
        self.busy.clear();
    }

    pub fn tree(&self) -> Option<&CgroupTree> {
        self.tree.as_ref()
    }

    pub fn busy_paths(&self) -> impl Iterator<Item = &str> {
        self.busy.iter().filter_map(|id| self.paths.get(id)).map(String::as_str)
    }

    pub fn name_of(path: &str) -> Arc<str> {
        tenant_of(path, Path::new("/var")).name
    }

    /// Stands for all tenants that found no room in a table.
    pub fn others() -> TenantLoad {
        pathless("(others)")
    }

    /// An empty load of the tenant that cgroup `id` belongs to.
    pub fn of(&mut self, id: u32) -> &TenantLoad {
        self.busy.insert(id);
        if id != 0 && !self.named.contains_key(&id) && !self.paths.contains_key(&id) && !self.walked
        {
            self.walked = true;
            let earlier = std::mem::replace(
                &mut self.paths,
                self.tree.as_ref().map(CgroupTree::walk).unwrap_or_default(),
            );
            // A removed cgroup keeps its name for one more walk, since its writeback may go on.
            self.named.retain(|id, _| earlier.contains_key(id));
        }
        self.named.entry(id).or_insert_with(|| match self.paths.get(&id) {
            Some(path) => tenant_of(path, Path::new("/var")),
            None if id == 0 || self.tree.is_none() => pathless(TenantLoad::UNKNOWN),
            None => pathless("(ended)"),
        })
    }
}

/// The tenant of a cgroup: the pod, container, VM or unit around it, else the cgroup itself.
fn tenant_of(path: &str, var: &Path) -> TenantLoad {
    let mut parent = "";
    for (slash, _) in path.match_indices('/') {
        let folder = path[slash + 1..].split('/').next().unwrap_or_default();
        if let Some(name) = known_name(parent, folder, var) {
            return TenantLoad {
                name: name.into(),
                cgroup: path[..slash + 1 + folder.len()].into(),
                ..TenantLoad::default()
            };
        }
        parent = folder;
    }
    let cgroup: Arc<str> = path.into();
    TenantLoad {
        name: cgroup.clone(),
        cgroup,
        ..TenantLoad::default()
    }
}

fn known_name(parent: &str, folder: &str, var: &Path) -> Option<String> {
    let unit = unescape(folder, "\\x", 2, 16);
    let stem = unit.rsplit_once('.').map_or(&*unit, |(stem, _)| stem);
    let last_word = stem.rsplit('-').next().unwrap_or(stem);

    let pod = if stem.starts_with("kubepods-") {
        last_word
    } else {
        stem
    }
    .strip_prefix("pod");
    if let Some(uid) = pod.filter(|uid| uid.len() >= 32).map(|uid| uid.replace('_', "-")) {
        return Some(format!("pod {}", pod_name(&uid, var).unwrap_or(uid)));
    }
    if last_word.len() == 64 && last_word.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Some(format!(
            "container {}",
            container_name(last_word, var).unwrap_or_else(|| last_word[..12].into())
        ));
    }
    let libvirt = stem
        .strip_prefix("machine-qemu-")
        .or_else(|| unit.strip_suffix(".libvirt-qemu")?.strip_prefix("qemu-"));
    if let Some((_, name)) = libvirt.and_then(|numbered| numbered.split_once('-')) {
        return Some(format!("vm {name}"));
    }
    if let Some(name) = unit.strip_prefix("lxc.payload.") {
        return Some(format!("container {name}"));
    }
    let is_unit = [".service", ".scope", ".mount", ".swap", ".socket"]
        .iter()
        .any(|kind| unit.ends_with(kind));
    (is_unit && (parent.is_empty() || parent.ends_with(".slice"))).then_some(unit)
}

/// The kubelet keeps each pod's logs in a folder named `NAMESPACE_NAME_UID`.
fn pod_name(uid: &str, var: &Path) -> Option<String> {
    super::blocks::children(var.join("log/pods")).iter().find_map(|folder| {
        let name = folder.file_name()?.to_str()?.strip_suffix(uid)?.strip_suffix('_')?;
        Some(name.replacen('_', "/", 1))
    })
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
            ("/batch/nightly", "", "/batch/nightly"),
            ("/", "", "/"),
        ] {
            let tenant = tenant_of(&format!("{cgroup}{below}"), var.path());
            assert_eq!((&*tenant.name, &*tenant.cgroup), (name, cgroup));
        }
    }
}
