//! No solved move passes its target by more than `overshoot_m`, and each says by how much it does.

use serde_json::{Value, json};

use crate::axes::GANTRY;
use crate::harness::*;

/// A servo whose tail `auto` would cancel from far beyond the target.
pub const WITH_TAIL: &str =
    "axis.method = 'auto'\nresonance.servo_poles = [{ decay_per_s = 110, share = 10 }]\n";
const DEFAULT_M: f64 = 10e-6;

/// Moves 20 mm on, and gives how far the drive's targets went past that.
fn overshoot_m(daemon: &Daemon, bound_m: Value) -> f64 {
    let request = json!({ "distance_m": 0.02, "overshoot_m": bound_m });
    let preview = daemon.post("/v1/plans", request.clone());
    let from_s = daemon.plant("t_s");
    let record = daemon.run(request);
    let past_m = |row: &Row| row.target_m - number(&record["to_m"]);
    let seen_m = daemon
        .trace_from(from_s)
        .iter()
        .map(past_m)
        .fold(0.0, f64::max);
    for told in [&preview, &record, &record["axes"]["x"]] {
        assert!(
            (number(&told["overshoot_m"]) - seen_m).abs() < 0.5e-6,
            "{seen_m} m, {told}"
        );
    }
    seen_m
}

#[test]
fn a_move_keeps_the_axis_s_bound_or_its_own() {
    let daemon = Daemon::enabled(&format!("{WITH_TAIL}axis.solver_budget_ms = 10000"));
    // The moves are alike, so a solution that was kept for another bound would show.
    assert!(overshoot_m(&daemon, json!(100)) > 10.0 * DEFAULT_M);
    for (asked, bound_m) in [
        (Value::Null, DEFAULT_M),
        (json!(50e-6), 50e-6),
        (json!(0), 0.0),
    ] {
        let seen_m = overshoot_m(&daemon, asked);
        assert!(
            (0.9 * bound_m..=bound_m + COUNT_M).contains(&seen_m),
            "{seen_m} m"
        );
    }
    let negative = json!({ "distance_m": 0.02, "overshoot_m": -1e-6 });
    daemon.assert_refuses("/v1/moves", negative, "invalid_limits");
}

#[test]
fn the_config_can_lift_the_bound() {
    let keys = "axis.solver_budget_ms = 10000\naxis.overshoot_m = inf";
    let daemon = Daemon::enabled(&format!("{WITH_TAIL}{keys}"));
    assert!(overshoot_m(&daemon, Value::Null) > 10.0 * DEFAULT_M);
}

#[test]
fn a_new_target_in_flight_is_not_passed_either() {
    let daemon = Daemon::enabled(WITH_TAIL);
    daemon.pause();
    let from_s = daemon.plant("t_s");
    daemon.queue("far", 0.3);
    daemon.advance(150);
    let nearer = json!({ "id": "near", "position_m": 0.2, "mode": "aborting" });
    daemon.post("/v1/moves", nearer);
    daemon.advance(2000);
    assert_eq!(daemon.record("near")["state"], "done");
    let rows = daemon.trace_from(from_s);
    assert_keeps_limits(&rows);
    assert!(
        rows.iter()
            .all(|row| row.target_m <= 0.2 + DEFAULT_M + COUNT_M)
    );
}

#[test]
fn each_axis_of_a_line_keeps_its_own_bound() {
    let keys = "axes.x.resonance.servo_poles = [{ decay_per_s = 110, share = 10 }]
        axes.x.overshoot_m = inf
        axes.y.overshoot_m = 20e-6";
    let daemon = Daemon::start_on(GANTRY, keys);
    daemon.act("enable");
    let line = json!({ "positions_m": { "x": 0.04, "y": 0.02 }, "method": "ocp-s" });
    let preview = daemon.post("/v1/plans", line);
    for (told, bound_m) in [
        (&preview["axes"]["y"], 20e-6),
        (&preview["axes"]["x"], 40e-6),
        (&preview, 40e-6),
    ] {
        let told_m = number(&told["overshoot_m"]);
        assert!(
            (0.9 * bound_m..=bound_m + COUNT_M).contains(&told_m),
            "{preview}"
        );
    }
}
