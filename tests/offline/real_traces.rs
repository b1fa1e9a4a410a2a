//! Published traces, whose right answers come from NumPy and SciPy. They are other people's data and not in
//! this repository: `BLKHEAT_TRACES` names their folder.

use crate::support::counts::{of_json, sum};
use crate::support::{Lab, items, provided, real};

fn folder() -> String {
    provided("BLKHEAT_TRACES")
}

#[test]
#[ignore = "needs the published traces"]
fn totals_are_right_directly_and_through_an_archive() {
    let folder = folder();
    for (file, devices, totals) in [
        ("msr-rsrch_1.csv", 1, [42, 13_738, 568_320, 171_211_264]),
        ("msr-hm_0-start.csv", 1, [5820, 1196, 77_729_792, 7_080_448]),
        ("systor17-start.csv", 1, [451, 49, 18_503_168, 1_225_216]),
        ("cloudphysics-vm.csv.gz", 1, [46_974, 66_898, 1_797_412_352, 2_408_565_760]),
        ("cloudphysics-start.vscsi", 1, [0, 2000, 0, 18_577_920]),
        ("websearch-start.spc", 3, [10, 0, 139_264, 0]),
        (
            "websearch.trace.gz --columns time:ns,device,offset:sectors,size:sectors,op:1=read",
            6,
            [24_779, 4, 382_085_120, 32_768],
        ),
        ("ext4.blkparse.txt.gz", 1, [9039, 848, 1_047_625_728, 251_944_960]),
        ("completions-only.blkparse.txt", 1, [0, 840, 0, 431_104]),
        ("linux-webserver-2.load.gz", 1, [149_018, 119_989, 3_576_594_432, 1_116_175_360]),
        ("hadoop-blktrace", 1, [48_422, 722, 12_769_513_984, 13_167_616]),
        ("hp-week.csv.gz", 2, [13_040, 31_479, 61_527_040, 201_778_176]),
    ] {
        let lab = Lab::new();
        let direct = lab.devices(&format!("summary {folder}/{file}"));
        assert_eq!((direct.len(), sum(direct.iter().map(of_json))), (devices, totals), "{file}");
        let warnings = lab.both(&format!("blkheat import {folder}/{file} --out heat")).1;
        assert_eq!(lab.devices("summary heat"), direct, "{file}");
        assert_eq!(
            warnings.contains("CPU 2") && warnings.contains("never complete"),
            file.starts_with("hadoop"),
            "{warnings}"
        );
    }
}

#[test]
#[ignore = "needs the published traces"]
fn a_burst_in_one_place_and_lost_completions_are_no_findings() {
    let lab = Lab::new();
    for name in ["ext4.blkparse.txt.gz", "hadoop-blktrace", "msr-rsrch_1.csv"] {
        let story =
            lab.run(&format!("blkheat why {}/{name}", crate::support::provided("BLKHEAT_TRACES")));
        assert!(story.starts_with("Found nothing wrong"), "{story}");
    }
}

#[test]
#[ignore = "needs the published traces"]
fn areas_distances_and_clusters_are_right() {
    let lab = Lab::new();
    let folder = folder();
    for (file, areas, distances, sizes) in [
        ("msr-rsrch_1.csv", [195, 87, 16, 0], 151.285, [22, 11, 4, 1, 1]),
        ("cloudphysics-vm.csv.gz", [3, 6, 20, 7], 268.564, [10, 9, 4, 3, 1]),
    ] {
        let source = format!("{folder}/{file} --extent 1G");
        assert_eq!(
            [1, 6, 60, 600].map(|threshold| items(
                &lab.device(&format!("spikes {source} --threshold {threshold}"))["areas"]
            )
            .len()),
            areas
        );
        let similar = lab.device(&format!("similar {source} --clusters 5"));
        assert!(
            (items(&similar["extents"])
                .iter()
                .map(|member| real(&member["distance"]))
                .sum::<f64>()
                - distances)
                .abs()
                < 0.001
        );
        assert_eq!(similar["cluster_sizes"], serde_json::json!(sizes));
    }
}

#[test]
#[ignore = "needs the published traces"]
fn the_decay_policy_scores_as_an_independent_backtest_does() {
    let lab = Lab::new();
    let folder = folder();
    for (file, room, scores) in [
        ("cloudphysics-vm.csv.gz", 25, [0.20, 0.44]),
        ("msr-rsrch_1.csv", 28, [0.76, 0.79]),
    ] {
        for (half_life, expected) in ["1m", "12h"].into_iter().zip(scores) {
            let found = lab.device(&format!(
                "backtest {folder}/{file} --extent 64M --fast-capacity {}M --half-life {half_life}",
                room * 64
            ));
            assert!(
                (real(&found["policies"][2]["fast_share"]) - expected).abs() < 0.015,
                "{file}, {half_life}: {found}"
            );
        }
    }
}

#[test]
#[ignore = "needs the published traces"]
fn advice_on_a_web_server_is_of_one_piece() {
    let lab = Lab::new();
    let source = format!("{}/linux-webserver-2.load.gz", folder());
    for capacity in ["2G", "36G"] {
        let command = format!("advise {source} --fast-capacity {capacity}");
        let advice = lab.device(&command);
        let is_a_cache = advice["choice"] == "cache";
        let text = lab.run(&format!("blkheat {command}"));
        assert_eq!(is_a_cache, capacity == "2G", "{text}");
        assert!(
            items(&advice["advice"])
                .iter()
                .all(|line| (line["action"] == "cache") == is_a_cache)
        );
        let printed =
            ["lvconvert", "blkheat migrate", "blkheat autopilot"].map(|word| text.contains(word));
        assert_eq!(printed, [is_a_cache, !is_a_cache, false], "{text}");
        for key in ["once_share", "autopilot_share", "cache_share"] {
            assert!(items(&advice["sizing"]).is_sorted_by_key(|point| real(&point[key])), "{text}");
        }
    }
}

#[test]
#[ignore = "needs the published traces"]
fn adaptive_trails_no_half_life_by_a_point_on_a_sparse_week() {
    let lab = Lab::new();
    for trace in [
        "msr-rsrch_1.csv --extent 64M --fast-capacity 256M",
        "hp-week.csv.gz --device 0 --fast-capacity 16M",
    ] {
        for flags in ["1m", "10m", "1h", "12h", "10m --limited", "1h --limited", "12h --limited"] {
            let scores = lab.device(&format!("backtest {}/{trace} --half-life {flags}", folder()));
            let [decay, adaptive] =
                [2, 3].map(|policy| real(&scores["policies"][policy]["fast_share"]));
            assert!(adaptive > decay - 0.01, "{trace}, {flags}: {adaptive} for {decay}");
        }
    }
}
