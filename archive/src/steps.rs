//! Marks the instants at which a crash would leave something new on the disk.
//!
//! The tests copy the archive at each of them. In the program the marks are empty.

#[cfg(test)]
thread_local! {
    pub(crate) static WITNESS: std::cell::RefCell<Option<Box<dyn FnMut()>>> = Default::default();
}

pub(crate) fn step_done() {
    #[cfg(test)]
    if let Some(mut witness) = WITNESS.take() {
        witness();
        WITNESS.set(Some(witness));
    }
}
