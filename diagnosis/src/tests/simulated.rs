//! The account against a simulated queue, in which it is known whose request the device served at every moment.
//!
//! The device serves one request at a time, in order of arrival. Its price of a byte is drawn, and is told to nobody.

use std::collections::BTreeMap;

use blkheat_model::account::CauseKind;
use blkheat_model::epoch::{Actor, Basis, EndedWait, Queueing, Reason, Timeline};

use super::*;

const SECOND_NS: u64 = 1_000_000_000;
/// Small reads are alone at first, and then a stream is, so the device shows its price. The rivals come after that.
const STREAM_FROM: u64 = 3;
const RIVALS_FROM: u64 = 6;
const END: u64 = 12;

/// A process whose threads each read, think, and read again.
#[derive(Clone, Debug)]
struct Reader {
    threads: u64,
    bytes: u64,
    think_ns: u64,
    seconds: std::ops::Range<u64>,
    /// It works for the first `burst_ns` of each `period_ns`.
    period_ns: u64,
    burst_ns: u64,
}

impl Reader {
    fn steady(bytes: u64, think_ns: u64, seconds: std::ops::Range<u64>) -> Self {
        Self {
            threads: 1,
            bytes,
            think_ns,
            seconds,
            period_ns: 1,
            burst_ns: 1,
        }
    }

    /// The first moment from `time_ns` on at which it works.
    fn next_at(&self, time_ns: u64) -> Option<u64> {
        let time_ns = time_ns.max(self.seconds.start * SECOND_NS);
        let is_in_a_burst = time_ns % self.period_ns < self.burst_ns;
        let next_ns = if is_in_a_burst {
            time_ns
        } else {
            time_ns.next_multiple_of(self.period_ns)
        };
        (next_ns < self.seconds.end * SECOND_NS).then_some(next_ns)
    }
}

#[derive(Debug)]
struct Queue {
    request_ns: f64,
    bytes_like_a_request: f64,
    /// Without a scheduler, the time in the queue looks like time at the device.
    is_inside_the_device: bool,
    /// The victim is the first.
    readers: Vec<Reader>,
    seed: u64,
}

struct Read {
    reader: usize,
    submitted_ns: u64,
    started_ns: u64,
    ended_ns: u64,
}

impl Queue {
    /// In the order of service.
    fn run(&self) -> Vec<Read> {
        let mut dice = fastrand::Rng::with_seed(self.seed);
        let mut due = Vec::new();
        for (position, reader) in self.readers.iter().enumerate() {
            due.extend((0..reader.threads).filter_map(|_| Some((reader.next_at(0)?, position))));
        }
        let mut reads = Vec::<Read>::new();
        while let Some(first) = (0..due.len()).min_by_key(|&position| due[position]) {
            let (submitted_ns, position) = due.swap_remove(first);
            let reader = &self.readers[position];
            let mean_ns = self.request_ns * (1.0 + reader.bytes as f64 / self.bytes_like_a_request);
            let started_ns = submitted_ns.max(reads.last().map_or(0, |read| read.ended_ns));
            let ended_ns = started_ns + (mean_ns * (0.7 + 0.6 * dice.f64())) as u64;
            reads.push(Read {
                reader: position,
                submitted_ns,
                started_ns,
                ended_ns,
            });
            let next_ns = reader.next_at(ended_ns + dice.u64(..=2 * reader.think_ns));
            due.extend(next_ns.map(|next_ns| (next_ns, position)));
        }
        reads.retain(|read| read.ended_ns < END * SECOND_NS);
        reads
    }

    fn epoch(&self, second: u64, reads: &[Read], timelines: &mut [Timeline]) -> Epoch {
        let start = Time(0) + Span::SECOND.times(second as i64);
        let mut epoch = Epoch::idle(Arc::new(named("disk")), GRID, start, Span::SECOND);
        let mut requests = Vec::new();
        for timeline in &mut *timelines {
            timeline.begin_a_second(second * SECOND_NS);
        }
        for read in reads.iter().filter(|read| read.ended_ns / SECOND_NS == second) {
            let (bytes, timeline) = (self.readers[read.reader].bytes, &mut timelines[read.reader]);
            let length_ns = read.ended_ns - read.submitted_ns;
            let device_ns = if self.is_inside_the_device {
                length_ns
            } else {
                read.ended_ns - read.started_ns
            };
            timeline.load.requests.read += 1;
            timeline.load.bytes.read += bytes;
            timeline.serve(read.ended_ns, device_ns, 1, bytes);
            let (reason, end_ns) = (Reason::Read, read.ended_ns);
            timeline.wait(
                Basis::Requests,
                EndedWait {
                    reason,
                    end_ns,
                    length_ns,
                    device_ns,
                    bytes,
                    count: 1,
                },
            );
            requests.push(Request {
                time: start,
                offset: Bytes::MIB.times(100 * read.reader as u64 + read.ended_ns % 97),
                bytes: bytes as _,
                device: 0,
                direction: Direction::Read,
                latency_ns: Some(device_ns),
                queue_ns: Some(length_ns - device_ns),
            });
        }
        epoch.health = Health::of_a_recorder();
        bin(&mut epoch, &requests, &mut RecentEnds::default());
        epoch.health.queueing = Some(Queueing::of(&Vec::from_iter(&*timelines)));
        epoch
    }

