//! User space's side of the CPUs' rings.

use std::sync::atomic::Ordering::{Relaxed, Release};

use blkheat_probe::record::{HEADER_RECORDS, Record, header, lap, unseal};

use super::mapping::{Mapping, SharedLine};

/// Each kind of ring takes at most 16 MiB for all CPUs, and 2 MiB for one.
const MOST_RECORDS: u32 = 1 << 19;
const MOST_SHIFT: u32 = 16;
const BATCH: usize = 128;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    cpus: u32,
    /// A ring has `2^shift` records.
    pub shift: u32,
}

impl Shape {
    pub fn new(cpus: u32) -> Self {
        Self {
            cpus,
            shift: (MOST_RECORDS / cpus.max(1)).max(2).ilog2().min(MOST_SHIFT),
        }
    }

    pub fn first_ring(self) -> u32 {
        self.cpus * HEADER_RECORDS
    }

    pub fn records(self) -> u32 {
        self.first_ring() + (self.cpus << self.shift)
    }
}

/// One ring for each CPU, in memory that the probe shares.
pub(super) struct Rings {
    pub mapping: Mapping<Record>,
    pub shape: Shape,
}

impl Rings {
    fn headers(&self) -> &[SharedLine] {
        &self.mapping.lines()[..self.shape.cpus as usize]
    }

    /// From now on, requests to the disks with these sequence numbers are appended, and those of a few others.
    pub fn watch(&self, sequences: impl Iterator<Item = u64>) {
        let disks = sequences.fold(0, |disks, sequence| disks | 1 << (sequence % 64));
        for line in self.headers().iter() {
            line[header::DISKS].store(disks, Relaxed);
        }
    }

    /// Makes each run of the program believe that it has interrupted another.
    #[cfg(test)]
    pub fn feign_interruption(&self) {
        for line in self.headers() {
            line[header::HEAD].fetch_add(1 << 32, Relaxed);
        }
    }

    /// Empties the rings, a CPU's batch at a time. `unpack` adds a record to the batch, and may take the last item into it.
    pub fn drain<Item>(
        &self,
        unpack: impl Fn(Record, &mut Vec<Item>),
        mut count: impl FnMut(usize, &[Item]),
    ) {
        let Shape { shift, .. } = self.shape;
        let (records, _) = self.mapping.lines().as_flattened().as_chunks::<4>();
        let rings = records[self.shape.first_ring() as usize..].chunks(1 << shift);

        let mut batch = Vec::with_capacity(BATCH + 1);
        for (cpu, (line, ring)) in self.headers().iter().zip(rings).enumerate() {
            let mut tail = line[header::TAIL].load(Relaxed);
            // The CPU cannot lap a tail that has not been stored yet, so this ends.
            while let Some(record) = unseal(
                ring[tail as usize & (ring.len() - 1)].each_ref().map(|word| word.load(Relaxed)),
                lap(tail, shift),
            ) {
                unpack(record, &mut batch);
                tail += 1;
                if batch.len() > BATCH {
                    count(cpu, &batch[..BATCH]);
                    batch.drain(..BATCH);
                }
            }
            line[header::TAIL].store(tail, Release);

            count(cpu, &batch);
            batch.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use blkheat_probe::counting::{Transfer, UNKNOWN};
    use blkheat_probe::files::OWNER_BITS;
    use blkheat_probe::pace::Weight;
    use blkheat_probe::record::{Access, Operation, Submitter, seal};
    use proptest::prelude::*;

    use super::*;

    fn number() -> impl Strategy<Value = u64> {
        prop_oneof![8 => 0..1u64 << 30, 1 => (1u64 << 31) - 2..(1 << 31) + 2, 1 => Just(UNKNOWN), 1 => any::<u64>()]
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(2000))]

        #[test]
        fn a_record_is_exact_or_refused_and_is_not_read_before_it_is_whole(
            [disk, sector, bytes, latency, queued] in prop::array::uniform5(number()),
            cgroup: u32, status: u8, hints in 0..16u8, carries_flush: bool, weight in 0..16u8,
            owner in 0..1u64 << OWNER_BITS, operation in prop::sample::select(&Operation::ALL[..]),
            lap in 0..2u64, late in 0..4usize,
        ) {
            let transfer = Transfer { sector, bytes, latency, queued, cgroup: cgroup.into() };
            let access = Access { disk, owner, transfer, operation, status, hints, carries_flush, weight: Weight(weight) };
            let Some(mut record) = access.pack().map(|record| seal(record, lap)) else {
                let is_too_long = |time: u64| time != UNKNOWN && time >> 40 > 0;
                prop_assert!(disk >> 24 > 0 || sector >> 42 > 0 || bytes >> 31 > 0 || is_too_long(latency) || is_too_long(queued));
                return Ok(());
            };
            // From two seconds on, times are kept to a microsecond.
            let is_coarse = [latency, queued].iter().any(|&time| time != UNKNOWN && time >= (1 << 31) - 1);
            let kept = |time: u64| if is_coarse && time != UNKNOWN { time & !1023 } else { time };
            let transfer = Transfer { latency: kept(latency), queued: kept(queued), ..transfer };
            prop_assert_eq!(unseal(record, lap).map(Access::unpack), Some(Access { transfer, ..access }));
            prop_assert_eq!(unseal(record, lap).and_then(Submitter::unpack), None);
            record[late] ^= 1;
            prop_assert_eq!(unseal(record, lap), None);
        }

        #[test]
        fn a_submitter_keeps_every_bit_of_its_name(pid: u32, parent: u32, name: [u64; 2], lap in 0..2u64) {
            let submitter = Submitter { pid, parent, name };
            prop_assert_eq!(unseal(seal(submitter.pack(), lap), lap).and_then(Submitter::unpack), Some(submitter));
        }
    }
}
