#![no_main]

use blkheat_model::epoch::codec::{Decoder, Encoder};

// A checksum keeps a fuzzer out of a journal's records, so they are decoded directly.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(epoch) = Decoder(bytes).epoch(Default::default()) {
        let mut again = Vec::new();
        Encoder(&mut again).epoch(&epoch);
        let decoded = Decoder(&again).epoch(Default::default()).unwrap();
        assert_eq!((decoded.start, decoded.cells.len()), (epoch.start, epoch.cells.len()));
    }
});
