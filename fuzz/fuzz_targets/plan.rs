#![no_main]

use blkheat_control::plan::Plan;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(Plan { lvm: Some(lvm), .. }) = Plan::parse(bytes) {
        let steps = lvm.remaining(&lvm.volume, false).unwrap_or_default();
        assert!(steps.iter().all(|step| {
            blkheat_control::lvm::pvmove_line(step, &lvm.volume).starts_with("pvmove ")
        }));
    }
});
