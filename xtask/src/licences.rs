//! Gathers the licences of all that the program links, for its packages.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::shell::{Run, command};

/// The libraries of the system that a static program takes in, and where Debian keeps their licences.
const SYSTEM_FILES: [(&str, &str); 4] = [
    ("The GNU C Library", "/usr/share/doc/libc6/copyright"),
    ("GCC's runtime library", "/usr/share/doc/libgcc-s1/copyright"),
    (
        "The GNU Lesser General Public License, which the C library is under",
        "/usr/share/common-licenses/LGPL-2.1",
    ),
    (
        "The GNU General Public License, which GCC's exception refers to",
        "/usr/share/common-licenses/GPL-3",
    ),
];
const HEADING: &str = "blkheat contains the works below. Their licences follow, each once.

Rust's standard library is by The Rust Project Contributors, under MIT or Apache-2.0.
The C library is linked statically. To link another, build blkheat from its source.
Where a crate ships no text of its licence, its authors are given.
";
const NAMES_OF_LICENCES: [&str; 5] = ["licen", "copying", "copyright", "notice", "unlicense"];

/// It looks one folder down too, where crates keep the C libraries that they bundle.
fn licence_files(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if path.is_dir() && depth == 0 {
            files.extend(licence_files(&path, 1)?);
        } else if path.is_file()
            && !name.ends_with(".rs")
            && NAMES_OF_LICENCES.iter().any(|start| name.starts_with(start))
        {
            files.push(path);
        }
    }
    files.sort();
    Ok(files)
}

/// Other people's crates that the program needs when it runs.
fn linked_crates() -> Result<Vec<Value>> {
    let tree =
        command("cargo tree --locked --package blkheat --edges normal,no-proc-macro --prefix none")
            .text()?;
    let listing =
        command("cargo metadata --locked --format-version 1 --filter-platform host-tuple")
            .text()?;
    let mut metadata: Value = serde_json::from_str(&listing)?;
    let mut crates: Vec<Value> = serde_json::from_value(metadata["packages"].take())?;
    crates.retain(|package| {
        let version = format!("v{}", text(package, "version"));
        let words = [text(package, "name"), &version];
        !package["source"].is_null() && tree.lines().any(|line| line.split(' ').take(2).eq(words))
    });
    Ok(crates)
}

fn text<'a>(package: &'a Value, key: &str) -> &'a str {
    package[key].as_str().unwrap_or_default()
}

pub fn third_party() -> Result<String> {
    let mut notice = HEADING.to_owned();
    let mut users_by_text = BTreeMap::<String, Vec<String>>::new();
    for package in linked_crates()? {
        let name = format!("{} {}", text(&package, "name"), text(&package, "version"));
        notice += &format!("\n{name}: {}", text(&package, "license"));
        let folder = Path::new(text(&package, "manifest_path"))
            .parent()
            .context("a crate has no folder")?;
        let files = licence_files(folder, 0)?;
        if files.is_empty() {
            notice += &format!(", by {}", package["authors"]);
        }
        for file in files {
            let licence = String::from_utf8_lossy(&fs::read(file)?).trim().to_owned();
            users_by_text.entry(licence).or_default().push(name.clone());
        }
    }
    for (name, path) in SYSTEM_FILES {
        let licence = fs::read_to_string(path)
            .with_context(|| format!("cannot read {path}; build packages on Debian"))?;
        users_by_text.entry(licence).or_default().push(name.into());
    }
    for (licence, users) in users_by_text {
        notice += &format!("\n\n==== {}\n\n{licence}", users.join(", "));
    }
    Ok(notice + "\n")
}
