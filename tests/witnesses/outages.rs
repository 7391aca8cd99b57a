//! The daemon is killed, or its cable pulled, and the drive has to stop by itself.

use std::ops::Range;

use serde_json::json;

use crate::machine::{ACCELERATION_M_PER_S2, COUNT_M, EXTRAPOLATED_CYCLES, Machine, PERIOD_S};
use crate::rig::{Client, DRIVE_END, MAIN_END, ip};

/// The move spends 0.8 s in each phase. These are the stretches in which to strike.
const DISTANCE_M: f64 = 0.32;
const ACCELERATING: Range<f64> = 0.002..0.08;
const CRUISING: Range<f64> = 0.09..0.24;
const BRAKING: Range<f64> = 0.25..DISTANCE_M - COUNT_M;
const AT_REST: Range<f64> = DISTANCE_M - COUNT_M..DISTANCE_M + COUNT_M;
/// The drive's error code for leaving OP while enabled.
const COMMUNICATION_ERROR: u16 = 0x8100;

fn move_into(client: &Client, phase: &Range<f64>) {
    client.command("enable");
    client.post(
        "/v1/moves",
        json!({ "id": "struck", "position_m": DISTANCE_M }),
    );
    client.wait_until("the phase", |status| {
        status["position_m"].as_f64().unwrap() >= phase.start
    });
}

/// Returns where the slider has come to rest.
fn assert_stopped_by_itself(machine: &Machine, phase: &Range<f64>) -> f64 {
    let trace = machine.trace_at_rest("the watchdog", |row| row.error_code != 0);
    let last_target = trace.iter().rposition(|row| row.following).unwrap();
    let (struck, end) = (trace[last_target], trace[trace.len() - 1]);
    assert!(phase.contains(&struck.target_m), "struck at {struck:?}");
    assert_eq!(
        (end.error_code, end.enabled, end.refusals),
        (COMMUNICATION_ERROR, false, 0)
    );

    let steps_m: Vec<_> = (trace[last_target..].windows(2))
        .map(|pair| pair[1].target_m - pair[0].target_m)
        .collect();
    let greatest_change_m = ACCELERATION_M_PER_S2 * PERIOD_S * PERIOD_S + COUNT_M;
    for pair in steps_m.windows(2) {
        let slowing_m = pair[0] - pair[1];
        assert!(
            (-COUNT_M..=greatest_change_m).contains(&slowing_m),
            "steps {pair:?}"
        );
    }
    let velocity_m_per_s = steps_m[0] / PERIOD_S;
    let stopping_m = velocity_m_per_s * EXTRAPOLATED_CYCLES * PERIOD_S
        + velocity_m_per_s.powi(2) / (2.0 * ACCELERATION_M_PER_S2);
    let overrun_m = end.position_m - struck.target_m;
    assert!(
        (-COUNT_M..=stopping_m + COUNT_M).contains(&overrun_m),
        "{struck:?} to {end:?}"
    );
    end.position_m
}

/// Motion needs a reset, an enable and a new request, and nothing moves before them.
fn assert_recovers_on_request(machine: &Machine, client: &Client, rest_m: f64) {
    client.wait_until("the error to be latched", |status| {
        status["bus"]["online"] == true && status["state"] == "error_stop"
    });
    assert!(client.try_post("/v1/enable", json!({})).is_err());
    client.command("reset");
    client.command("enable");
    let trace = machine.trace_at_rest("the drive to be enabled", |row| row.enabled);
    let now = trace[trace.len() - 1];
    assert!(
        (now.position_m - rest_m).abs() <= COUNT_M,
        "moved by {} s",
        now.t_s
    );
    client.move_to(rest_m - 0.005);
    machine.assert_arrived(rest_m - 0.005);
}

fn kill_the_daemon(phase: Range<f64>) {
    let machine = Machine::start("");
    let (daemon, client) = machine.rig.start_daemon();
    move_into(&client, &phase);
    drop(daemon);
    let rest_m = assert_stopped_by_itself(&machine, &phase);
    let (_daemon, client) = machine.rig.start_daemon();
    assert_recovers_on_request(&machine, &client, rest_m);
}

fn take_down(interface: &str, phase: Range<f64>) {
    let machine = Machine::start("");
    let (_daemon, client) = machine.rig.start_daemon();
    move_into(&client, &phase);
    ip(&format!("link set {interface} down"));
    let rest_m = assert_stopped_by_itself(&machine, &phase);
    client.wait_until("the bus to go down", |status| {
        status["bus"]["online"] == false
    });
    if phase != AT_REST {
        assert_eq!(client.get_json("/v1/moves/struck")["state"], "failed");
    }
    ip(&format!("link set {interface} up"));
    assert_recovers_on_request(&machine, &client, rest_m);
}

macro_rules! witnesses {
    ($($name:ident: $outage:expr,)*) => {$(
        #[test]
        #[ignore = "needs root and iproute2"]
        fn $name() {
            $outage;
        }
    )*};
}

witnesses! {
    sigkill_while_accelerating: kill_the_daemon(ACCELERATING),
    sigkill_while_cruising: kill_the_daemon(CRUISING),
    sigkill_while_braking: kill_the_daemon(BRAKING),
    sigkill_at_rest: kill_the_daemon(AT_REST),
    link_down_while_accelerating: take_down(MAIN_END, ACCELERATING),
    link_down_while_cruising: take_down(DRIVE_END, CRUISING),
    link_down_while_braking: take_down(MAIN_END, BRAKING),
    link_down_at_rest: take_down(DRIVE_END, AT_REST),
}
