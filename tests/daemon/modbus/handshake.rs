//! The handshake and its edges.

use serde_json::json;

use super::plc::*;
use crate::harness::*;

#[test]
fn parameters_latch_on_the_edge_and_the_result_holds() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    daemon.pause();
    plc.execute(MOVE_TO, 1_000_000);
    assert_eq!(plc.result(), [BUSY, 1, 0]);
    plc.raise(MOVE_TO, 2_000_000);
    assert_eq!(daemon.advance(2000)["position_m"], 0.1);
    assert_eq!(plc.ending(), [DONE, 1, 0]);
    plc.write(101, &[0]);
    assert_eq!(plc.read(7, 5), [DONE, 1, 0, 0x000F, 0x4240]);

    plc.execute(MOVE_TO, 9_000_000);
    assert_eq!(plc.result(), [ERROR, 3, 2]);
    plc.execute(99, 0);
    assert_eq!(plc.result(), [ERROR, 4, 1]);
}

#[test]
fn an_execute_that_is_already_high_starts_nothing_and_the_last_result_is_still_there() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    plc.raise(MOVE_TO, 1_000_000);
    assert_eq!(plc.result(), [0, 0, 0]);
    plc.execute(MOVE_TO, -500_000);
    assert_eq!(plc.ending(), [DONE, 2, 0]);

    drop(plc);
    let mut plc = Plc::connect(&mut daemon);
    plc.raise(MOVE_TO, 1_000_000);
    assert_eq!(plc.result(), [DONE, 2, 0]);
    assert_eq!(daemon.advance(1000)["position_m"], -0.05);
}

#[test]
fn a_move_takes_no_parameter_that_its_connection_has_not_written() {
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    plc.execute(MOVE_TO, 1_000_000);
    assert_eq!(plc.ending(), [DONE, 1, 0]);

    drop(plc);
    let mut plc = Plc::connect(&mut daemon);
    plc.write(101, &[0]);
    plc.write(101, &[1, MOVE_TO, 2]);
    assert_eq!(plc.result(), [ERROR, 2, 1]);
    daemon.wait_for_log("needs registers 104 to 113");
    assert_eq!(daemon.advance(1000)["position_m"], 0.1);
}

#[test]
fn a_plc_in_control_keeps_others_to_halting() {
    let mut daemon = Daemon::enabled(MODBUS);
    let (mut plc, mut panel) = (Plc::connect(&mut daemon), Plc::connect(&mut daemon));
    daemon.pause();
    plc.execute(MOVE_TO, 4_000_000);
    daemon.advance(100);
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "not_in_control");
    panel.execute(MOVE_TO, 0);
    assert_eq!(panel.result(), [ERROR, 1, 27]);
    assert_eq!((plc.read(5, 1)[0] >> 5, panel.read(5, 1)[0] >> 5), (1, 2));
    panel.execute(HALT, 0);
    assert_eq!(
        (panel.ending(), plc.ending()),
        (vec![DONE, 2, 0], vec![ABORTED, 1, 40])
    );

    drop(plc);
    eventually("control to be free", || {
        daemon.status()["controlled_by"].is_null().then_some(())
    });
    daemon.queue("mine", 0.3);
    panel.execute(MOVE_TO, 0);
    assert_eq!(panel.result(), [ERROR, 3, 27]);
}

#[test]
fn a_silent_plc_halts_the_axis_even_after_it_has_gone() {
    let mut daemon = Daemon::enabled(&format!("{MODBUS}modbus.heartbeat_timeout_ms = 500"));
    daemon.pause();
    let mut plc = Plc::connect(&mut daemon);
    // On a loaded host the heartbeat may lapse before the command; then it is refused.
    eventually("the move", || {
        plc.write(100, &[plc.number + 1]);
        plc.execute(MOVE_TO, 4_000_000);
        (plc.result()[0] != ERROR).then_some(())
    });
    drop(plc);
    let record = eventually("the halt", || {
        Some(daemon.get("/v1/moves")[0].clone()).filter(|record| record["state"] == "aborted")
    });
    assert_eq!(record["error"]["code"], "heartbeat_lost");

    let mut plc = Plc::connect(&mut daemon);
    std::thread::sleep(std::time::Duration::from_millis(600));
    plc.execute(ENABLE, 0);
    assert_eq!(plc.result(), [ERROR, 1, 44]);
}

#[test]
fn the_test_value_shows_the_word_order_and_the_heartbeats_show_life() {
    let mut daemon = Daemon::start(&format!("{MODBUS}modbus.word_order = 'low_first'"));
    let mut plc = Plc::connect(&mut daemon);
    assert_eq!(plc.read(0, 2), [0x5678, 0x1234]);
    let beat = plc.read(3, 1);
    plc.write(100, &[77]);
    daemon.advance(10);
    assert_ne!(plc.read(3, 1), beat);
    assert_eq!(plc.read(27, 1), [77]);
}

#[test]
fn a_client_that_is_not_listed_is_hung_up_on() {
    let mut daemon = Daemon::start(&format!("{MODBUS}modbus.allowed_clients = ['127.0.0.2']"));
    assert_eq!(Plc::connect(&mut daemon).exchange(3, &bytes(&[0, 2])), None);
}

#[test]
fn idle_connections_make_room_for_a_new_one() {
    let mut daemon = Daemon::start(MODBUS);
    let mut plcs: Vec<_> = (0..17).map(|_| Plc::connect(&mut daemon)).collect();
    assert_eq!(plcs[16].read(0, 1), [0x1234]);
    eventually("the idlest to go", || {
        plcs[0].exchange(3, &bytes(&[0, 1])).is_none().then_some(())
    });
}

#[test]
fn wrong_frames_get_exceptions_or_a_hang_up_and_never_harm_the_daemon() {
    let mut daemon = Daemon::start(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    assert_eq!(plc.exchange(1, &bytes(&[0, 1])).unwrap(), [0x81, 1]);
    assert_eq!(plc.exchange(3, &bytes(&[20, 20])).unwrap(), [0x83, 2]);
    assert_eq!(plc.exchange(3, &bytes(&[0xFFFF, 2])).unwrap(), [0x83, 2]);
    assert_eq!(plc.exchange(4, &bytes(&[0, 0])).unwrap(), [0x84, 3]);
    assert_eq!(plc.exchange(6, &bytes(&[4, 1])).unwrap(), [0x86, 2]);

    // These two make tokio-modbus's own decoder panic.
    assert_eq!(plc.exchange(15, &[0, 0, 0, 9, 0]).unwrap(), [0x8F, 1]);
    assert_eq!(plc.exchange(16, &[0, 100, 0x80, 0, 0]).unwrap(), [0x90, 3]);

    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..3000 {
        let function = random
            .choice([3, 4, 6, 15, 16, 23, 43, random.clone().u8(..)])
            .unwrap();
        let data: Vec<_> = (0..random.usize(0..12))
            .map(|_| random.choice([0, 0, 1, 2, 100, 0x80, 0xFF]).unwrap())
            .collect();
        assert_eq!(
            plc.exchange(function, &data).unwrap()[0] & 0x7F,
            function & 0x7F
        );
    }
    assert_eq!(plc.exchange(3, &[0; 300]), None);
    assert_eq!(daemon.advance(10)["state"], "disabled");
}
