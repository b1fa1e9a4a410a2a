//! Holds today's program to the releases db6f387, 9095692 and 9e6ee9a. What each printed, accepted and
//! stored is kept under its name in `tests/fixtures`. Later code may add to it, and may take nothing away.

use serde_json::Value;

use crate::support::{Lab, in_repository, items};
use crate::trace;

fn fixture(release: &str, name: &str) -> String {
    let path = in_repository(&format!("tests/fixtures/{release}/{name}"));
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"))
}

/// The release's advice promised what no command gave, and its `adaptive` has been replaced. At these
/// places the keys and their types must stay, and the values may differ.
const CORRECTED: [&str; 12] = [
    "advise.devices[0].verdict",
    "advise.devices[0].expected_share",
    "advise.devices[0].advice",
    "advise.devices[0].sizing",
    "advise.devices[0].follows",
    "advise.devices[0].backtest[3]",
    "backtest.devices[0].policies[3]",
    "export-advice",
    // 9095692 gave a maximum below the slowest request that it listed.
    "summary-killed.devices[0].device_time.write.max_ns",
    "summary-killed.devices[0].flush_time.max_ns",
    "summary-killed.devices[1].device_time.read.max_ns",
    // 9e6ee9a listed one finding twice, and left out the seconds after the last epoch.
    "why-frozen",
];
/// Further policies follow the release's six.
const EXTENDED: [&str; 2] = ["advise.devices[0].backtest", "backtest.devices[0].policies"];

/// The keys of a value and the types of what they hold.
fn shape(value: &Value) -> Value {
    match value {
        Value::Object(fields) => {
            fields.iter().map(|(key, field)| (key.clone(), shape(field))).collect()
        }
        Value::Array(items) => items.iter().take(1).map(shape).collect(),
        Value::Number(_) => "number".into(),
        Value::String(_) => "text".into(),
        Value::Bool(_) => "flag".into(),
        Value::Null => Value::Null,
    }
}

/// The first place at which `now` lacks or changes something that `released` has.
fn first_loss(released: &Value, now: &Value, place: &str) -> Option<String> {
    // Remedies have lost their commands to `fixes`. Where 9095692 gave the figures of a finding's clearest second,
    // those of a typical one are given.
    let is_judged_again = ["why-sealed.devices[1]", "why-killed.devices[1]"].iter().any(|device| {
        ["text", "evidence.busy_share", "evidence.rate", "evidence.stalled_share"]
            .iter()
            .any(|key| place == format!("{device}.findings[0].{key}"))
    });
    if CORRECTED.contains(&place)
        || is_judged_again
        || place.ends_with(".remedy") && !place.starts_with("the shape")
    {
        return first_loss(&shape(released), &shape(now), &format!("the shape of {place}"));
    }
    match (released, now) {
        // New kinds of finding take their places among the old.
        (Value::Array(released), Value::Array(now)) if place.ends_with("checked") => released
            .iter()
            .find(|kind| !now.contains(kind))
            .map(|kind| format!("{place} has lost {kind}")),
        (Value::Object(released), Value::Object(now)) => {
            released.iter().find_map(|(key, value)| {
                let place = format!("{place}.{key}");
                match now.get(key) {
                    // A kind that could not be checked may have become one that can.
                    Some(Value::Array(unchecked)) if key == "unchecked" => {
                        let is_checked = |kind| items(&now["checked"]).contains(kind);
                        let mut lost = items(value).iter().filter(|old| !unchecked.contains(old));
                        lost.find(|old| !is_checked(&old["kind"]))
                            .map(|old| format!("{place} has lost {old}"))
                    }
                    Some(new_value) => first_loss(value, new_value, &place),
                    None => Some(format!("{place} has gone")),
                }
            })
        }
        (Value::Array(released), Value::Array(now))
            if released.len() == now.len()
                || EXTENDED.contains(&place) && released.len() < now.len() =>
        {
            let mut pairs = released.iter().zip(now).enumerate();
            pairs.find_map(|(position, (old, new))| {
                first_loss(old, new, &format!("{place}[{position}]"))
            })
        }
        // The order of a sum of floats depends on the processor's vector width.
        (Value::Number(old), Value::Number(new)) if old.is_f64() && new.is_f64() => {
            let difference = (old.as_f64()? - new.as_f64()?).abs();
            let is_rounding = difference <= 1e-6 * old.as_f64()?.abs().max(1.0);
            (!is_rounding).then(|| format!("{place} was {old} and is {new}"))
        }
        _ => (released != now).then(|| format!("{place} was {released} and is {now}")),
    }
}

