//! Fetches tools from Debian, PyPI and conda-forge.

use std::path::PathBuf;
use std::sync::Once;

use anyhow::{Context, Result};

use crate::shell::{Run, as_root, cache, command};

pub const PYTHON: &str = "duckdb polars numpy scipy pyspark selenium ruff mypy";
pub const HOST_TOOLS: &str = "fio e2fsprogs xfsprogs btrfs-progs util-linux mount libcap2-bin chromium chromium-driver default-jre-headless procps git systemd sysstat bpftool sqlite3 bindfs curl postgresql-15 bzip2 xz-utils zip qemu-system-common libnbd-bin fuse3 redis-tools rsync";
pub const GUEST_TOOLS: &str = "fio lvm2 thin-provisioning-tools mdadm cryptsetup-bin e2fsprogs xfsprogs btrfs-progs fdisk blktrace libbpf-tools linux-perf nvme-cli trace-cmd bpftool sqlite3 bindfs";

fn refresh_lists() -> Result<()> {
    static REFRESHED: Once = Once::new();
    let mut update = as_root("apt-get update -qq")?;
    REFRESHED.call_once(|| {
        // One unreachable third-party source must not stop the install that follows.
        if let Err(error) = update.run() {
            eprintln!("warning: {error}");
        }
    });
    Ok(())
}

fn is_installed(package: &str) -> bool {
    let status = command("dpkg-query --show --showformat=${db:Status-Status}")
        .arg(package)
        .output();
    status.is_ok_and(|output| output.stdout == b"installed")
}

pub fn install(packages: &str) -> Result<()> {
    let missing: Vec<_> =
        packages.split_whitespace().filter(|package| !is_installed(package)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    eprintln!("installing {}", missing.join(" "));
    refresh_lists()?;
    as_root("apt-get install -qq --no-install-recommends")?
        .args(&missing)
        .env("DEBIAN_FRONTEND", "noninteractive")
        .run()
        .with_context(|| format!("these Debian 12 packages are needed: {}", missing.join(" ")))
}

/// The dependency of `package` whose name starts with `prefix`. Such names hold a version, which moves.
pub fn dependency(package: &str, prefix: &str) -> Result<String> {
    refresh_lists()?;
    let listing = command("apt-cache depends").arg(package).env("LC_ALL", "C").text()?;
    let mut names = listing.lines().filter_map(|line| line.trim().strip_prefix("Depends: "));
    let name = names.find(|name| name.starts_with(prefix));
    name.map(str::to_owned)
        .with_context(|| format!("{package} depends on no {prefix}*"))
}

/// Unpacks packages into a cached folder without installing them.
pub fn unpack(name: &str, packages: impl FnOnce() -> Result<Vec<String>>) -> Result<PathBuf> {
    let folder = cache(name)?;
    let tree = folder.join("tree");
    let done = folder.join("done");
    if !done.exists() {
        let downloads = cache(&format!("{name}/downloads"))?;
        refresh_lists()?;
        let mut download = command("apt-get download -qq -o APT::Sandbox::User=root");
        download.args(packages()?).current_dir(&downloads).run()?;
        for package in std::fs::read_dir(&downloads)? {
            command("dpkg -x").arg(package?.path()).arg(&tree).run()?;
        }
        std::fs::remove_dir_all(downloads)?;
        std::fs::write(done, "")?;
    }
    Ok(tree)
}

/// Docker and Podman with what they need. They are unpacked rather than installed, since their packages start servers.
pub fn container_engines() -> Result<PathBuf> {
    let packages = "docker.io containerd runc podman conmon libsubid4 libgpgme11 libassuan0";
    unpack("engines", || Ok(packages.split(' ').map(str::to_owned).collect()))
}

/// The interpreter of a virtual environment that has `packages`.
pub fn python(packages: &str) -> Result<PathBuf> {
    let folder = cache("python")?;
    let python = folder.join("bin/python");
    let listed = folder.join("packages");
    let known = std::fs::read_to_string(&listed).unwrap_or_default();
    if packages
        .split_whitespace()
        .any(|package| !known.split_whitespace().any(|name| name == package))
    {
        install("python3 python3-venv")?;
        command("/usr/bin/python3 -m venv").arg(&folder).run()?;
        command("env")
            .arg(&python)
            .args(["-m", "pip", "install", "-q"])
            .args(packages.split_whitespace())
            .run()?;
        std::fs::write(listed, format!("{known} {packages}"))?;
    }
    Ok(python)
}

/// Installs the packages of conda-forge that its arguments name into the folder that the first one names.
const FROM_CONDA_FORGE: &str = "import asyncio, sys, rattler
async def main():
    records = await rattler.solve(['conda-forge'], sys.argv[2:], virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(records, sys.argv[1], show_progress=False)
asyncio.run(main())";

/// The variables that tell the tests where Kubernetes and its container runtime are. Debian has only its client.
pub fn kubernetes() -> Result<[String; 2]> {
    install("openssl")?;
    let folder = cache("kubernetes")?.join("tree");
    if !folder.join("bin/kubelet").exists() {
        command("env")
            .arg(python("py-rattler")?)
            .args(["-c", FROM_CONDA_FORGE])
            .arg(&folder)
            .args(["kubernetes-server", "kubernetes-node", "kubernetes-client"])
            .run()?;
    }
    let of_debian = ["containerd", "runc", "containernetworking-plugins", "etcd-server"];
    let runtime = unpack("containerd", || Ok(of_debian.map(str::to_owned).into()))?;
    Ok([
        format!("BLKHEAT_KUBERNETES={}", folder.join("bin").display()),
        format!("BLKHEAT_CONTAINERD={}", runtime.display()),
    ])
}
