//! Each kind of finding, from the real fault, and healthy loads that must give no warning.

use jiff::Timestamp;
use serde_json::Value;

use crate::disks::*;
use crate::support::counts::fio_command;
use crate::support::files::mount;
use crate::support::terminal::Terminal;
use crate::support::{Background, Lab, items, number, sleep, wait_for};

const MAPPED: &str = "/dev/mapper/mapped";
const PARALLEL: &str = "irqmode=2 completion_nsec=2000000 hw_queue_depth=64";
const STEADY: &str = "--rw=randread --rate_iops=60";

/// A mapped device of 64 MiB over a quick disk. In `table`, `DISK` stands for that disk.
struct Mapped<'a> {
    lab: &'a Lab,
    disk: String,
}

impl<'a> Mapped<'a> {
    fn new(lab: &'a Lab, table: &str) -> Self {
        let disk = null_disk(lab, "nullbbelow", 64, FAST);
        lab.finally("dmsetup resume mapped; dmsetup remove --retry mapped");
        lab.run(&format!(
            "modprobe -a dm-mod dm-delay; printf '{}\\n' | dmsetup create mapped; dmsetup mknodes",
            table.replace("DISK", &disk)
        ));
        Self { lab, disk }
    }

    fn change_to(&self, table: &str) {
        self.lab.run(&format!(
            "printf '{}\\n' | dmsetup load mapped; dmsetup resume --nolockfs mapped",
            table.replace("DISK", &self.disk)
        ));
    }
}

/// fio in a cgroup, stopped until it is told to go on, so that its start is sharp.
fn ready(lab: &Lab, name: &str, disk: &str, load: &str) -> Background {
    let fio = running(lab, name, disk, load);
    fio.signal("STOP");
    fio
}

/// Records `calm` seconds and then a fault. The first finding must be of this kind, on this device, and on time.
fn expect(lab: &Lab, calm: f64, fault: impl FnOnce(), kind: &str, device: &str) -> Value {
    let recorder = lab.trace("record --out heat --epoch 1s");
    sleep(calm);
    let began = Timestamp::now();
    fault();
    let caused = Timestamp::now();
    sleep(6.0);
    recorder.stop();
    let devices = lab.devices("why heat");
    let story = lab.run("blkheat why heat");
    let first = devices[0]["findings"][0].clone();
    assert!(
        first["kind"] == kind && devices[0]["device"] == device && first["severity"] != "note",
        "{story}"
    );
    let start: Timestamp = first["start"].as_str().unwrap().parse().unwrap();
    let is_on_time = start.duration_since(began).as_secs_f64() >= -3.0
        && start.duration_since(caused).as_secs_f64() <= 3.0;
    assert!(is_on_time, "it began between {began} and {caused}: {story}");
    assert_eq!(troubles(&devices), 1, "{story}");
    println!("{story}");
    first
}

fn troubles(devices: &[Value]) -> usize {
    devices
        .iter()
        .flat_map(|device| items(&device["findings"]))
        .filter(|finding| finding["severity"] != "note")
        .count()
}

#[test]
#[ignore = "needs a guest"]
fn a_stall_is_found_and_the_screen_answers_while_its_archive_hangs() {
    let lab = guest();
    Mapped::new(&lab, "0 131072 linear DISK 0");
    lab.run("modprobe -a crc32c_generic ext4");
    mount(&lab, "ext4", MAPPED, "data");
    let _load = running(&lab, "db", MAPPED, STEADY);
    lab.finally("dmsetup resume mapped");
    let mut screen = Terminal::open(&lab, "blkheat mapped --epoch 1s --out data/heat", (100, 30));
    screen.wait_for("LIVE");
    let found = expect(
        &lab,
        1.0,
        || drop(lab.run("dmsetup suspend --nolockfs mapped")),
        "stall",
        "mapped",
    );
    assert!(
        found["end"].is_null() && found["evidence"]["waiting"].as_f64() >= Some(1.0),
        "{found}"
    );
    screen.wait_for("mapped hangs");
    screen.press("w").wait_for("mapped is suspended");
    screen.wait_for("dmsetup resume mapped");
    lab.run("dmsetup resume mapped");
    screen.press("q");
    screen.expect_clean_exit();
    assert_eq!(lab.device("why data/heat")["findings"][0]["kind"], "stall");
}

