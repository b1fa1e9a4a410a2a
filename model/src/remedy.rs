//! Errors that say what to do next.
//!
//! A remedy is attached as one more layer of context, so every cause below it can still be inspected.
//! Only [`explain`] treats it differently: it prints the remedy after the causes, where people look for it.

use std::fmt;

#[derive(Debug)]
struct Remedy(String);

impl fmt::Display for Remedy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

pub trait WithRemedy<T> {
    /// Adds what the user can do about a failure.
    fn with_remedy(self, remedy: &str) -> anyhow::Result<T>;
}

impl<T> WithRemedy<T> for anyhow::Result<T> {
    fn with_remedy(self, remedy: &str) -> anyhow::Result<T> {
        self.map_err(|error| error.context(Remedy(remedy.to_owned())))
    }
}

/// The causes of an error from the outermost to the innermost, and then its remedy.
pub fn explain(error: &anyhow::Error) -> String {
    let mut causes: Vec<String> = error.chain().map(ToString::to_string).collect();
    let Some(Remedy(remedy)) = error.downcast_ref() else {
        return causes.join(": ");
    };
    causes.retain(|cause| cause != remedy);
    format!("{}; {remedy}", causes.join(": "))
}

/// Whether the reader of the output has gone, as `head` does. That ends the program quietly.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut failures = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    failures.any(|failure| failure.kind() == std::io::ErrorKind::BrokenPipe)
}

/// A mistake in the command line that only shows once it is acted on. It exits with 2, as the others do.
#[derive(Debug)]
pub struct Usage(pub String);

impl fmt::Display for Usage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

#[cfg(test)]
mod tests {
    use std::io::{Error, ErrorKind};

    use anyhow::Context;

    use super::*;

    #[test]
    fn a_remedy_comes_last_and_hides_no_cause() {
        let failed =
            Err::<(), _>(Error::new(ErrorKind::StorageFull, "full")).context("cannot write");
        let error = failed.with_remedy("free some").context("sda").unwrap_err();
        assert_eq!(explain(&error), "sda: cannot write: full; free some");
        assert_eq!(error.downcast_ref::<Error>().unwrap().kind(), ErrorKind::StorageFull);
    }
}
