//! PLCs that reconnect, and daemons that restart.

use std::time::{Duration, Instant};

use super::plc::*;
use crate::axes::GANTRY;
use crate::harness::*;

#[test]
fn a_move_for_an_earlier_run_is_refused_but_a_stop_is_not() {
    let old_run = Plc::connect(&mut Daemon::start(MODBUS)).pair(28);
    let mut daemon = Daemon::enabled(MODBUS);
    let mut plc = Plc::connect(&mut daemon);
    let run = plc.pair(28);
    assert_eq!(daemon.status()["run"], format!("{run:08x}"));
    plc.write_pairs(118, &[run]);
    assert_eq!(plc.run(MOVE_BY, 10_000), (DONE, 0));
    plc.write_pairs(118, &[old_run]);
    assert_eq!(plc.run(MOVE_BY, 10_000), (ERROR, 12));
    assert_eq!(plc.run(STOP, 0), (DONE, 0));
    assert_eq!(plc.pair(12), 10_000);
}

#[test]
fn a_client_that_connects_for_each_write_can_halt_and_is_told_what_else_is_ignored() {
    let mut daemon = Daemon::enabled(MODBUS);
    daemon.pause();
    let at_once: &[(u16, &[u16])] = &[(101, &[1, HALT, 1])];
    let one_by_one: &[(u16, &[u16])] = &[(101, &[0]), (102, &[STOP]), (103, &[2]), (101, &[1])];
    for (number, writes, code) in [(1, at_once, "halted"), (2, one_by_one, "stopped")] {
        daemon.queue(code, 0.4);
        daemon.advance(50);
        for (at, words) in writes {
            Plc::connect(&mut daemon).write(*at, words);
        }
        daemon.advance(1000);
        assert_eq!(daemon.record(code)["error"]["code"], code);
        assert_eq!(Plc::connect(&mut daemon).ending(), [DONE, number, 0]);
    }
    Plc::connect(&mut daemon).write(101, &[1, 3, 3]);
    assert!(
        daemon
            .wait_for_log("ignored an Execute")
            .contains("command=3")
    );
    assert_eq!(daemon.advance(10)["locked"], true);
}

#[test]
fn a_plc_that_has_reconnected_can_retarget_and_disable_its_own_move() {
    let mut daemon = Daemon::enabled(MODBUS);
    daemon.pause();
    let (mut plc, mut panel) = (Plc::connect(&mut daemon), Plc::connect(&mut daemon));
    plc.execute(MOVE_TO, 4_000_000);
    daemon.advance(100);
    assert_eq!(panel.run(MOVE_TO, 0), (ERROR, 27));
    panel.close();
    plc.close();

    let mut plc = Plc::connect(&mut daemon);
    plc.execute_with(MOVE_TO, 1, [3_000_000, 0, 0, 0]);
    assert_eq!(plc.result(), [BUSY, 1, 0]);
    assert_eq!(daemon.advance(100)["state"], "moving");

    let mut plc = plc.reconnect_from_same_port();
    plc.execute(DISABLE, 0);
    daemon.resume();
    assert_eq!(plc.outcome(), (DONE, 0));
    assert_eq!(daemon.status()["state"], "disabled");
}

#[test]
fn a_plc_whose_old_connection_was_never_closed_gets_its_move_back() {
    let mut daemon = Daemon::enabled(MODBUS);
    daemon.pause();
    let mut before = Plc::connect(&mut daemon);
    before.execute(MOVE_TO, 4_000_000);
    daemon.advance(100);
    let mut plc = Plc::connect(&mut daemon);
    plc.write(146, &[1000]);
    eventually("the old connection to count as gone", || {
        std::thread::sleep(Duration::from_millis(200));
        (plc.read(5, 1)[0] >> 5 == 1).then_some(())
    });
    plc.execute_with(MOVE_TO, 1, [0; 4]);
    assert_eq!(plc.result(), [BUSY, 1, 0]);
}

#[test]
fn two_connections_of_one_plc_each_get_their_own_axis_back() {
    let mut daemon = Daemon::start_on(GANTRY, MODBUS);
    daemon.act("enable");
    daemon.pause();
    for mode in [0, 1] {
        let mut plcs = [0, 1000].map(|block| {
            let mut plc = Plc::connect(&mut daemon);
            plc.block = block;
            plc
        });
        for plc in &mut plcs {
            plc.execute_with(MOVE_TO, mode, [2_000_000, 0, 0, 0]);
            assert_eq!(plc.result(), [BUSY, 1, 0]);
        }
        daemon.advance(50);
        plcs.into_iter().for_each(Plc::close);
    }
}

const TIMEOUT: Duration = Duration::from_secs(2);

fn with_heartbeat() -> Daemon {
    let daemon = Daemon::enabled(&format!(
        "{MODBUS}modbus.heartbeat_timeout_ms = {}",
        TIMEOUT.as_millis()
    ));
    daemon.pause();
    daemon
}

#[test]
fn the_heartbeat_of_an_old_connection_from_the_same_port_aborts_nothing() {
    let mut daemon = with_heartbeat();
    let mut plc = Plc::connect(&mut daemon);
    assert_eq!(plc.run(ENABLE, 0), (DONE, 0));
    let (mut plc, began) = (plc.reconnect_from_same_port(), Instant::now());
    plc.execute(MOVE_TO, 1_000_000);
    for beat in (1..).take_while(|_| began.elapsed() < 3 * TIMEOUT / 2) {
        plc.write(100, &[beat]);
        std::thread::sleep(Duration::from_millis(20));
    }
    daemon.resume();
    assert_eq!(plc.outcome(), (DONE, 0));
}

#[test]
fn a_poller_on_the_same_host_does_not_keep_a_dead_plcs_move_alive() {
    let mut daemon = with_heartbeat();
    let mut plc = Plc::connect(&mut daemon);
    plc.execute(MOVE_TO, 1_000_000);
    plc.close();
    let ending = eventually("the stop", || {
        std::thread::sleep(Duration::from_millis(50));
        let mut poller = Plc::connect(&mut daemon);
        poller.write(100, &[0, 0]);
        Some(poller.result()).filter(|result| result[0] != BUSY)
    });
    assert_eq!(ending, [ABORTED, 1, 44]);
}