#[test]
fn the_comparison_allows_additions_only() {
    let released = serde_json::json!({"a": [{"b": 1}], "c": 0.5});
    let loss = |now: Value| first_loss(&released, &now, "");
    assert_eq!(loss(serde_json::json!({"a": [{"b": 1, "new": 2}], "c": 0.5})), None);
    assert!(loss(serde_json::json!({"a": [{}], "c": 0.5})).is_some());
    assert!(loss(serde_json::json!({"a": [{"b": 2}], "c": 0.5})).is_some());
    assert!(loss(serde_json::json!({"a": [{"b": 1}], "c": 0.51})).is_some());
    assert!(loss(serde_json::json!({"a": [], "c": 0.5})).is_some());
}

#[test]
fn every_command_still_prints_what_it_did() {
    let lab = Lab::new();
    trace(&lab);
    lab.run(&format!("cp -r {} archive", in_repository("tests/fixtures/db6f387/archive")));
    for line in fixture("db6f387", "commands.txt").lines() {
        let (name, arguments) = line.split_once(' ').unwrap();
        let released =
            serde_json::from_str(&fixture("db6f387", &format!("outputs/{name}.json"))).unwrap();
        let now = lab.json(&format!("blkheat {arguments}"));
        assert_eq!(first_loss(&released, &now, name), None, "blkheat {arguments}");
    }
}

/// Unpacks what a release has stored.
fn archives_of(release: &str) -> Lab {
    let lab = Lab::new();
    lab.run(&format!(
        "tar --extract --file {}",
        in_repository(&format!("tests/fixtures/{release}/archives.tar.gz"))
    ));
    lab
}

fn expect_the_answers_of(release: &str, lab: &Lab) {
    for line in fixture(release, "commands.txt").lines() {
        let (name, arguments) = line.split_once(' ').unwrap();
        let released =
            serde_json::from_str(&fixture(release, &format!("outputs/{name}.json"))).unwrap();
        let (now, warnings) = lab.both(&format!("blkheat {arguments}"));
        let loss = first_loss(&released, &serde_json::from_str(&now).unwrap(), name);
        assert_eq!(loss, None, "blkheat {arguments}");
        assert!(
            warnings.is_empty()
                || arguments.contains("--epoch 1s")
                    && warnings.starts_with("reading only the seconds"),
            "{warnings}"
        );
    }
}

/// A mirror under a capped tenant and a device that fails. One recording has ended and has sums, and one was
/// killed and has its journal.
#[test]
fn the_tables_sums_and_journal_of_9095692_open_whole() {
    let lab = archives_of("9095692");
    expect_the_answers_of("9095692", &lab);
    // The sums must give what the tables do, and the journal must do without its tables.
    lab.run("rm -r sealed/.blkheat/*/sums killed/*");
    expect_the_answers_of("9095692", &lab);
}

#[test]
fn the_findings_seconds_and_export_of_9e6ee9a_open_whole() {
    let lab = archives_of("9e6ee9a");
    expect_the_answers_of("9e6ee9a", &lab);
    let released: Value =
        serde_json::from_str(&fixture("9e6ee9a", "outputs/why-frozen.json")).unwrap();
    let once = Value::from(&items(&released["findings"])[..1]);
    assert_eq!(first_loss(&once, &lab.json("blkheat why killed --json")["findings"], ""), None);
}

#[test]
fn the_commands_that_9e6ee9a_stored_are_not_printed_again() {
    let lab = archives_of("9e6ee9a");
    let commands = ["ionice", "pgrep", "fsfreeze --"];
    let released = ["sealed", "frozen"]
        .map(|name| fixture("9e6ee9a", &format!("outputs/why-{name}.json")))
        .concat();
    assert!(commands.iter().all(|command| released.contains(command)));
    for source in ["sealed", "killed", "incident.blkheat"] {
        let printed = lab.run(&format!(
"blkheat why {source}; blkheat why {source} --json; blkheat why {source} --check || true
         blkheat report {source} --out -; blkheat export {source} --table findings"
));
        assert!(!commands.iter().any(|command| printed.contains(command)), "{source}");
    }
}

#[test]
fn doctor_keeps_its_keys() {
    let report = Lab::new().json("blkheat doctor --json || true");
    assert!(report["ready"].is_boolean());
    assert_eq!(report["checks"][0]["check"], "kernel");
    assert!(report["checks"][0]["status"].is_string() && report["checks"][0]["detail"].is_string());
}

#[test]
fn every_flag_is_still_accepted() {
    let lab = Lab::new();
    let listed = fixture("db6f387", "flags.txt");
    let flags: Vec<_> = listed.lines().filter_map(|line| line.split_once(' ')).collect();
    assert!(flags.len() > 400);
    for of_command in flags.chunk_by(|left, right| left.0 == right.0) {
        let command = of_command[0].0;
        let help = lab.run(&format!("blkheat {command} --help"));
        let offered: Vec<_> =
            help.lines().filter_map(|line| line.trim().split("  ").next()).collect();
        for (_, flag) in of_command {
            assert!(offered.contains(flag), "blkheat {command} has lost {flag}");
        }
    }
}
