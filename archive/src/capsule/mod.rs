//! A small archive in one file or stream: what `export --to archive` writes, what a running recorder answers, and
//! what the seconds of an incident are kept in. `docs/archive.md` gives the format.

pub(crate) mod frame;
mod limits;
mod packed;
mod read;
mod write;

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use blkheat_model::fix::Proposal;
use blkheat_model::told::Filed;
use blkheat_model::units::Time;
use serde::{Deserialize, Serialize};

pub use self::frame::Frame;
pub use self::packed::packed_parts;
pub use self::read::Capsule;
pub use self::write::CapsuleWriter;

/// The format's version follows, as a line of its own.
const FIRST_WORDS: &[u8] = b"\x89blkheat archive ";
pub(crate) const FIRST_LINE: &[u8] = b"\x89blkheat archive 1\n";

/// What is said of a host before its snapshots.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Heading {
    pub host: String,
    pub findings: Vec<Filed>,
    /// The times of which `findings` has all that was found.
    pub judged: Vec<Range<Time>>,
    /// The times that were asked for, and that nobody has judged.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmeasured: Vec<Range<Time>>,
    /// By the id of their finding. Only a running recorder's answer has any.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub proposals: BTreeMap<String, Proposal>,
}

pub fn is_capsule(path: &Path) -> bool {
    let mut first = [0; FIRST_WORDS.len()];
    // Reading from a pipe would take away what its real reader needs.
    path.is_file()
        && std::fs::File::open(path)
            .and_then(|mut file| file.read_exact(&mut first))
            .is_ok()
        && first == FIRST_WORDS
}
