//! What the client learns, and what the slider does, when the bus fails under way.

use super::rig::{Rig, assert_says};
use super::state::rewrite;
use crate::motion::{Feedback, Miss, Outage, Tick};
use crate::sim::FaultKind;

const LOST: Feedback = Feedback::Missed(Miss::Lost);

fn count(ticks: &[Tick], feedback: Feedback) -> usize {
    ticks
        .iter()
        .filter(|tick| tick.feedback == feedback)
        .count()
}

/// Runs until the bus is down and up again, and returns why it said that it was down.
fn outage_and_recovery(rig: &Rig) -> Outage {
    rig.until(|state| matches!(state.feedback(), Some(Feedback::Down(_))));
    let Some(Feedback::Down(outage)) = rig.state().feedback() else {
        panic!("the bus thread has ended");
    };
    rig.state().pilot.enable = false;
    rig.until(|state| state.is_fresh());
    let now = rig.sim.snapshot();
    assert!(!now.enabled && now.velocity_m_per_s.abs() < 1e-3, "{now:?}");
    assert!(
        rig.state()
            .ticks
            .windows(2)
            .all(|pair| pair[0].cycle < pair[1].cycle)
    );
    rig.cruise();
    outage
}

#[test]
fn a_lost_late_or_truncated_frame_costs_one_cycle() {
    let rig = Rig::cruising("");
    for kind in [
        FaultKind::DropFrames,
        FaultKind::LateFrames,
        FaultKind::TruncateFrames,
    ] {
        for cycles in [1, 3] {
            rig.inject(kind, cycles);
            let ticks = rig.run(20);
            assert_eq!(count(&ticks, LOST), cycles as usize, "{kind:?}");
            assert_eq!(ticks[19].cycle - ticks[0].cycle, 19);
            for tick in ticks.iter().filter(|tick| tick.feedback != LOST) {
                assert!(
                    matches!(tick.feedback, Feedback::Fresh { cycle, .. } if cycle + 2 == tick.cycle)
                );
            }
            rig.assert_cruising();
        }
    }
}

#[test]
fn duplicated_and_foreign_frames_cost_nothing() {
    let rig = Rig::cruising("");
    rig.inject(FaultKind::DuplicateFrames, 500);
    rig.state()
        .intruders
        .extend([vec![], vec![0xFF; 1514], vec![0; 15]]);
    assert_eq!(count(&rig.run(600), LOST), 0);
    rig.assert_cruising();
}

#[test]
fn a_stale_reply_is_never_fresh_even_with_the_right_index() {
    let rig = Rig::cruising("");
    let (request, stale) = {
        let state = rig.state();
        // The indices come round after 256 frames.
        let stale = state.replies[state.replies.len() - 256].clone();
        (state.sent.len(), stale)
    };
    rig.state().intruders.push_back(stale.clone());
    let ticks = rig.run(3);
    assert!(crate::bus::transport::frame::answers(
        &stale,
        &rig.state().sent[request].1
    ));
    assert_eq!(ticks[0].feedback, LOST);
    assert_eq!(count(&ticks, LOST), 1);
}

#[test]
fn a_wrong_working_counter_is_a_miss() {
    let rig = Rig::cruising("");
    // The frame ends with the process data's counter, and a state check of 14 bytes.
    rig.state().tamper = Some(Box::new(|frame| {
        *frame.iter_mut().nth_back(15).unwrap() = 1
    }));
    let miss = Miss::WorkingCounter {
        expected: 3,
        actual: 1,
    };
    assert_eq!(count(&rig.run(2), Feedback::Missed(miss)), 2);
    rig.state().tamper = None;
    rig.run(1);
    assert!(rig.state().is_fresh());
}

#[test]
fn an_al_error_flag_in_op_is_an_outage() {
    let rig = Rig::cruising("");
    rig.state().tamper = rewrite(0x0130, |status| status[0] |= 0x10);
    let left = Outage::LeftOp { al_status: 0x18 };
    assert_eq!(rig.run(1)[0].feedback, Feedback::Down(left));
}

#[test]
fn the_watchdog_stops_the_drive_soon_after_the_allowed_losses() {
    for max_lost in [0, 3, 5] {
        let rig = Rig::cruising(&format!("bus.max_lost_frames = {max_lost}"));
        if max_lost > 0 {
            rig.inject(FaultKind::DropFrames, max_lost);
        }
        rig.run(20);
        rig.assert_cruising();
        rig.inject(FaultKind::DropFrames, max_lost + 3);
        assert_eq!(
            outage_and_recovery(&rig),
            Outage::LeftOp { al_status: 0x14 }
        );
        let phrases = [
            "device 0 left OP",
            "Sync manager watchdog",
            "bus.max_lost_frames",
        ];
        assert_says(&rig.state().failures()[0], &phrases);
    }
}