#[test]
#[ignore = "needs a guest"]
fn errors_are_found_with_their_range() {
    let lab = guest();
    Mapped::new(&lab, "0 65536 linear DISK 0\\n65536 8192 error\\n73728 57344 linear DISK 73728");
    let read = || {
        drop(lab.attempt(&format!("dd if={MAPPED} of=/dev/null bs=1M iflag=direct conv=noerror")))
    };
    let found = expect(&lab, 1.0, read, "errors", "mapped");
    assert_eq!(
        (
            number(&found["offset"]) >> 20,
            found["text"].as_str().unwrap().contains("I/O error")
        ),
        (32, true),
        "{found}"
    );
    assert_eq!(lab.device("summary heat --device mapped")["errors_by_status"]["I/O error"], 4);
}

fn mirror(lab: &Lab, first: &str, second: &str) {
    lab.finally("mdadm --stop /dev/md0");
    lab.run(&format!("modprobe raid1; mdadm -q --create /dev/md0 --run --level 1 --raid-devices 2 --assume-clean --bitmap none {first} {second}"));
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_member_is_one_finding() {
    let lab = guest();
    let quick = null_disk(&lab, "nullbquick", 64, PARALLEL);
    let slow = null_disk(&lab, "nullbslow", 64, "irqmode=2 completion_nsec=15000000");
    mirror(&lab, &quick, &slow);
    let load = ready(&lab, "db", "/dev/md0", "--rw=randwrite");
    assert_eq!(
        expect(&lab, 1.0, || load.signal("CONT"), "slow-member", "nullbslow")["member"],
        "nullbslow"
    );
    assert_eq!(lab.devices("why --live 4s md0")[0]["findings"][0]["kind"], "slow-member");
}

#[test]
#[ignore = "needs a guest"]
fn a_check_of_an_array_is_the_cause_of_what_it_slows() {
    let lab = guest();
    let [first, second] = ["nullbleft", "nullbright"].map(|name| null_disk(&lab, name, 2048, SLOW));
    mirror(&lab, &first, &second);
    let _load = running(&lab, "db", "/dev/md0", STEADY);
    let check = || {
        drop(lab.run("cd /sys/block/md0/md; echo 10000 > sync_speed_min; echo 20000 > sync_speed_max; echo check > sync_action"))
    };
    let found = expect(&lab, 4.0, check, "resync", "md0");
    assert!(
        found["evidence"]["progress"].as_f64() > Some(0.0)
            && found["evidence"]["share"].as_f64() > Some(0.5),
        "{found}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn slow_flushes_are_found_with_who_asks_for_them() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbcached", 64, "irqmode=0 cache_size=8");
    lab.finally("dmsetup remove --retry mapped");
    let table = |flush: u32| format!("0 131072 delay {disk} 0 0 {disk} 0 0 {disk} 0 {flush}");
    lab.run(&format!(
        "modprobe dm-delay; dmsetup create mapped --table '{}'; dmsetup mknodes",
        table(0)
    ));
    let _load = running(&lab, "db", MAPPED, "--rw=randwrite --fsync=1 --rate_iops=40");
    let slow_down = || {
        drop(
            lab.run(&format!("dmsetup load mapped --table '{}'; dmsetup resume mapped", table(30))),
        )
    };
    assert_eq!(expect(&lab, 3.0, slow_down, "slow-flush", "mapped")["tenant"], "/db");
}

#[test]
#[ignore = "needs a guest"]
fn a_slow_range_is_found_where_it_lies() {
    let lab = guest();
    let mapped = Mapped::new(&lab, "0 131072 linear DISK 0");
    let _load = running(&lab, "db", MAPPED, "--rw=randread --rate_iops=150");
    let table =
        "0 65536 linear DISK 0\\n65536 16384 delay DISK 65536 25\\n81920 49152 linear DISK 81920";
    let found = expect(&lab, 3.0, || mapped.change_to(table), "slow-region", "mapped");
    let start = number(&found["offset"]) >> 20;
    assert!(
        (31..=33).contains(&start)
            && (38..=41).contains(&(start + (number(&found["length"]) >> 20))),
        "{found}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_device_that_turns_slower_is_found() {
    let lab = guest();
    let mapped = Mapped::new(&lab, "0 131072 linear DISK 0");
    let _load = running(&lab, "db", MAPPED, STEADY);
    expect(&lab, 5.0, || mapped.change_to("0 131072 delay DISK 0 35"), "slower", "mapped");
}

#[test]
#[ignore = "needs a guest"]
fn a_full_device_is_saturated() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbfull", 64, SLOW);
    let load = ready(&lab, "batch", &disk, GREEDY);
    let found = expect(&lab, 1.0, || load.signal("CONT"), "saturated", "nullbfull");
    assert!(
        (250.0..520.0).contains(&found["evidence"]["requests_per_second"].as_f64().unwrap()),
        "{found}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_tenant_at_its_limit_is_throttled() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbroomy", 64, PARALLEL);
    let _load = running(&lab, "web", &disk, "--rw=randread");
    let limit = || {
        drop(lab.run("echo $(cat /sys/block/nullbroomy/dev) riops=30 > /sys/fs/cgroup/web/io.max"))
    };
    let found = expect(&lab, 2.0, limit, "throttled", "nullbroomy");
    assert!(found["tenant"] == "/web" && found["evidence"]["limit"] == 30.0, "{found}");
}

#[test]
#[ignore = "needs a guest"]
fn a_greedy_neighbour_comes_before_the_saturation_that_it_causes() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbshared", 64, SLOW);
    let greedy = ready(&lab, "batch", &disk, GREEDY);
    let _victim = running(&lab, "db", &disk, PACED);
    let found = expect(&lab, 5.0, || greedy.signal("CONT"), "neighbour", "nullbshared");
    assert!(
        found["tenant"] == "/batch" && found["text"].as_str().unwrap().contains("/db waits"),
        "{found}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_surge_names_its_tenant() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbsurge", 64, SLOW);
    let more = ready(&lab, "db", &disk, GREEDY);
    let _usual = lab.start(&in_cgroup(
        "db",
        &fio_command(&disk, &format!("--time_based --runtime=600 {PACED}")),
    ));
    let before = io_stat("db", &disk)[0];
    wait_for("the usual load", || (io_stat("db", &disk)[0] > before + 100).then_some(()));
    assert_eq!(
        expect(&lab, 5.0, || more.signal("CONT"), "surge", "nullbsurge")["tenant"],
        "/db"
    );
}

