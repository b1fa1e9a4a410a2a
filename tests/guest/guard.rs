//! Whom the guard caps, and that it puts everything back. `cargo xtask bench guard` measures what the victims gain.

use crate::disks::*;
use crate::support::terminal::Terminal;
use crate::support::{Background, Lab, sleep, wait_for};

fn victims(lab: &Lab, disk: &str) -> Vec<Background> {
    ["a", "b", "c"].iter().map(|name| tenant(lab, name, disk, PACED)).collect()
}

fn wait_until_busy(disk: &str, names: &[&str]) {
    wait_for("the tenants to start", || {
        names.iter().all(|name| io_stat(name, disk)[0] > 5).then_some(())
    });
}

fn riops(name: &str) -> Option<u64> {
    io_max(name)
        .split(' ')
        .find_map(|pair| pair.strip_prefix("riops=")?.parse().ok())
}

#[test]
#[ignore = "needs a guest"]
fn only_the_greedy_is_capped_and_it_regains_the_disk_step_by_step() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbguard", 64, SLOW);
    let _greedy = tenant(&lab, "greedy", &disk, GREEDY);
    wait_until_busy(&disk, &["greedy"]);
    let mut guard = lab.trace(&format!("guard {disk} --apply --interval 2s"));
    guard.wait_for("serves about");
    sleep(4.0);
    assert!(!guard.said().contains("capped"), "a tenant alone was capped:\n{}", guard.said());

    let victims = victims(&lab, &disk);
    guard.wait_for("capped /greedy");
    let mut screen = Terminal::open(&lab, &format!("blkheat {disk}"), (160, 30));
    screen.wait_for("Heat");
    screen.press("5").wait_for("capped /greedy");
    drop(screen);
    sleep(6.0);
    let shared = riops("greedy").unwrap();
    drop(victims);
    let mut caps = vec![shared];
    wait_for("the cap to end", || {
        riops("greedy").inspect(|&cap| caps.push(cap)).is_none().then_some(())
    });
    caps.dedup();
    let said = guard.stop();
    assert!(
        caps.len() >= 4
            && said.contains("released /greedy")
            && ["/a", "/b", "/c"].iter().all(|name| !said.contains(&format!("capped {name} "))),
        "{caps:?}\n{said}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn few_large_requests_are_greedy_too() {
    let lab = guest();
    let disk = null_disk(&lab, "nullblarge", 64, &format!("{SLOW} mbps=20 max_sectors=512"));
    let _all = (
        tenant(&lab, "large", &disk, "--rw=randread --bs=256k --ioengine=libaio --iodepth=8"),
        victims(&lab, &disk),
    );
    wait_until_busy(&disk, &["large", "a", "b", "c"]);
    let mut guard =
        lab.trace(&format!("guard {disk} --interval 2s --max-iops 450 --max-bandwidth 16M"));
    guard.wait_for("would cap");
    let said = guard.stop();
    assert!(
        said.matches("would cap").count() == said.matches("would cap /large").count()
            && io_max("large").is_empty(),
        "{said}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn an_administrators_limits_are_kept_and_come_back_however_it_ends() {
    let lab = guest();
    let disk = null_disk(&lab, "nullbadmin", 64, SLOW);
    let greedy = tenant(&lab, "greedy", &disk, GREEDY);
    let _victims = victims(&lab, &disk);
    lab.run(
        "echo $(cat /sys/block/nullbadmin/dev) riops=100000 wiops=3 > /sys/fs/cgroup/greedy/io.max",
    );
    let found = io_max("greedy");
    wait_until_busy(&disk, &["greedy", "a"]);
    let capping = |policy: &str| {
        let mut guard = lab
            .trace(&format!("guard {disk} --apply --interval 1s --max-iops 200 --policy {policy}"));
        guard.wait_for("capped /greedy");
        assert!(
            riops("greedy").unwrap() < 1000 && io_max("greedy").contains("wiops=3"),
            "{}",
            io_max("greedy")
        );
        guard
    };
    let guard = capping("top");
    lab.refused(&format!("blkheat guard {disk} --apply"), 1, "another guard is running");
    guard.signal("TERM");
    guard.finish();
    assert_eq!(io_max("greedy"), found);

    for cure in [
        "blkheat guard --release".to_owned(),
        format!("blkheat guard {disk} --apply --duration 0s"),
    ] {
        drop(capping("fair"));
        assert_ne!(io_max("greedy"), found);
        assert!(lab.run(&cure).contains("released /greedy"));
        assert_eq!(io_max("greedy"), found);
    }

    let guard = capping("fair");
    drop(greedy);
    lab.run("until rmdir /sys/fs/cgroup/greedy; do sleep 0.2; done; sleep 2");
    guard.stop();
}
