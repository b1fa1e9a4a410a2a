//! Recognises a vSCSI trace by its first records, which must be done before anything is unpacked.

#[derive(Clone, Copy)]
pub(crate) struct Version {
    number: u8,
    pub record_bytes: usize,
    /// The opcode takes 16 bits, and the version's number is the high byte of the next 16.
    pub opcode_at: usize,
    pub size_at: usize,
}

const VERSIONS: [Version; 2] = [
    Version {
        number: 1,
        record_bytes: 32,
        opcode_at: 12,
        size_at: 4,
    },
    Version {
        number: 2,
        record_bytes: 40,
        opcode_at: 0,
        size_at: 8,
    },
];

impl Version {
    pub fn of(sample: &[u8]) -> Option<Self> {
        VERSIONS.into_iter().find(|version| {
            let mut records = sample.chunks_exact(version.record_bytes).take(8).peekable();
            records.peek().is_some() && records.all(|record| version.is_its(record))
        })
    }

    pub fn is_its(self, record: &[u8]) -> bool {
        record[self.opcode_at + 1] == 0 && record[self.opcode_at + 3] == self.number
    }
}

pub(crate) fn is_vscsi(sample: &[u8]) -> bool {
    Version::of(sample).is_some()
}
