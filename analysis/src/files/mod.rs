//! Which files a device works for: over all of it, and in the places that other analyses find.

mod places;
mod ranking;

pub use self::places::{BusyFile, FileFinder, Place, busiest_files, name_places};
pub use self::ranking::{FileRanking, Grouping, Order, RankedFile, Ranking};
