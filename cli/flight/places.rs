//! Where recorders put their sockets.

use std::path::PathBuf;

use blkheat_model::text::stable_hash;

const ENDING: &str = "socket";
/// The service has a folder of its own, since systemd gives it to the service's user.
const OF_THE_SERVICE: &str = "/run/blkheat-service";
const OF_ROOT: &str = "/run/blkheat";

fn from_the_environment(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|folder| !folder.is_empty()).map(PathBuf::from)
}

fn chosen() -> Option<PathBuf> {
    from_the_environment("BLKHEAT_RUN_DIR")
}

fn of_this_user() -> Option<PathBuf> {
    if rustix::process::geteuid().is_root() {
        Some(OF_ROOT.into())
    } else {
        Some(from_the_environment("XDG_RUNTIME_DIR")?.join("blkheat"))
    }
}

/// One archive has one recorder, so a new run takes the place of one that was killed.
pub fn own_socket(archive: &str) -> Option<PathBuf> {
    let folder = chosen().or_else(of_this_user)?;
    Some(folder.join(stable_hash(archive)).with_extension(ENDING))
}

/// Those at which the recorder of one archive may answer.
pub fn sockets_of(archive: &str) -> Vec<PathBuf> {
    let mut sockets = sockets();
    sockets.retain(|socket| socket.file_stem() == Some(stable_hash(archive).as_ref()));
    sockets
}

/// Those of all recorders, and of any that were killed. The service's comes first.
pub fn sockets() -> Vec<PathBuf> {
    let mut folders = match chosen() {
        Some(folder) => vec![folder],
        None => [Some(OF_THE_SERVICE.into()), Some(OF_ROOT.into()), of_this_user()]
            .into_iter()
            .flatten()
            .collect(),
    };
    folders.dedup();
    let entries = folders.iter().flat_map(std::fs::read_dir).flatten().flatten();
    entries
        .map(|entry| entry.path())
        .filter(|path| path.extension() == Some(ENDING.as_ref()))
        .collect()
}
