//! Builds the eBPF object with Debian's Rust for the BPF target, and checks that the committed one is fresh.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::packages;
use crate::shell::{Run, cache, command, files_under, root};

const OBJECT: &str = "probe-ebpf/blkheat.bpf.o";
/// The compiler's version on the first line, then the checksum of each source and of the object.
const STAMP: &str = "probe-ebpf/blkheat.bpf.stamp";
const PROGRAMS: &str = "probe-ebpf/programs";
pub const TOOLS: &str = "llvm-22 llvm-22-dev";
const LLVM: &str = "/usr/lib/llvm-22/bin";
const STALE: &str =
    "the committed eBPF object is stale: run `cargo xtask build-ebpf` and commit the result";

/// The verifier checks each of these once, by itself. The linker keeps them global only if it is told to.
const GLOBAL_FUNCTIONS: &str = "find_in_any_layer find_in_layer find_by_pages find_by_buffer find_in_btrfs find_at_top \
    find_parent number_of_file announce copy_name send_shares send_next_share send_record \
    recent_owner remember_owner written_back_by stored_inode describe_subject examine_task age_of_sleep \
    describe_sleep holder_among if_frozen find_frozen next_filesystem cached_folio send_clock";

struct Toolchain {
    tree: PathBuf,
    linker: PathBuf,
}

/// Debian's Rust, unpacked. Unlike rustup's, it comes with libraries for other targets from the same source.
pub fn debians_rust() -> Result<PathBuf> {
    packages::install(TOOLS)?;
    packages::unpack("rust-bpf", || {
        let library = packages::dependency("libstd-rust-web-dev", "libstd-rust-web-1")?;
        let fixed =
            ["rustc-web", "rust-web-clippy", "libstd-rust-web-dev", "libstd-rust-web-dev-bpf"];
        Ok(fixed.map(str::to_owned).into_iter().chain([library]).collect())
    })
}

impl Toolchain {
    fn fetch() -> Result<Self> {
        let tree = debians_rust()?;
        let linker = cache("bpf-linker")?;
        if !linker.join("bin/bpf-linker").exists() {
            command(
                "cargo install bpf-linker --version 0.13.0 --no-default-features --features llvm-22 --locked",
            )
            .arg("--root")
            .arg(&linker)
            .env("PATH", format!("{LLVM}:{}", std::env::var("PATH")?))
            .run()?;
        }
        Ok(Self { tree, linker: linker.join("bin/bpf-linker") })
    }

    fn tool(&self, words: &str) -> Command {
        let mut tool = command(words);
        tool.env("LD_LIBRARY_PATH", self.tree.join("usr/lib/x86_64-linux-gnu"));
        tool
    }

    fn version(&self) -> Result<String> {
        self.tool("env").arg(self.tree.join("usr/bin/rustc")).arg("--version").text()
    }

    fn cargo(&self, verb: &str) -> Result<Command> {
        let mut flags = vec![
            format!("--sysroot={}", self.tree.join("usr").display()),
            format!("-Clinker={}", self.linker.display()),
            "-Clink-arg=--btf".to_owned(),
            "-Ctarget-cpu=v3".to_owned(),
            "--cfg=bpf_target_arch=\"x86_64\"".to_owned(),
            // No build path may reach the object, or it would differ from machine to machine.
            "--remap-path-prefix==/blkheat/".to_owned(),
            format!("--remap-path-prefix={}=/blkheat", root().display()),
        ];
        flags.extend(
            GLOBAL_FUNCTIONS
                .split_whitespace()
                .map(|name| format!("-Clink-arg=--export={name}")),
        );
        command("cargo fetch --quiet").current_dir(root().join(PROGRAMS)).run()?;
        let cargo_home = std::env::var("CARGO_HOME")
            .or_else(|_| std::env::var("HOME").map(|home| home + "/.cargo"))?;
        for registry in fs::read_dir(Path::new(&cargo_home).join("registry/src"))? {
            flags.push(format!("--remap-path-prefix={}=/crates", registry?.path().display()));
        }
        let mut cargo =
            self.tool(&format!("cargo {verb} --release --locked --target bpfel-unknown-none"));
        cargo
            .current_dir(root().join(PROGRAMS))
            .env("CARGO_TARGET_DIR", cache("ebpf")?)
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .env("RUSTC", self.tree.join("usr/bin/rustc"))
            .env("RUSTC_BOOTSTRAP", "1");
        Ok(cargo)
    }

    fn build(&self) -> Result<PathBuf> {
        self.cargo("build")?.run()?;
        let stripped = cache("ebpf")?.join("blkheat.bpf.o");
        command(&format!("{LLVM}/llvm-objcopy --strip-debug"))
            .arg(cache("ebpf")?.join("bpfel-unknown-none/release/blkheat-programs"))
            .arg(&stripped)
            .run()?;
        Ok(stripped)
    }
}

fn checksums() -> Result<String> {
    let sources = files_under(Path::new("probe-ebpf/programs/src"))?;
    let shared = files_under(Path::new("probe-ebpf/src"))?;
    let others = [
        "probe-ebpf/programs/Cargo.toml",
        "probe-ebpf/programs/Cargo.lock",
        "model/src/scales.rs",
        "model/src/vote.rs",
    ];
    command("sha256sum").args(sources).args(shared).args(others).arg(OBJECT).text()
}

pub fn rebuild() -> Result<()> {
    let toolchain = Toolchain::fetch()?;
    fs::write(root().join(OBJECT), fs::read(toolchain.build()?)?)?;
    Ok(fs::write(root().join(STAMP), toolchain.version()? + &checksums()?)?)
}

/// Fails if the committed object is stale. A newer compiler may build other bytes from the same
/// source: that object is then returned, to be tested too.
pub fn check() -> Result<Option<PathBuf>> {
    let toolchain = Toolchain::fetch()?;
    command("cargo fmt --check").current_dir(root().join(PROGRAMS)).run()?;
    let clippy = toolchain.tree.join("usr/bin/clippy-driver");
    toolchain
        .cargo("check")?
        .env("RUSTC_WORKSPACE_WRAPPER", clippy)
        .env("CLIPPY_ARGS", "-Dwarnings")
        .run()?;

    let stamp = fs::read_to_string(root().join(STAMP))?;
    ensure!(stamp.ends_with(&checksums()?), STALE);
    let rebuilt = toolchain.build()?;
    if fs::read(&rebuilt)? == fs::read(root().join(OBJECT))? {
        eprintln!("the rebuilt eBPF object equals the committed one");
        return Ok(None);
    }
    eprintln!("this toolchain builds other bytes from the same eBPF source; testing both objects");
    Ok(Some(rebuilt))
}
