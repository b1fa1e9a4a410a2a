//! The metrics, as Prometheus and promtool see them.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use crate::support::counts::*;
use crate::support::{Lab, in_repository, provided, wait_for};

#[test]
#[ignore = "needs root and Prometheus"]
fn prometheus_scrapes_fios_counts_past_stalled_clients() {
    let lab = Lab::new();
    let tools = provided("BLKHEAT_PROMETHEUS");
    let device = lab.loop_device("disk", "256M");
    let recorder = lab.trace(&format!("record {device} --out heat --epoch 1s --metrics 0"));
    let address = recorder
        .said()
        .split("http://")
        .nth(1)
        .unwrap()
        .split('/')
        .next()
        .unwrap()
        .to_owned();
    assert!(address.starts_with("127.0.0.1:"));
    let stalled = |_| {
        TcpStream::connect(&address)
            .and_then(|mut stream| stream.write_all(b"GET /met").map(|()| stream))
            .unwrap()
    };
    let _stalled: Vec<_> = (0..100).map(stalled).collect();
    let submitted = fio(&lab, &device, "--rw=randrw --number_ios=1000");

    let server = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    lab.write("scrape.yml", format!("scrape_configs: [{{job_name: blkheat, scrape_interval: 1s, static_configs: [{{targets: ['{address}']}}]}}]"));
    let _prometheus = lab.start(&format!("exec {tools}/prometheus --config.file=scrape.yml --storage.tsdb.path=series --web.listen-address={server}"));
    for series in ["requests_total", "device_time_seconds_count", "tenant_requests_total"] {
        let query = format!(
            "{tools}/promtool query instant http://{server} 'sum(blkheat_{series}{{op=\"write\"}})'"
        );
        wait_for(series, || {
            String::from_utf8_lossy(&lab.attempt(&query).stdout)
                .contains(&format!("=> {} @", submitted[1]))
                .then_some(())
        });
    }
    let fetch = format!(
        "exec 3<>/dev/tcp/{}; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; sed '1,/^\\r$/d' <&3 > page",
        address.replace(':', "/")
    );
    // Skew has a value only after an epoch with requests in it.
    let mut made = vec![submitted];
    wait_for("a page with skew", || {
        made.push(fio(&lab, &device, "--rw=randrw --number_ios=100"));
        lab.run(&format!("{fetch}; cat page"))
            .contains("blkheat_skew_ratio{")
            .then_some(())
    });
    lab.run(&format!("{tools}/promtool check metrics < page"));
    let offered = lab.run(r#"grep -v '^#' page | sed -E 's/="[^"]*"//g; s/ [^ ]*$//'"#);
    let released =
        std::fs::read_to_string(in_repository("tests/fixtures/db6f387/metrics.txt")).unwrap();
    for series in released.lines() {
        assert!(offered.lines().any(|line| line == series), "the first release had {series}");
    }
    recorder.stop();
    assert_counted(&lab.device("summary heat"), sum(made));
}
