#![no_main]

use blkheat_archive::capsule::Capsule;
use blkheat_model::epoch::codec::Decoder;

// A checksum keeps a fuzzer out of the frames, so their snapshots are also decoded directly.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(capsule) = Capsule::parse("fuzzed", bytes.to_vec()) {
        drop((capsule.stored(), capsule.recollections()));
    }
    drop(Decoder(bytes).host_of_snapshot());
    drop(Decoder(bytes).epoch(Default::default()));
});
