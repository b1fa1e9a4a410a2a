//! The recorder's socket. It sends its greeting, reads a number of seconds, and sends those and its findings as a
//! capsule. Nothing that a client sends changes anything.

use std::collections::VecDeque;
use std::fs::{DirBuilder, Permissions};
use std::io::{BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use blkheat_archive::capsule::{CapsuleWriter, Heading};
use blkheat_archive::memory::RecentSeconds;
use blkheat_model::told::Filed;
use blkheat_model::units::Span;

use super::{SharedKnown, places};

/// One more client takes the place of the oldest, so those that hang cannot keep others out.
const MOST_CLIENTS: usize = 8;
const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_QUESTION: u64 = 32;
const GROUP_MAY_READ: u32 = 0o040;

/// Removes the socket when it is dropped.
pub(super) struct Server(PathBuf);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

impl Server {
    pub fn start(archive: &Path, known: SharedKnown) -> Result<Self> {
        let path = places::own_socket(&known.lock().greeting.archive)
            .context("there is no folder for its socket; name one in BLKHEAT_RUN_DIR")?;
        let listener =
            bind(&path, archive).with_context(|| format!("cannot listen at {}", path.display()))?;
        std::thread::spawn(move || accept(&listener, &known));
        Ok(Self(path))
    }
}

/// The socket is made in a private folder, and appears only once it is closed to all who may not read the archive.
fn bind(path: &Path, archive: &Path) -> Result<UnixListener> {
    let folder = path.parent().unwrap_or(path);
    if !folder.is_dir() {
        DirBuilder::new().mode(0o755).recursive(true).create(folder)?;
        std::fs::set_permissions(folder, Permissions::from_mode(0o755))?;
    }
    for other in places::sockets().iter().filter(|other| other.parent() == Some(folder)) {
        if super::client::connect(other)
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        {
            let _ = std::fs::remove_file(other);
        }
    }
    let private = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o700))
        .tempdir_in(folder)?;
    let staged = private.path().join("new");
    let listener = UnixListener::bind(&staged)?;
    let archive = archive.metadata()?;
    let is_for_the_group = archive.mode() & GROUP_MAY_READ != 0
        && (staged.metadata()?.gid() == archive.gid()
            || std::os::unix::fs::chown(&staged, None, Some(archive.gid())).is_ok());
    std::fs::set_permissions(
        &staged,
        Permissions::from_mode(if is_for_the_group { 0o660 } else { 0o600 }),
    )?;
    std::fs::rename(staged, path)?;
    Ok(listener)
}

fn accept(listener: &UnixListener, known: &SharedKnown) {
    let mut clients = VecDeque::<Weak<UnixStream>>::new();
    for client in listener.incoming() {
        let Ok(client) = client.map(Arc::new) else {
            // There may be no file descriptor left just now.
            std::thread::sleep(Duration::from_millis(100));
            continue;
        };
        clients.retain(|client| client.strong_count() > 0);
        if clients.len() >= MOST_CLIENTS
            && let Some(oldest) = clients.pop_front().and_then(|oldest| oldest.upgrade())
        {
            let _ = oldest.shutdown(Shutdown::Both);
        }
        clients.push_back(Arc::downgrade(&client));
        let known = known.clone();
        let answering = std::thread::Builder::new().spawn(move || {
            if let Err(error) = answer(&client, &known) {
                log::debug!("a client got no whole answer: {error:#}");
            }
        });
        drop(answering);
    }
}

/// The lock is never held while a client is waited for.
fn answer(client: &UnixStream, known: &SharedKnown) -> Result<()> {
    client.set_read_timeout(Some(PATIENCE))?;
    client.set_write_timeout(Some(PATIENCE))?;
    let mut out = BufWriter::new(client);
    let greeting = serde_json::to_string(&known.lock().greeting)?;
    writeln!(out, "{greeting}")?;
    out.flush()?;
    let mut question = String::new();
    if BufReader::new(client.take(LONGEST_QUESTION)).read_line(&mut question)? == 0 {
        return Ok(());
    }
    let wanted = Span::SECOND
        .times(question.trim().parse()?)
        .clamp(Span::ZERO, RecentSeconds::KEPT);

    let (heading, frames) = {
        let known = known.lock();
        let reached = known.greeting.reached;
        let findings = known
            .findings
            .iter()
            .filter(|finding| finding.span().end > reached - RecentSeconds::KEPT);
        let heading = Heading {
            host: known.host.clone(),
            findings: findings.clone().cloned().map(Filed::from).collect(),
            proposals: findings
                .map(|finding| (finding.id.clone(), finding.filing.proposal.clone()))
                .collect(),
            judged: known.judged.clone(),
            unmeasured: Vec::new(),
        };
        (heading, known.recent.frames_since(reached - wanted))
    };
    let mut capsule = CapsuleWriter::new(&mut out)?;
    capsule.heading(&heading)?;
    capsule.frames(&frames)?;
    capsule.finish()?;
    Ok(out.flush()?)
}
