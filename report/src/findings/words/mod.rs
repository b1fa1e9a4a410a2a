//! What each kind of finding says, and what it advises.

mod faults;
mod limits;
mod loads;
mod programs;
mod purposes;
mod slowness;

use std::any::Any;

use blkheat_diagnosis::{Evidence, Finding, kinds};

/// Each kind's evidence has these.
pub(super) trait Words {
    fn text(&self, finding: &Finding) -> String;
    /// How to prevent it. It is stored and may be read weeks later, so no command in it may change anything.
    fn remedy(&self, finding: &Finding) -> String;
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Paths {
    Shown,
    Hidden,
}

pub(super) fn words_of(finding: &Finding, paths: Paths) -> Box<dyn Words> {
    let evidence: &dyn Any = &*finding.evidence;
    macro_rules! try_each {
        ($($module:ident::$evidence:ident,)*) => {$(
            if let Some(words) = evidence.downcast_ref::<kinds::$module::$evidence>() {
                let mut words = words.clone();
                if paths == Paths::Hidden {
                    words.hide_paths();
                }
                return Box::new(words);
            }
        )*};
    }
    blkheat_diagnosis::with_each_kind!(try_each);
    unreachable!("{} is made with evidence that the list of kinds lacks", finding.kind.name())
}
