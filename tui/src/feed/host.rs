//! What the host can tell about a device on it: what lies where, and what the guard has done.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use blkheat_collector::host::locate::{Locator, Search};
use blkheat_collector::host::{Block, CgroupTree};
use blkheat_collector::stop::Stop;
use blkheat_model::text::counted;
use blkheat_model::units::Bytes;

use super::{Settings, Shared};

const LAYOUT_AGE: Duration = Duration::from_secs(30);

/// Keeps these facts fresh for the device on screen.
pub fn follow_host(shared: &Shared, settings: &Settings, stop: &Stop) {
    let mut located: Option<(usize, Instant)> = None;
    while !stop.requested() {
        let (position, device) = {
            let model = shared.model();
            (
                model.focus.device,
                model.devices.get(model.focus.device).map(|watched| watched.device.clone()),
            )
        };
        if let Some(block) = device.and_then(|device| Block::of(&device)) {
            if located.is_none_or(|(known, when)| known != position || when.elapsed() > LAYOUT_AGE)
            {
                let locator = Locator::of(&block);
                let caveat = CgroupTree::caveat_for(&block);
                shared.change(|model| {
                    model.devices[position].locator = Some(locator.into());
                    model.tenant_caveat = caveat;
                });
                located = Some((position, Instant::now()));
            }
            let actions = (settings.guard_actions)(&block, 8);
            shared.model().devices[position].guard_actions = actions;
        }
        std::thread::sleep(Duration::from_secs(1));
    }
}

/// Starts a search for the largest files in `range`. Its result appears in the model.
pub fn find_files(shared: &Shared, locator: Arc<Locator>, range: Range<Bytes>) -> Arc<Search> {
    let search = Arc::<Search>::default();
    let shared = shared.clone();
    let handle = search.clone();
    std::thread::spawn(move || {
        let mut lines: Vec<String> = match locator
            .largest_files(&[range], 12, &search)
            .map(|mut found| found.remove(0))
        {
            Ok(files) if files.is_empty() => {
                vec!["No file has data here: it is free space, metadata or the journal.".to_owned()]
            }
            Ok(files) => {
                files.iter().map(|file| format!("{:>9}  {}", file.bytes, file.path)).collect()
            }
            Err(error) => vec![format!("{error:#}")],
        };
        let unreadable = search.unreadable.load(Relaxed);
        lines.extend((unreadable > 0).then(|| {
            format!("{} could not be read; run as root to see all.", counted(unreadable, "path"))
        }));
        if !search.cancelled.load(Relaxed) {
            shared.change(|model| model.found = Some(lines));
        }
    });
    handle
}
