//! Bytes that one thread writes while another reads them, so that nothing is unpacked or converted as a whole.

use std::io::{self, BufWriter, Cursor, Read, Write};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::Result;

use super::stream::Source;

const PIECE_BYTES: usize = 256 << 10;
const WAITING_PIECES: usize = 8;

enum Message {
    Bytes(Vec<u8>),
    End,
    Failure(String),
}

struct Pieces(SyncSender<Message>);

impl Write for Pieces {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .send(Message::Bytes(bytes.to_vec()))
            .map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) struct Inlet(SyncSender<Message>);

impl Inlet {
    /// The reader gets all that `produce` writes, and then its error if it has one.
    pub fn fill(self, produce: impl FnOnce(&mut dyn Write) -> Result<()>) {
        let mut writer = BufWriter::with_capacity(PIECE_BYTES, Pieces(self.0.clone()));
        let outcome = produce(&mut writer);
        drop(writer);
        // A reader that has gone needs no news.
        let _ = self.0.send(
            outcome.map_or_else(|error| Message::Failure(format!("{error:#}")), |()| Message::End),
        );
    }
}

struct Outlet {
    messages: Option<Receiver<Message>>,
    piece: Cursor<Vec<u8>>,
}

impl Read for Outlet {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.piece.read(buffer)?;
            let Some(messages) = self.messages.as_ref().filter(|_| read == 0 && !buffer.is_empty())
            else {
                return Ok(read);
            };
            match messages.recv() {
                Ok(Message::Bytes(bytes)) => self.piece = Cursor::new(bytes),
                Ok(Message::End) => self.messages = None,
                Ok(Message::Failure(cause)) => return Err(io::Error::other(cause)),
                Err(_) => return Err(io::Error::other("it is damaged")),
            }
        }
    }
}

pub(crate) fn pipe() -> (Inlet, Source) {
    let (sender, messages) = sync_channel(WAITING_PIECES);
    (
        Inlet(sender),
        Box::new(Outlet { messages: Some(messages), piece: Cursor::default() }),
    )
}

/// What `produce` writes, from a thread of its own.
pub(crate) fn produced(
    produce: impl FnOnce(&mut dyn Write) -> Result<()> + Send + 'static,
) -> Source {
    let (inlet, outlet) = pipe();
    std::thread::spawn(move || inlet.fill(produce));
    outlet
}
