//! Asks a running recorder.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use blkheat_archive::capsule::Capsule;
use blkheat_archive::memory::{Earlier, RecentSeconds};
use blkheat_model::series::{InMemory, Recollections, Selection, Series, select};
use blkheat_model::units::{Span, Time};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use super::{Greeting, places};

/// A recorder that says nothing for so long is stopped or stuck.
const PATIENCE: Duration = Duration::from_millis(700);
/// One that has judged nothing for so long knows nothing about now.
const STALE: Span = Span::SECOND.times(5);
/// Most findings need some seconds to show.
const TOO_YOUNG: Span = Span::SECOND.times(4);
const MOST_BYTES: u64 = 64 << 20;

/// A plain connect would wait for ever on a stopped recorder whose backlog is full.
pub(super) fn connect(path: &Path) -> std::io::Result<UnixStream> {
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    rustix::net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    let stream = UnixStream::from(socket);
    stream.set_nonblocking(false)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    Ok(stream)
}

fn greet(socket: &Path) -> std::io::Result<(Greeting, BufReader<std::io::Take<UnixStream>>)> {
    let mut reader = BufReader::new(connect(socket)?.take(MOST_BYTES));
    let mut line = String::new();
    reader.read_line(&mut line)?;
    Ok((serde_json::from_str(&line)?, reader))
}

pub struct RunningRecorder {
    socket: PathBuf,
    pub greeting: Greeting,
}

impl RunningRecorder {
    /// Of several, the one that watches most. A recorder that cannot be asked is mentioned.
    pub fn find() -> Option<Self> {
        Self::among(places::sockets())
    }

    /// The one that writes to this archive.
    pub fn of(archive: &Path) -> Option<Self> {
        Self::among(places::sockets_of(archive.canonicalize().ok()?.to_str()?))
    }

    fn among(sockets: Vec<PathBuf>) -> Option<Self> {
        let mut running = Vec::new();
        for socket in sockets {
            match greet(&socket) {
                Ok((greeting, _)) => running.push(Self { socket, greeting }),
                Err(error) => match error.kind() {
                    ErrorKind::ConnectionRefused | ErrorKind::NotFound => {}
                    ErrorKind::PermissionDenied => {
                        log::info!(
                            "a recorder is running, but only root and the group of its archive may ask it"
                        )
                    }
                    _ => log::warn!("the recorder at {} does not answer", socket.display()),
                },
            }
        }
        running
            .into_iter()
            .rev()
            .max_by_key(|found| (found.greeting.watches_all, found.greeting.devices.len()))
    }

    /// Whether it has looked for long enough, and still does.
    pub fn knows_about_now(&self) -> bool {
        let Greeting { began, reached, .. } = self.greeting;
        reached - began >= TOO_YOUNG && Time::now() - reached < STALE
    }

    /// Its recent findings, and so many of its last seconds.
    pub fn ask(&self, seconds: Span) -> Result<Recollections> {
        let ask = || {
            let (_, mut reader) = greet(&self.socket)?;
            writeln!(reader.get_mut().get_mut(), "{}", seconds.0 / Span::SECOND.0)?;
            let mut bytes = Vec::new();
            reader.read_to_end(&mut bytes)?;
            let capsule = Capsule::parse("the recorder's answer", bytes)?;
            ensure!(capsule.is_whole(), "its answer was cut short");
            Ok(capsule.recollections())
        };
        ask().with_context(|| format!("cannot ask the recorder of {}", self.greeting.archive))
    }

    /// So many of its last seconds, with all its recent findings.
    pub fn series(&self, seconds: Span, selection: Selection) -> Result<Vec<Series>> {
        let recollections = self.ask(seconds)?;
        let wanted = self.greeting.reached - seconds..Time::MAX;
        let snapshots = recollections.values().flat_map(|host| host.seconds_in(wanted.clone()));
        let mut all = select(InMemory::parts_of(snapshots), selection)?;
        Series::recollect(&mut all, recollections);
        Ok(all)
    }

    /// All that it has in memory, for a screen to start with.
    pub fn past(&self) -> Result<Earlier> {
        let recollection = self.ask(RecentSeconds::KEPT)?.into_values().next().unwrap_or_default();
        Ok(Earlier {
            seconds: Box::new(recollection.seconds_in(Time::MIN..Time::MAX)),
            findings: recollection.findings,
            baselines: None,
        })
    }
}
