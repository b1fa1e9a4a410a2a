//! Finds the traces that the user's paths mean.

mod members;
pub mod piped;
mod stream;

use std::collections::BTreeMap;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result, bail, ensure};

use super::Progress;
use crate::fio_log_name::FioLog;

pub(crate) use self::members::{Container, Spools};
pub(crate) use self::stream::{OnDisk, Stream};

/// One trace: a file, or blktrace's files for each CPU.
#[derive(Debug, Default)]
pub(super) struct Input {
    pub name: String,
    pub files: Vec<PathBuf>,
    /// The device in the names of blktrace's files.
    pub stem: Option<String>,
    /// Whether it was found in a folder or a container, where other files may lie beside traces.
    pub in_folder: bool,
}

impl Input {
    /// blktrace's files for one device, by their CPU. It warns of any that is missing.
    fn of_cpus(stem: &Path, files: &BTreeMap<usize, PathBuf>) -> Self {
        let name = format!("{}.blktrace.*", stem.display());
        let last = files.keys().last().map_or(0, |&cpu| cpu.min(8192));
        let missing: Vec<_> = (0..last)
            .filter(|cpu| !files.contains_key(cpu))
            .take(16)
            .map(|cpu| cpu.to_string())
            .collect();
        if !missing.is_empty() {
            log::warn!(
                "{name} lacks the file of CPU {}; what completed there is not counted",
                missing.join(", ")
            );
        }
        let stem = stem.file_name().map(|stem| stem.to_string_lossy().into_owned());
        Self {
            name,
            files: files.values().cloned().collect(),
            stem,
            in_folder: false,
        }
    }

    /// A file inside this container.
    pub fn member(&self, path: &Path) -> Self {
        Self {
            name: format!("{}/{}", self.name, path.display()),
            files: vec![path.to_owned()],
            stem: None,
            in_folder: true,
        }
    }
}

/// Splits `sdb.blktrace.3` and `sdb.blktrace.3.gz` into the device and the CPU.
fn per_cpu(path: &Path) -> Option<(&str, usize)> {
    let (stem, rest) = path.file_name()?.to_str()?.rsplit_once(".blktrace.")?;
    Some((stem, rest.split('.').next()?.parse().ok()?))
}

/// What a folder holds, in order. A folder that cannot be read holds nothing.
fn children(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn cpu_files(folder: &Path, stem: &str) -> Vec<PathBuf> {
    let folder = if folder.as_os_str().is_empty() {
        Path::new(".")
    } else {
        folder
    };
    children(folder)
        .into_iter()
        .filter(|path| per_cpu(path).is_some_and(|(other, _)| other == stem))
        .collect()
}

fn files_in(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    std::fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    for path in children(folder)
        .into_iter()
        .filter(|path| !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."))
    {
        if path.is_file() {
            files.push(path);
        } else if path.is_dir() && !path.is_symlink() && depth < 8 {
            files_in(&path, depth + 1, files)?;
        }
    }
    Ok(())
}

/// The files that one path stands for: itself, a folder's files, or all of blktrace's files for
/// each CPU.
fn expand(path: &Path) -> Result<Vec<PathBuf>> {
    let folder = path.parent().unwrap_or(path);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_a_device = || {
        format!(
            "{0} is a device, not an archive or a trace; watch it with `blkheat {0}`, \
             or record it first with `blkheat record {0} --out DIR`",
            path.display()
        )
    };
    let mut files = Vec::new();
    match path.metadata() {
        _ if path == Path::new("-") => files.push(path.to_owned()),
        Ok(found) if found.is_dir() => {
            files_in(path, 0, &mut files)?;
            ensure!(
                !files.is_empty(),
                "{} is an empty folder: nothing is recorded there",
                path.display()
            );
        }
        Ok(found) if found.file_type().is_block_device() => bail!(is_a_device()),
        Ok(_) => {
            files = per_cpu(path)
                .map_or_else(|| vec![path.to_owned()], |(stem, _)| cpu_files(folder, stem))
        }
        Err(error) => {
            files = cpu_files(folder, name.trim_end_matches('.').trim_end_matches(".blktrace"));
            let is_kernel_name = Path::new("/sys/class/block").join(&*name).join("dev").exists();
            ensure!(!files.is_empty() || !is_kernel_name, is_a_device());
            ensure!(!files.is_empty(), "cannot open {}: {error}", path.display());
        }
    }
    Ok(files)
}

/// Turns the user's paths into traces, and tells `progress` how many bytes they have.
pub(super) fn gather(paths: &[PathBuf], progress: &Progress) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    let mut sets = BTreeMap::<PathBuf, BTreeMap<usize, PathBuf>>::new();
    for path in paths {
        for file in expand(path)? {
            if let Some((stem, cpu)) = per_cpu(&file) {
                sets.entry(file.with_file_name(stem)).or_default().insert(cpu, file.clone());
                continue;
            }
            let name = if file == Path::new("-") {
                "standard input".to_owned()
            } else {
                file.display().to_string()
            };
            inputs.push(Input {
                name,
                files: vec![file],
                stem: None,
                in_folder: path.is_dir(),
            });
        }
    }
    // Of a job's logs, the one of completion latencies is read, whatever the order of their names.
    inputs.sort_by_key(|input| FioLog::named(&input.name).is_some_and(|log| !log.has_latencies));
    inputs.extend(sets.into_iter().map(|(stem, files)| Input::of_cpus(&stem, &files)));
    let sizes = inputs
        .iter()
        .flat_map(|input| &input.files)
        .filter_map(|file| file.metadata().ok());
    progress.total.store(sizes.map(|file| file.len()).sum(), Relaxed);
    Ok(inputs)
}
