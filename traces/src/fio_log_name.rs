//! Recognises the logs of fio by their names.

/// What a log's name tells: `PREFIX_clat.1.log` is the log of completion latencies of job 1.
pub(crate) struct FioLog {
    pub job: String,
    /// If not, its values are rates, or the times to submit.
    pub has_latencies: bool,
}

impl FioLog {
    pub fn named(path: &str) -> Option<Self> {
        let (prefix, rest) = path.rsplit_once(".log")?.0.rsplit_once('_')?;
        let (kind, number) = rest.split_once('.').unwrap_or((rest, ""));
        let is_fios = ["clat", "lat", "slat", "bw", "iops"].contains(&kind)
            && number.bytes().all(|digit| digit.is_ascii_digit());
        is_fios.then(|| Self {
            job: format!("{prefix}.{number}"),
            has_latencies: ["clat", "lat"].contains(&kind),
        })
    }
}
