//! New plans for a line in flight, and its stops.

use super::*;

#[test]
fn the_override_speeds_up_a_line_that_ends_on_a_travel_limit() {
    for step in 0..16 {
        let daemon = gantry("");
        daemon.put("/v1/override", json!({ "factor": 0.1 }));
        let positions = json!({ "x": 0.5, "y": 0.05 + 0.0131 * f64::from(step) });
        daemon.post(
            "/v1/moves",
            json!({ "id": "line", "positions_m": positions }),
        );
        daemon.advance(300 + 7 * step as u64);
        daemon.put("/v1/override", json!({ "factor": 1 }));
        daemon.advance(1500);
        assert_eq!(ending(&daemon.record("line")), ("done", ""), "{positions}");
    }
}