    /// The account's nanoseconds, by the reader that waited and the one that they went to.
    fn account(&self, reads: &[Read]) -> BTreeMap<(usize, Option<usize>), u64> {
        let mut timelines = Vec::from_iter((0..self.readers.len()).map(|position| {
            let mut timeline = Timeline::new(0);
            // They all have one name, as a database's processes do.
            timeline.load.actor = Actor {
                pid: Some(position as u64),
                ..Actor::named("/", "server")
            };
            timeline
        }));
        let mut diagnosis = Diagnosis::default();
        let mut sums = BTreeMap::new();
        for second in 0..END {
            diagnosis.push(None, &[self.epoch(second, reads, &mut timelines)]);
            for row in diagnosis.latest_account().unwrap().rows().filter(|_| second >= RIVALS_FROM)
            {
                let waiter = row.waiter.pid.unwrap() as usize;
                let cause = match row.part.cause {
                    CauseKind::Own | CauseKind::Limit => Some(waiter),
                    _ => row.part.pid.map(|pid| pid as usize),
                };
                *sums.entry((waiter, cause)).or_default() += row.part.wait_ns;
            }
        }
        sums
    }
}

fn is_among_rivals(read: &Read) -> bool {
    read.ended_ns >= RIVALS_FROM * SECOND_NS
}

/// For how long the device served each reader while the victim waited.
fn true_blame(reads: &[Read], readers: usize) -> Vec<u64> {
    let mut served_ns = vec![0; readers];
    for (position, own) in reads
        .iter()
        .enumerate()
        .filter(|(_, read)| read.reader == 0 && is_among_rivals(read))
    {
        for read in reads[..=position]
            .iter()
            .rev()
            .take_while(|read| read.ended_ns > own.submitted_ns)
        {
            served_ns[read.reader] += read.ended_ns - read.started_ns.max(own.submitted_ns);
        }
    }
    served_ns
}

fn rivals() -> impl Strategy<Value = Reader> {
    (1..8u64, 12..19u32, 300..1500u64, 20..=100u64).prop_map(
        |(threads, power, period_ms, percent)| Reader {
            threads,
            period_ns: period_ms * 1_000_000,
            burst_ns: period_ms * percent * 10_000,
            ..Reader::steady(1 << power, 0, RIVALS_FROM..END)
        },
    )
}

fn queues() -> impl Strategy<Value = Queue> {
    let device = (2e5..1e6, 14.0..18f64, any::<bool>());
    (device, prop::collection::vec(rivals(), 1..4), any::<u64>()).prop_map(
        |((request_ns, power, is_inside_the_device), rivals, seed)| {
            let victim = Reader::steady(4096, 10_000_000, RIVALS_FROM..END);
            let small = Reader::steady(4096, 10_000_000, 0..STREAM_FROM);
            let stream = Reader::steady(1 << 20, 0, STREAM_FROM..RIVALS_FROM - 1);
            let readers = [vec![victim, small, stream], rivals].concat();
            Queue {
                request_ns,
                bytes_like_a_request: power.exp2(),
                is_inside_the_device,
                readers,
                seed,
            }
        },
    )
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn the_rows_add_up_and_each_share_is_within_ten_points_of_the_truth(queue in queues()) {
        let reads = queue.run();
        let account = queue.account(&reads);
        for reader in 0..queue.readers.len() {
            let own = reads.iter().filter(|read| read.reader == reader && is_among_rivals(read));
            let waited_ns: u64 = own.map(|read| (read.ended_ns - read.submitted_ns).min(SECOND_NS)).sum();
            let rows_ns: u64 = account.iter().filter(|((waiter, _), _)| *waiter == reader).map(|(_, part_ns)| part_ns).sum();
            // Each row of each second is rounded to a nanosecond.
            prop_assert!(rows_ns.abs_diff(waited_ns) <= 8 * END, "{} of {} ns", rows_ns, waited_ns);
        }
        let truth = true_blame(&reads, queue.readers.len());
        let points = |part_ns: u64| 100.0 * part_ns as f64 / truth.iter().sum::<u64>() as f64;
        for (reader, &true_ns) in truth.iter().enumerate() {
            let found_ns = account.get(&(0, Some(reader))).copied().unwrap_or(0);
            prop_assert!((points(found_ns) - points(true_ns)).abs() <= 10.0, "reader {}: {:.1}, and truly {:.1}", reader, points(found_ns), points(true_ns));
        }
    }
}
