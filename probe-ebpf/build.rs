//! Embeds the committed object, or the one that `BLKHEAT_PROBE_OBJECT` names, so a rebuilt one can be tested.

fn main() {
    println!("cargo::rerun-if-env-changed=BLKHEAT_PROBE_OBJECT");
    let object =
        std::env::var("BLKHEAT_PROBE_OBJECT").unwrap_or_else(|_| "../blkheat.bpf.o".to_owned());
    println!("cargo::rustc-env=BLKHEAT_PROBE_OBJECT={object}");
}
