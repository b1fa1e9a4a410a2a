//! The benchmarks that change LVM and cgroups. `cargo xtask bench` runs this in a guest, with their names.

#[allow(dead_code)] // The tests use the rest.
#[path = "../../tests/guest/disks.rs"]
mod disks;
mod guarding;
mod moving;
#[path = "../../tests/support/mod.rs"]
mod support;

fn main() {
    for name in std::env::args().skip(1) {
        match &*name {
            "autopilot" => {
                moving::autopilot_on_two_tiers();
                moving::autopilot_on_four_equal_disks();
            }
            "guard" => guarding::contests(&["none", "top", "fair", "io.cost"]),
            _ => panic!("there is no benchmark {name}"),
        }
    }
}
