//! Packs a built program into a tarball and a .deb.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::shell::{Run, cache, command, files_under, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const FIRST_RELEASE: &str = "db6f38780456eada071c1291d952255d9f837846";
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/blkheat"),
    ("zsh", "share/zsh/vendor-completions/_blkheat"),
    ("fish", "share/fish/vendor_completions.d/blkheat.fish"),
];

fn put(path: &Path, content: impl AsRef<[u8]>, mode: u32) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    fs::write(path, content)?;
    Ok(fs::set_permissions(path, fs::Permissions::from_mode(mode))?)
}

fn packaging(name: &str) -> Result<String> {
    Ok(fs::read_to_string(root().join("packaging").join(name))?)
}

/// Everything that goes under `/usr`.
fn fill_prefix(program: &Path, prefix: &Path) -> Result<()> {
    put(&prefix.join("bin/blkheat"), fs::read(program)?, 0o755)?;
    let manual = prefix.join("share/man/man1");
    let docs = prefix.join("share/doc/blkheat");
    command("env").arg(program).args(["generate", "--man"]).arg(&manual).run()?;
    command("gzip -9n").args(files_under(&manual)?).run()?;
    for (shell, path) in COMPLETIONS {
        put(
            &prefix.join(path),
            command("env").arg(program).args(["generate", "--completions", shell]).text()?,
            0o644,
        )?;
    }
    for path in files_under(Path::new("docs"))?
        .into_iter()
        .chain(["README.md", "LICENSE-MIT", "LICENSE-APACHE"].map(PathBuf::from))
    {
        put(&docs.join(&path), fs::read(root().join(&path))?, 0o644)?;
    }
    for name in ["alerts.yml", "dashboard.json"] {
        put(
            &prefix.join("share/blkheat").join(name),
            packaging(&format!("monitoring/{name}"))?,
            0o644,
        )?;
    }
    put(&docs.join("THIRD-PARTY-LICENCES"), crate::licences::third_party()?, 0o644)?;
    put(&docs.join("copyright"), fs::read(root().join("LICENSE-MIT"))?, 0o644)?;
    put(
        &prefix.join("lib/systemd/system/blkheat.service"),
        packaging("blkheat.service")?,
        0o644,
    )?;
    put(&prefix.join("lib/sysusers.d/blkheat.conf"), packaging("sysusers.conf")?, 0o644)
}

/// Writes both into `out`, and returns the .deb.
pub fn package(program: &Path, out: &Path) -> Result<PathBuf> {
    let tree = out.join("tree");
    let architecture = command("dpkg --print-architecture").text()?.trim().to_owned();
    let _ = fs::remove_dir_all(&tree);
    fill_prefix(program, &tree.join("usr"))?;
    let name = format!("blkheat-{VERSION}-{architecture}");
    let mut tar = command("tar --create --gzip --owner=0 --group=0 --transform");
    tar.arg(format!("s/^usr/{name}/"))
        .arg("--file")
        .arg(out.join(format!("{name}.tar.gz")))
        .arg("--directory")
        .arg(&tree)
        .arg("usr")
        .run()?;

    put(&tree.join("etc/default/blkheat"), packaging("default")?, 0o644)?;
    put(&tree.join("DEBIAN/conffiles"), "/etc/default/blkheat\n", 0o644)?;
    put(
        &tree.join("DEBIAN/control"),
        packaging("control")?
            .replace("@VERSION@", VERSION)
            .replace("@ARCHITECTURE@", &architecture),
        0o644,
    )?;
    for script in ["postinst", "prerm"] {
        put(&tree.join("DEBIAN").join(script), packaging(script)?, 0o755)?;
    }
    let deb = out.join(format!("blkheat_{VERSION}_{architecture}.deb"));
    command("dpkg-deb --root-owner-group -Zgzip --build")
        .arg(&tree)
        .arg(&deb)
        .run()?;
    fs::remove_dir_all(tree)?;
    Ok(deb)
}

/// Links statically, so that the program runs on any distribution.
pub fn build_release() -> Result<()> {
    // With a target named, the flag does not reach build scripts and macros.
    let target = command("rustc --print host-tuple").text()?.trim().to_owned();
    command("cargo build --release --locked --target")
        .arg(&target)
        .env("RUSTFLAGS", "-C target-feature=+crt-static")
        .run()?;
    let program = root().join("target").join(target).join("release/blkheat");
    let headers = command("readelf --program-headers --dynamic").arg(&program).text()?;
    ensure!(
        !headers.contains("INTERP") && !headers.contains("NEEDED"),
        "{} is not static",
        program.display()
    );
    package(&program, &root().join("target/dist")).map(drop)
}

/// The package of the first release, built from its commit by its own rules, only without optimising.
pub fn first_package() -> Result<PathBuf> {
    let folder = cache("first-release")?;
    let deb = folder.join("target/dist/blkheat_0.1.0_amd64.deb");
    if !deb.exists() {
        let sources = folder.join("sources.tar");
        command("git archive --output").arg(&sources).arg(FIRST_RELEASE).run()?;
        command("tar --extract --file").arg(&sources).current_dir(&folder).run()?;
        let quickly =
            [("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"), ("CARGO_PROFILE_RELEASE_LTO", "off")];
        command("cargo xtask dist").envs(quickly).current_dir(&folder).run()?;
    }
    Ok(deb)
}