#[test]
#[ignore = "needs a guest"]
fn swap_names_the_tenant_that_pages() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbswap", 256, FAST);
    lab.finally(&format!("swapoff {disk}"));
    lab.run(&format!("mkswap -q {disk}; swapon {disk}"));
    cgroup(&lab, "hungry");
    let touch = "python3 -c 'pages = bytearray(48 << 20); print(\"ready\", flush=True)\nwhile True: pages[::4096] = bytes(12288)'";
    let mut hungry = lab.start(&in_cgroup("hungry", touch));
    hungry.wait_for("ready");
    let squeeze = || drop(lab.run("echo 24M > /sys/fs/cgroup/hungry/memory.max"));
    assert_eq!(expect(&lab, 1.0, squeeze, "swap", "nullbswap")["tenant"], "/hungry");
}

#[test]
#[ignore = "needs a guest"]
fn healthy_loads_give_no_warning() {
    let lab = guest();
    let disk = null_disk(
        &lab,
        "nullbwell",
        512,
        "irqmode=2 completion_nsec=1000000 hw_queue_depth=4 cache_size=8",
    );
    let loads = [
        "--rw=randread --rate_iops=1",
        "--rw=randread --rate_iops=200",
        "--rw=randwrite --rate_iops=200 --rate_process=poisson",
        "--rw=randread --ioengine=libaio --iodepth=16 --thinktime=1500ms --thinktime_blocks=400",
        "--rw=read --bs=1M",
        "--rw=read --bs=256k --ioengine=libaio --iodepth=32",
        "--rw=write --bs=128k",
        "--rw=randwrite --fsync=1",
        "--rw=randrw --bs=8k --fdatasync=4 --numjobs=3",
        "--rw=randrw --bssplit=4k/60:64k/30:512k/10",
        "--rw=randread --random_distribution=zipf:1.2 --numjobs=2",
    ];
    // The disk copies its data in a kernel worker of the highest priority. On one CPU that would keep the recorder
    // from running for seconds, and such time gets no all-clear.
    let mut recorder = lab.start("exec nice -n -20 blkheat record --out heat --epoch 1s");
    recorder.wait_for("tracing");
    let times = loads.map(|load| {
        let since = Timestamp::now();
        lab.run(&fio_command(&disk, &format!("--time_based --runtime=5 {load}")));
        format!("--since {since} --until {}", Timestamp::now())
    });
    recorder.stop();
    for (load, time) in loads.iter().zip(times) {
        let story = lab.run(&format!("blkheat why heat {time}"));
        assert!(story.starts_with("Found nothing wrong"), "under {load}: {story}");
    }
}