#[test]
fn a_drop_to_safe_op_is_explained_and_the_stop_is_waited_for() {
    let rig = Rig::cruising("");
    rig.inject(FaultKind::SafeOp, 1);
    assert_eq!(
        outage_and_recovery(&rig),
        Outage::LeftOp { al_status: 0x14 }
    );
    assert_says(
        &rig.state().failures()[0],
        &["SAFE-OP", "AL status code 0x00"],
    );
    let mut reset = rig.sim.trace().into_iter().filter(|row| row.al_state < 4);
    assert!(reset.all(|row| row.velocity_m_per_s.abs() < 0.01));
}

#[test]
fn the_bus_comes_back_after_the_link_or_the_power() {
    for kind in [FaultKind::LinkDown, FaultKind::PowerCycle] {
        for (line, cycles) in [
            ("", 20),
            ("", 5000),
            ("sim.before = ['digital-input']", 5000),
        ] {
            let rig = Rig::cruising(line);
            rig.inject(kind, cycles);
            let outage = outage_and_recovery(&rig);
            assert!(
                cycles == 20 || outage == Outage::Silent,
                "{kind:?} {outage:?}"
            );
            let failures = rig.state().failures();
            assert!((1..=2).contains(&failures.len()), "{failures:?}");
        }
    }
}

#[test]
fn an_interface_that_vanishes_is_named_and_waited_for() {
    let rig = Rig::cruising("");
    rig.state().unplugged = Some("the interface is gone");
    assert_eq!(rig.next_failure(), "the interface is gone");
    rig.run(300);
    rig.state().unplugged = None;
    assert_eq!(outage_and_recovery(&rig), Outage::Silent);
    assert_eq!(rig.state().failures().len(), 1);
}

#[test]
fn outputs_keep_flowing_for_a_whole_quick_stop_when_only_replies_are_lost() {
    let rig = Rig::cruising("drive.quick_stop_ms = 100");
    rig.inject(FaultKind::TruncateFrames, 1000);
    assert_eq!(count(&rig.run(255), LOST), 254);
    rig.assert_cruising();
    assert_eq!(rig.run(1)[0].feedback, Feedback::Down(Outage::Silent));
}

#[test]
fn another_device_leaving_op_gets_the_drive_a_quick_stop() {
    let rig = Rig::cruising("sim.after = ['digital-input']");
    let mut is_second = true;
    rig.state().tamper = rewrite(0x0130, move |status| {
        is_second = !is_second;
        if is_second {
            status[0] = 0x04;
        }
    });
    assert_says(&rig.next_failure(), &["device 1 left OP for SAFE-OP"]);
    assert_stopped_in_order(&rig);
}

#[test]
fn a_panic_in_the_client_stops_the_slider_and_ends_the_thread() {
    let mut rig = Rig::cruising("");
    rig.state().panic_in_step = true;
    rig.until(|_| false);
    rig.finish();
    assert_stopped_in_order(&rig);
}

#[test]
fn finishing_stops_the_slider_and_leaves_the_drive_in_init() {
    let mut rig = Rig::cruising("");
    rig.finish();
    assert_stopped_in_order(&rig);
    assert!(rig.state().is_fresh(), "an orderly end is no outage");
}

/// The drive was told to stop, did so without a fault, and was then sent to INIT.
fn assert_stopped_in_order(rig: &Rig) {
    let now = rig.sim.snapshot();
    assert!(!now.enabled && now.velocity_m_per_s.abs() < 0.01, "{now:?}");
    assert_eq!((now.error_code, now.refusals), (0, 0));
    let state = rig.state();
    let mut requests = state.datagrams().filter(|(_, d)| d.register == 0x0120);
    assert!(requests.any(|(_, d)| d.command == 8 && d.data == [1, 0]));
}

#[test]
fn finishing_is_prompt_while_the_bus_is_down() {
    let mut rig = Rig::new("");
    rig.state().tamper = Some(Box::new(Vec::clear));
    rig.run(100);
    let before_s = rig.sim.snapshot().t_s;
    rig.finish();
    assert!(rig.sim.snapshot().t_s - before_s < 0.02);
}
