//! Busy share, order, flushes and single requests, against iostat and fio.

use crate::support::counts::*;
use crate::support::files::mount;
use crate::support::terminal::Terminal;
use crate::support::{Lab, in_repository, items, number, provided, real};

#[test]
#[ignore = "needs root"]
fn the_busy_share_and_the_depth_agree_with_iostat() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    let _load = lab.start(&format!("exec {}", fio_command(&device, "--rw=randread --ioengine=libaio --iodepth=8 --rate_iops=20000 --time_based --runtime=30")));
    crate::support::sleep(1.0);
    let recorder = lab.trace(&format!("record {device} --out heat"));
    let iostat = lab.json(&format!("iostat -dxy -o JSON {device} 4 1"));
    recorder.stop();
    let theirs = &iostat["sysstat"]["hosts"][0]["statistics"][0]["disk"][0];
    let ours = lab.device("summary heat");
    for (ours, theirs) in [
        (real(&ours["busy_share"]), real(&theirs["util"]) / 100.0),
        (real(&ours["mean_in_flight"]), real(&theirs["aqu-sz"])),
    ] {
        assert!(
            ours > 0.0 && (ours - theirs).abs() <= 0.01 + 0.1 * theirs,
            "{ours} against iostat's {theirs}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn order_flushes_and_discards_are_measured() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    let summary = |name: &str, load: &str| {
        let recorder = lab.trace(&format!("record {device} --out {name}"));
        fio(&lab, &device, &format!("--number_ios=400 {load}"));
        recorder.stop();
        lab.device(&format!("summary {name}"))
    };
    assert!(real(&summary("in-order", "--rw=read")["sequential_share"]) > 0.9);
    let flushed = summary("flushed", "--rw=randwrite --fsync=4");
    assert!(real(&flushed["sequential_share"]) < 0.02);
    assert!(
        number(&flushed["flushes"]) >= 99 && flushed["flush_time"]["timed"] == flushed["flushes"],
        "{flushed}"
    );
    let slowest = items(&flushed["slowest"]);
    let longest = ["flush_time", "device_time"].map(|key| {
        flushed[key]["max_ns"]
            .as_f64()
            .or(flushed[key]["write"]["max_ns"].as_f64())
            .unwrap()
    });
    assert!(
        (real(&slowest[0]["latency_ns"]) / longest[0].max(longest[1]) - 1.0).abs() < 0.07,
        "{flushed}"
    );
    assert_eq!(summary("trimmed", "--rw=randtrim")["discard_time"]["timed"], 400);
}

#[test]
#[ignore = "needs root"]
fn snoop_is_narrowed_and_its_output_is_a_trace() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    let filters = ["", "--range 64M..128M --op write", "--slower-than 10s"];
    let snoops: Vec<_> = (0..)
        .zip(filters)
        .map(|(number, filter): (u8, _)| {
            lab.trace(&format!("snoop {device} {filter} > {number}.csv"))
        })
        .collect();
    let submitted = fio(&lab, &device, "--rw=randrw --number_ios=2000 --write_iolog=fio.log");
    let said: Vec<_> = snoops.into_iter().map(|snoop| snoop.stop()).collect();
    assert!(
        said[0].contains("2,000 requests shown, 0 dropped") && said[2].contains("0 requests shown"),
        "{said:?}"
    );
    assert_eq!(of_json(&lab.device("summary 0.csv")), submitted);
    let within = lab.run("awk '$3 == \"write\" && $4 >= 2^26 && $4 < 2^27' fio.log | wc -l");
    assert_eq!(
        lab.run("grep -c ',write,.*,fio,(raw device)$' 1.csv; tail -n +2 1.csv | wc -l"),
        format!("{within}\n{within}")
    );
    lab.refused(
        &format!("blkheat snoop {device} --tenant nobody-at-all"),
        1,
        "there is no tenant",
    );
}

#[test]
#[ignore = "needs root"]
fn the_screen_snoops_the_cell_under_the_cursor() {
    let lab = Lab::new();
    let device = lab.loop_device("disk", "256M");
    mount(&lab, "ext4", &device, "data");
    lab.run("dd if=/dev/zero of=data/table bs=1M count=2 conv=fsync; sync -f data");
    let _load = lab.start(&format!(
        "exec {}",
        fio_command("data/table", "--rw=randread --rate_iops=200 --time_based --runtime=60")
    ));
    let mut screen = Terminal::open(&lab, &format!("blkheat {device}"), (140, 40));
    screen.wait_for("data/table");
    screen.press("n").wait_for("4 KiB");
    assert!(screen.wait_for(" fio ").contains("0 dropped"));
    screen.press(" 4").wait_for("Files · by time");
    screen.press("\r").wait_for("Marked: ");
    screen.press("q");
    screen.expect_clean_exit();
}

#[test]
#[ignore = "needs root and Prometheus"]
fn the_alerts_and_the_dashboard_use_metrics_that_exist() {
    let lab = Lab::new();
    let promtool = format!("{}/promtool", provided("BLKHEAT_PROMETHEUS"));
    let monitoring = in_repository("packaging/monitoring");
    lab.run(&format!(
        "{promtool} check rules {monitoring}/alerts.yml; {promtool} test rules {}",
        in_repository("tests/fixtures/alerts_test.yml")
    ));
    let dashboard = lab.json(&format!("cat {monitoring}/dashboard.json"));
    let targets = items(&dashboard["panels"]).iter().flat_map(|panel| items(&panel["targets"]));
    for target in targets.clone() {
        let adds_hosts_up = target["expr"]
            .as_str()
            .unwrap()
            .split(" by (")
            .skip(1)
            .any(|rest| !rest.split(')').next().unwrap().contains("instance"));
        assert!(
            target["legendFormat"].as_str().unwrap().contains("{{instance}}") && !adds_hosts_up,
            "{target}"
        );
    }
    let rules: Vec<_> = targets.map(|target| serde_json::json!({ "record": "panel", "expr": target["expr"].as_str().unwrap().replace("$__rate_interval", "1m") })).collect();
    lab.write(
        "panels.yml",
        serde_json::json!({ "groups": [{ "name": "panels", "rules": rules }] }).to_string(),
    );
    lab.run(&format!("{promtool} check rules --lint=none panels.yml"));

    let device = lab.loop_device("disk", "16M");
    let recorder = lab.trace(&format!("record {device} --out heat --metrics 0"));
    let said = recorder.said();
    let address = said
        .split("http://")
        .nth(1)
        .unwrap()
        .split('/')
        .next()
        .unwrap()
        .replace(':', "/");
    let page = lab.run(&format!(
        "exec 3<>/dev/tcp/{address}; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3"
    ));
    for name in lab.run(&format!("grep -ohE 'blkheat_[a-z_]+' {monitoring}/*")).lines() {
        assert!(
            page.contains(&format!("# TYPE {} ", name.trim_end_matches("_bucket"))),
            "there is no {name}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn the_offsets_are_those_that_bpftool_prints() {
    crate::support::btf::assert_agrees_with_bpftool(&Lab::new());
}
