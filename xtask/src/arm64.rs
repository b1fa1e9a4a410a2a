//! A Debian for arm64 to boot a guest from, and blkheat built for it.

use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::shell::{Run, as_root, cache, command};
use crate::{ebpf, packages};

const TARGET: &str = "aarch64-unknown-linux-gnu";
const HOST_TOOLS: &str = "mmdebstrap qemu-system-arm gcc-aarch64-linux-gnu libc6-dev-arm64-cross";
const PACKAGES: &str = "linux-image-arm64,libstd-rust-web-dev,busybox-static,bash,dash,coreutils,util-linux,mount,grep,sed,mawk,\
    findutils,diffutils,procps,kmod,fio,lvm2,thin-provisioning-tools,mdadm,cryptsetup-bin,e2fsprogs,xfsprogs,btrfs-progs,fdisk,bpftool";

/// The packages are only unpacked, since their scripts could not run on this CPU.
pub fn root_folder() -> Result<PathBuf> {
    packages::install(HOST_TOOLS)?;
    let folder = cache("linux-arm64")?;
    let tree = folder.join("tree");
    if !folder.join("done").exists() {
        as_root("rm -rf")?.arg(&tree).run()?;
        as_root(&format!("mmdebstrap --quiet --variant=extract --architectures=arm64 --include={PACKAGES} bookworm"))?.arg(&tree).run()?;
        as_root("chown -R --reference")?.arg(&folder).arg(&tree).run()?;
        symlink("mawk", tree.join("usr/bin/awk"))?;
        std::fs::write(folder.join("done"), "")?;
    }
    Ok(tree)
}

/// Makes a command of cargo build for arm64.
pub fn cross(mut cargo: Command) -> Result<Command> {
    let rust = ebpf::debians_rust()?.join("usr");
    let library = rust.join("lib/rustlib").join(TARGET);
    if !library.exists() {
        symlink(root_folder()?.join("usr/lib/rustlib").join(TARGET), library)?;
    }
    // With a target named, cargo's own flags do not reach build scripts, which need this root too.
    let rustc = cache("arm64-build")?.join("rustc");
    std::fs::write(
        &rustc,
        "#!/bin/sh\nLD_LIBRARY_PATH=\"$RUST/lib/x86_64-linux-gnu\" exec \"$RUST/bin/rustc\" --sysroot \"$RUST\" \"$@\"\n",
    )?;
    command("chmod +x").arg(&rustc).run()?;
    cargo
        .args(["--target", TARGET])
        .env("RUST", rust)
        .env("RUSTC", rustc)
        .env("CARGO_TARGET_DIR", cache("arm64-build")?)
        .env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", "aarch64-linux-gnu-gcc");
    Ok(cargo)
}
