//! Commands on an archive of many devices, within a bound on their memory.

use blkheat_archive::{Recorder, Retention};
use blkheat_model::consumer::Consumer;
use blkheat_model::epoch::{Device, Epoch, Health};
use blkheat_model::testing::epoch;

use crate::support::{Lab, number};

const DEVICES: usize = 400;
const MINUTES: i64 = 12 * 60;

#[test]
#[ignore = "takes a minute"]
fn half_a_day_of_400_devices_is_diagnosed_and_exported_within_256_mib() {
    let lab = Lab::new();
    let mut recorder = Recorder::start(&lab.path("heat"), "host", Retention::default()).unwrap();
    for minute in 0..MINUTES {
        let shape = epoch(29_538_720 + minute, &[(minute as u64 % 50, 30, 10), (70, 5, 5)]);
        let of_device = |device| Epoch {
            device: Device {
                name: format!("sd{device}"),
                ..(*shape.device).clone()
            }
            .into(),
            health: Health::of_a_recorder(),
            ..shape.clone()
        };
        recorder.epochs(&Vec::from_iter((0..DEVICES).map(of_device))).unwrap();
        recorder.catch_up();
    }
    Box::new(recorder).finish(&[]).unwrap();
    lab.run("ulimit -d 262144; export RAYON_NUM_THREADS=2
        blkheat why heat; blkheat export heat --to archive --out sent.blkheat; blkheat why sent.blkheat");
    let summaries = lab.devices("summary sent.blkheat");
    let reads: u64 = summaries.iter().map(|device| number(&device["reads"])).sum();
    assert_eq!(reads, 35 * DEVICES as u64 * MINUTES as u64);
}
