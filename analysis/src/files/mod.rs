//! Which files a device works for: over all of it, and in the places that other analyses find.

mod labels;
mod places;
mod ranking;

pub use self::labels::{in_brackets, label_of, names_in_brief, what_it_holds};
pub use self::places::{BusyFile, FileFinder, Place, busiest_files, name_places};
pub use self::ranking::{FileRanking, Grouping, Order, RankedFile, Ranking};
