//! The benchmarks that change LVM and cgroups. `cargo xtask bench` runs this in a guest, with their names.

mod caching;
mod guarding;
mod loads;
mod moving;
mod predicting;
#[path = "../../tests/support/mod.rs"]
mod support;
mod turns;

use support::disks;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [command, load, node, seed] = &arguments[..]
        && command == "load"
    {
        return loads::run(load, node, seed.parse().unwrap());
    }
    for name in arguments {
        match &*name {
            "autopilot" => {
                moving::autopilot_on_two_tiers();
                moving::autopilot_on_four_equal_disks();
            }
            "advice" => predicting::prove(),
            "fair" | "cost" => guarding::contests(&name),
            "dm-cache" => caching::NAMES.into_iter().for_each(caching::prove),
            load if caching::NAMES.contains(&load) => caching::prove(load),
            "turns" => turns::balance_groups_that_take_turns(),
            _ => panic!("there is no benchmark {name}"),
        }
    }
}
