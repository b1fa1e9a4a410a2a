//! Says what a file is, where it is something well known and no block trace.

const BINARIES: [(&[u8], &str); 7] = [
    (b"7z\xbc\xaf", "it is a 7-Zip file; use `7z x -so FILE | blkheat COMMAND -`"),
    (b"Rar!", "it is a RAR file; use `unrar p -inul FILE | blkheat COMMAND -`"),
    (
        b"\x04\x22\x4d\x18",
        "it is compressed with LZ4; use `lz4cat FILE | blkheat COMMAND -`",
    ),
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet or another document; save it as CSV"),
    (b"ARROW1", "it is an Arrow file; save it as Parquet"),
    (b"SQLite format", "it is a database; export its requests as CSV"),
    (
        b"version https://git-lfs",
        "it only points to a file in Git LFS; fetch that with `git lfs pull`",
    ),
];

/// What requests to files, objects and keys are called, in the traces of web servers, caches, NFS and strace.
const VERBS: &str = "get gets put post head delete set add incr lookup getattr open openat close fstat pread64 pwrite64";
/// The names of columns that say which file or object a request is for.
const OBJECT_COLUMNS: &str = "obj objid object objectid objectname key keyid file fileid filename filepath path url inode blobname anonblobname";

const NO_OFFSETS: &str = "it is a trace of files or objects, and has no disk offsets; blkheat needs a trace of a block device";

fn words(line: &str) -> impl Iterator<Item = String> {
    line.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .map(|word| word.replace('_', "").to_lowercase())
}

fn has_any(line: &str, known: &str) -> bool {
    words(line).any(|word| known.split(' ').any(|known| known == word))
}

pub(super) fn of_binary(sample: &[u8]) -> Option<&'static str> {
    BINARIES
        .iter()
        .find(|(mark, _)| sample.starts_with(mark))
        .map(|(_, cause)| *cause)
}

/// For text that no format fits. `lines` are its first ones, with any titles.
pub(super) fn of_text(lines: &[&str]) -> Option<&'static str> {
    let mentions = |phrase: &str| lines.iter().any(|line| line.contains(phrase));
    let is_common = |holds: &dyn Fn(&str) -> bool| {
        3 * lines.iter().filter(|line| holds(line)).count() > lines.len()
    };
    let names_objects = lines.first().is_some_and(|header| {
        has_any(header, OBJECT_COLUMNS) && has_any(header, "time timestamp ts size objsize")
    });
    if lines.iter().take(3).any(|line| line.contains('\0')) {
        Some(
            "it is binary data in no format that blkheat reads, or UTF-16 without a byte-order mark; docs/traces.md lists the formats",
        )
    } else if lines
        .iter()
        .any(|line| line.starts_with("Device") && has_any(line, "tps await rawait"))
    {
        Some(
            "it is the output of iostat, which has totals and no single requests; record with `blkheat record` or blktrace",
        )
    } else if mentions("block_rq_issue") || mentions("block_rq_complete") {
        Some(
            "it has block requests, but in a layout that blkheat does not read; docs/traces.md lists those",
        )
    } else if names_objects || is_common(&|line| has_any(line, VERBS)) {
        Some(NO_OFFSETS)
    } else {
        None
    }
}
