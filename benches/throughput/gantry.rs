//! The pick-and-place cycle of `config/gantry.toml`.

use serde_json::json;

use crate::harness::Daemon;
use crate::machine::TOLERANCE_M;
use crate::timing::{Axis, time_from_rest};

const GANTRY: &str = include_str!("../../config/gantry.toml");
const NAMES: [&str; 3] = ["x", "y", "z"];
/// From above the feeder: pick, inspect over a camera, place, and return.
const STATIONS_M: [[f64; 3]; 7] = [
    [0.0, 0.0, 0.02],
    [0.0, 0.0, 0.0],
    [0.06, 0.04, 0.005],
    [0.2, 0.08, 0.0],
    [0.2, 0.08, 0.02],
    [0.2, 0.08, 0.0],
    [0.0, 0.0, 0.0],
];

pub fn compare(axis_keys: &str) {
    println!("| gantry | cycle | ZV's cycle over this |\n|---|--:|--:|");
    // With `free`, each axis has the one shaper for its own mode and waits for no other.
    let peer_s = cycle_s("zv", "free", axis_keys);
    for (name, cycle_s) in [
        ("a ZV on each axis", peer_s),
        ("`auto`, `line`", cycle_s("auto", "line", axis_keys)),
        ("`auto`, `free`", cycle_s("auto", "free", axis_keys)),
    ] {
        println!(
            "| {name} | {:.1} ms | {:.3} |",
            cycle_s * 1e3,
            peer_s / cycle_s
        );
    }
}

/// The time of the second cycle, since in the first `auto` learns how far to trust its model.
fn cycle_s(method: &str, path: &str, axis_keys: &str) -> f64 {
    let learns = method == "auto";
    let changes = NAMES.map(|name| {
        format!(
            "[axes.{name}]
            {axis_keys}
            in_position_m = {TOLERANCE_M}
            estimator.enabled = {learns}
            drive = {{ velocity_offset_per_m_per_s = 1e8, force_feed_forward = true }}\n"
        )
    });
    let daemon = &Daemon::start_on(GANTRY, &changes.concat());
    daemon.act("enable");
    let axes = NAMES.map(|name| Axis {
        daemon,
        routes: format!("/v1/axes/{name}"),
    });
    let time_s = |[x, y, z]: [f64; 3]| {
        let positions_m = json!({ "x": x, "y": y, "z": z });
        let request = json!({ "positions_m": positions_m, "method": method, "path": path });
        time_from_rest(&axes, request)
    };
    let [_, second] = [(); 2].map(|()| STATIONS_M.map(time_s));
    second.iter().sum()
}
