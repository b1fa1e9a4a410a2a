//! Today's rules on the recordings of staged troubles and healthy loads. `cargo xtask corpus` records them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use strum::VariantArray;

use crate::label::{Label, Outcome};
use crate::support::{Lab, in_repository};

struct Recording {
    name: String,
    path: String,
    label: Label,
}

fn corpus() -> Vec<Recording> {
    let folder = in_repository("tests/corpus");
    let files = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let names: BTreeSet<_> =
        files.map(|file| file.file_stem().unwrap().display().to_string()).collect();
    let recording = |name: String| Recording {
        path: format!("{folder}/{name}.blkheat"),
        label: serde_json::from_slice(&std::fs::read(format!("{folder}/{name}.json")).unwrap())
            .unwrap(),
        name,
    };
    names.into_iter().map(recording).collect()
}

fn known_misses() -> BTreeMap<String, Outcome> {
    let list = std::fs::read_to_string(in_repository("tests/known-misses.txt")).unwrap();
    let miss = |line: &str| {
        let (outcome, name) = line.split_once(' ').unwrap();
        (name.trim().to_owned(), outcome.parse().unwrap())
    };
    list.lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(miss)
        .collect()
}

fn score(outcomes: &[Outcome]) -> String {
    let counts = Outcome::VARIANTS.iter().map(|outcome| {
        format!("{} {outcome}", outcomes.iter().filter(|each| *each == outcome).count())
    });
    format!("{} recordings: {}", outcomes.len(), counts.collect::<Vec<_>>().join(", "))
}

#[test]
fn every_recording_is_judged_rightly_or_is_a_known_miss() {
    let lab = Lab::new();
    let mut known = known_misses();
    let mut changes = Vec::new();
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for Recording { name, path, label } in corpus() {
        let outcome = label.outcome(&lab.json(&format!("blkheat why '{path}' --rejudge --json")));
        let listed = known.remove(&name).unwrap_or(Outcome::Right);
        if outcome != listed {
            changes.push(format!("{outcome:15}{name} (was {listed})"));
        }
        let group = match (label.truth.is_healthy(), label.onset) {
            _ if name.starts_with("held-out-") => "held out",
            (true, _) => "healthy",
            (false, None) => "trouble, cold",
            (false, Some(_)) => "trouble, with a past",
        };
        groups.entry(group).or_default().push(outcome);
    }
    for (group, outcomes) in groups {
        // This is written past the test harness, which would hold it back.
        writeln!(std::io::stderr(), "corpus, {group}: {}", score(&outcomes)).unwrap();
    }
    assert!(changes.is_empty(), "against tests/known-misses.txt:\n{}", changes.join("\n"));
    assert!(known.is_empty(), "there are no such recordings: {known:?}");
}

#[test]
fn it_has_every_kind_and_enough_that_is_healthy() {
    let corpus = corpus();
    let kinds: BTreeSet<_> =
        corpus.iter().filter_map(|each| each.label.truth.kinds.first()).collect();
    let manual = std::fs::read_to_string(in_repository("docs/why.md")).unwrap();
    let table = manual
        .split("| kind | shows when |")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap();
    let documented: BTreeSet<_> = table.lines().filter_map(|line| line.split('`').nth(1)).collect();
    assert_eq!(Vec::from_iter(kinds), Vec::from_iter(documented));
    assert!(corpus.iter().filter(|each| each.label.truth.is_healthy()).count() >= 20);
}

#[test]
fn it_is_small_and_holds_no_path_of_the_machine_that_recorded_it() {
    let lab = Lab::new();
    let mut bytes = 0;
    for Recording { name, path, .. } in corpus() {
        bytes += std::fs::metadata(&path).unwrap().len();
        let text = lab.unpacked(&path);
        assert!(text.contains("staging"), "{name}");
        for folder in ["/usr/", "/home/", "/root/", "/etc/", "/var/", "/target/"] {
            assert!(!text.contains(folder), "{name} has {folder}");
        }
    }
    assert!(bytes < 4 << 20, "{bytes}");
}
