#![no_main]

mod trace;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| trace::read(bytes, Some("vscsi")));
