#![no_main]

use blkheat_collector::plan::Plan;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(Plan { lvm: Some(lvm), .. }) = Plan::parse(bytes) {
        let steps = lvm.remaining(&lvm.volume, false).unwrap_or_default();
        assert!(steps.iter().all(|step| step.pvmove_line(&lvm.volume).starts_with("pvmove ")));
    }
});
