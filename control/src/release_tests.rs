//! The plan and the journals that the first release, commit db6f387, wrote in a guest.

use std::path::PathBuf;

use blkheat_model::units::Bytes;

use crate::move_journal::MoveJournal;
use crate::plan::Plan;

pub(crate) fn fixture(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("../tests/fixtures/db6f387")
        .join(name)
}

#[test]
fn its_plan_opens_and_its_journal_leads_to_the_plans_end() {
    let plan = Plan::parse(&std::fs::read(fixture("plan.json")).unwrap()).unwrap();
    assert_eq!(
        plan.commands(),
        ["pvmove --alloc anywhere --name vg/lv /dev/nullbslow:16-19 /dev/nullbfast:0-3"]
    );
    let lvm = plan.lvm.unwrap();
    let journal = MoveJournal::read(fixture("moves.jsonl")).unwrap();
    assert!(journal.unfinished().is_none());
    assert_eq!(journal.copies().map(|(_, bytes)| bytes).sum::<Bytes>(), Bytes::MIB.times(16));

    let mut volume = lvm.volume.clone();
    assert_eq!(lvm.remaining(&volume, false).unwrap().len(), 1);
    for entry in journal.standing() {
        volume.relocate(entry.step_in(&volume).unwrap().to);
    }
    assert_eq!(lvm.remaining(&volume, false).unwrap(), []);
}
