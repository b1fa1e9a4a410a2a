//! What a cache of each size would have done.

use blkheat_analysis::cache::Cache;
use blkheat_model::text::{counted, or_dash, percent};

use crate::sheet::{Sheet, bar, cells, numbers, words};

/// A size is enough if it gets this share of the hits that the largest gets.
const ENOUGH: f64 = 0.95;
/// New blocks from this share on could add noticeably to a hit ratio.
const STILL_GROWING: f64 = 0.05;

pub fn describe(sheet: &mut Sheet, cache: &Cache) {
    if cache.touches == 0 {
        return sheet.say("Nothing was read or written.");
    }
    if cache.window_too_short {
        sheet.say(format!( "{} is too short to tell what a cache would save. Requests touched {}, and in the last quarter of that time {} of the blocks were still new. \
Record for longer, until the load has had time to read its data again.",
cache.observed_seconds.rounded(),
cache.working_set_bytes,
or_dash(cache.late_new_share, percent) ));
        return super::coverage::describe(sheet, &cache.partial, "");
    }
    sheet.say(format!(
        "In {}, requests touched {} in blocks of {}. That is the working set.",
        cache.observed_seconds.rounded(),
        cache.working_set_bytes,
        cache.block_bytes
    ));
    super::coverage::describe(sheet, &cache.partial, "");
    let best = cache.curve.iter().map(|point| point.hit_share).fold(0.0, f64::max);
    let enough = cache
        .curve
        .iter()
        .filter(|point| point.hit_share >= ENOUGH * best)
        .min_by_key(|point| point.cache_bytes);
    if let Some(point) = enough.filter(|_| cache.curve.len() > 1) {
        sheet.say(format!(
            "A cache of {} would have had hits on {} of the touches, and none of these sizes on more than {}.",
            point.cache_bytes,
            percent(point.hit_share),
            percent(best)
        ));
    }
    if let Some(share @ STILL_GROWING..) = cache.late_new_share {
        sheet.say(format!("Towards the end, {} of the blocks were still new. So a longer recording may show a larger working set and higher hit ratios.", percent(share)));
    }
    let rows = cache.curve.iter().map(|point| {
        let read_hits = or_dash((cache.read_touches > 0).then_some(point.read_hit_share), percent);
        cells![
            point.cache_bytes,
            point.written_back_bytes,
            read_hits,
            percent(point.hit_share),
            bar(point.hit_share)
        ]
    });
    sheet.table(
        &[
            numbers("cache"),
            numbers("written back"),
            numbers("read hits"),
            numbers("hits"),
            words(""),
        ],
        rows,
    );
    if cache.missed_requests > 0 {
        sheet.say(format!(
            "{} came too fast to be followed, and are left out.",
            counted(cache.missed_requests, "request")
        ));
    }
    if cache.restarts > 0 {
        sheet.say(format!(
            "The recording began again {}. The cache is emptied each time, and blocks count again in the working set.",
            counted(cache.restarts, "time")
        ));
    }
}
