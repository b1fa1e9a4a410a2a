//! An error's cure goes after its cause, where `context` would put it before.

pub trait Cure<T> {
    fn cure(self, cure: &str) -> anyhow::Result<T>;
}

impl<T> Cure<T> for anyhow::Result<T> {
    fn cure(self, cure: &str) -> anyhow::Result<T> {
        self.map_err(|error| anyhow::anyhow!("{error:#}; {cure}"))
    }
}
