//! The order of a bring-up, and what a failed one says.

use super::rig::{Rig, assert_says};
use super::state::rewrite;
use crate::motion::Report;
use crate::motion::{Feedback, Outage};
use crate::sim::FaultKind;

#[test]
fn reaches_op_and_streams_targets() {
    let rig = Rig::cruising("");
    let state = rig.state();
    let [Report::Chosen(_), Report::Operational { description, .. }] = &state.reports[..] else {
        panic!("{:?}", state.reports);
    };
    assert_says(description, &["stillpoint-drive", "position 0", "400 µs"]);
    assert_eq!(state.pilot.inputs.mode_display, 8);
    assert!(state.pilot.inputs.force_per_mille.is_some());
    assert!(state.sent.iter().all(|(_, frame)| frame.len() >= 60));
}

#[test]
fn the_target_follows_the_position_until_the_first_fresh_step() {
    let rig = Rig::operational("sim.start_counts = 123456789");
    let frames = rig.state().process_data();
    // The outputs come last: target, control word, mode. The first frame knows no position.
    for (_, data) in &frames[1..] {
        let outputs = &data[data.len() - 7..];
        assert_eq!(outputs[..4], 123_456_789_i32.to_le_bytes());
        assert_eq!(outputs[4..], [0, 0, 8]);
    }
    assert!(frames.len() > 100);
    assert_eq!(rig.state().pilot.inputs.position_counts, 123_456_789);
}

#[test]
fn sync0_starts_in_pre_op_and_op_follows_locked_process_data() {
    let rig = Rig::operational("");
    let state = rig.state();
    let writes: Vec<_> = state.datagrams().filter(|(_, d)| d.command == 5).collect();
    let find = |register, first_byte: Option<u8>| {
        let found = writes.iter().position(|(_, d)| {
            d.register == register && first_byte.is_none_or(|byte| d.data[0] == byte)
        });
        found.unwrap()
    };
    let order = [
        find(0x0120, Some(2)),
        find(0x0980, Some(0)),
        find(0x0981, Some(0)),
        find(0x0990, None),
        find(0x0981, Some(3)),
        find(0x0120, Some(4)),
        find(0x0120, Some(8)),
    ];
    assert!(order.is_sorted(), "{order:?}");

    let (op_requested_ns, frames) = (writes[order[6]].0, state.process_data());
    let before_op = frames.iter().filter(|(at_ns, _)| *at_ns <= op_requested_ns);
    assert!(before_op.count() >= 250, "bus.settle_ms is 100");
    assert!(
        frames
            .windows(2)
            .all(|pair| (pair[1].0 - pair[0].0).abs_diff(400_000) < 1000)
    );
    assert_eq!(rig.sim.snapshot().al_state, 8);
}

#[test]
fn a_drive_that_is_found_running_gets_time_to_stop_before_the_reset() {
    for (found_in, least_ms) in [(1, 0), (0x14, 300), (8, 300)] {
        let rig = Rig::new("drive.quick_stop_ms = 300");
        let mut first = Some(found_in);
        rig.state().tamper = rewrite(0x0130, move |status| {
            status[0] = first.take().unwrap_or(status[0]);
        });
        rig.until(|state| state.is_fresh());
        let state = rig.state();
        let (reset_ns, _) = state
            .datagrams()
            .find(|(_, d)| d.register == 0x0120)
            .unwrap();
        assert_eq!(reset_ns / 1_000_000, least_ms);
    }
}

#[test]
fn mapping_clears_subindex_0_first_and_writes_exact_widths() {
    let rig = Rig::operational("");
    let mut downloads = rig.state().downloads();
    downloads.retain(|(index, ..)| [0x1C12, 0x1600].contains(index));
    let expected = [
        (0x1C12, 0, vec![0]),
        (0x1600, 0, vec![0]),
        (0x1600, 1, vec![32, 0, 0x7A, 0x60]),
        (0x1600, 2, vec![16, 0, 0x40, 0x60]),
        (0x1600, 3, vec![8, 0, 0x60, 0x60]),
        (0x1600, 0, vec![3]),
        (0x1C12, 0, vec![0]),
        (0x1C12, 1, vec![0x00, 0x16]),
        (0x1C12, 0, vec![1]),
    ];
    assert_eq!(downloads, expected);
}

#[test]
fn a_refused_state_change_is_explained() {
    let failure = Rig::failure("sim.cycle_multiple_us = 125");
    let phrases = [
        "going to SAFE-OP",
        "device 0 (stillpoint-drive): it is in PRE-OP",
        "0x003",
        "multiple of 125",
    ];
    assert_says(&failure, &phrases);
    Rig::operational("sim.cycle_multiple_us = 125\nbus.cycle_us = 500");
}

#[test]
fn an_sdo_abort_is_explained() {
    let write = |entry| Rig::failure(&format!("drive.startup_sdos = [{{ {entry} }}]"));
    assert_says(
        &write("object = '0x5FFF:02', type = 'u8', value = 1"),
        &[
            "start-up objects",
            "0x5FFF:02",
            "0x06020000",
            "does not exist",
            "manual",
        ],
    );
    assert_says(
        &write("object = 0x6065, type = 'u16', value = 1"),
        &["0x6065:00", "too short", "give the type"],
    );
    assert_says(
        &Rig::failure("sim.fixed_pdos = true\ndrive.position_object = 0x6063"),
        &["mapping the PDOs", "0x6063:00 is not in", "drive.tx_pdos"],
    );
}

#[test]
fn a_failure_is_reported_once_however_often_it_repeats() {
    let rig = Rig::new("drive.vendor_id = 0x6A");
    rig.run(400);
    let state = rig.state();
    assert!(state.writes_to(0x0120).len() > 5, "it keeps trying");
    assert_eq!(state.reports.len(), 1);
    assert!(
        state
            .stepped_ns
            .windows(2)
            .all(|pair| pair[1] - pair[0] <= 20_000_000)
    );
}

#[test]
fn a_missing_interface_is_waited_for() {
    let rig = Rig::new("");
    rig.state().unplugged = Some("there is no such interface");
    rig.run(500);
    assert_eq!(rig.state().failures(), ["there is no such interface"]);
    assert_eq!(rig.state().feedback(), Some(Feedback::Down(Outage::Silent)));
    rig.state().unplugged = None;
    rig.until(|state| state.is_fresh());
}

#[test]
fn a_bus_without_devices_is_a_failure() {
    let rig = Rig::new("");
    // The frame comes back, as through a loop, but nobody has counted it.
    rig.state().tamper = Some(Box::new(|frame| {
        crate::bus::transport::frame::mark_unanswered(frame)
    }));
    assert_says(&rig.next_failure(), &["no EtherCAT device answers"]);
}

#[test]
fn our_own_frames_are_no_replies() {
    let rig = Rig::new("");
    rig.state().tamper = Some(Box::new(|frame| frame[6] = 0x10));
    assert_says(&rig.next_failure(), &["no EtherCAT device answers"]);
}

#[test]
fn a_device_without_a_linked_port_is_a_failure_and_no_panic() {
    let rig = Rig::new("");
    rig.state().tamper = rewrite(0x0110, |status| status[0] &= 0x0F);
    assert_says(&rig.next_failure(), &["device 0", "none of its ports"]);
}

#[test]
fn a_panic_in_ethercrab_fails_one_bring_up() {
    let rig = Rig::new("sim.after = ['digital-input']");
    // The first device loses its links between our look at both devices' ports, and ethercrab's.
    let mut reads = 0;
    rig.state().tamper = rewrite(0x0110, move |status| {
        reads += 1;
        status[0] &= if reads == 3 { 0x0F } else { 0xFF };
    });
    assert_says(&rig.next_failure(), &["panicked", "topology"]);
    rig.cruise();
}

#[test]
fn a_device_that_hangs_times_out() {
    let rig = Rig::new("");
    rig.state().tamper = rewrite(0x0502, |control| control[1] |= 0x80);
    assert_says(&rig.next_failure(), &["device 0", "EEPROM stays busy"]);
    rig.state().tamper = rewrite(0x080D, |mailbox| mailbox[0] = 0);
    assert_says(
        &rig.next_failure(),
        &["reading 0x1000:00", "no usable answer"],
    );
    rig.state().tamper = rewrite(0x0130, |status| status[0] = 1);
    assert_says(&rig.next_failure(), &["did not change its state"]);
}

#[test]
fn an_emergency_in_place_of_any_sdo_reply_is_survived() {
    let clean = Rig::operational("bus.settle_ms = 0");
    let replies = clean.state().writes_to(0x1000).len();
    assert!(replies > 40);
    for victim in 1..=replies {
        let rig = Rig::new("bus.settle_ms = 0");
        let mut seen = 0;
        rig.state().tamper = rewrite(0x1080, move |mail| {
            seen += 1;
            if seen == victim {
                // As an emergency, or as mail of another protocol that looks like one.
                mail[5..10].copy_from_slice(&[2 + victim as u8 % 2, 0x00, 0x10, 0x20, 0x32]);
            }
        });
        rig.until(|state| state.is_fresh());
        let failures = rig.state().failures();
        assert!(
            failures.iter().all(|text| !text.contains("panicked")),
            "{failures:?}"
        );
    }
}

#[test]
fn an_emergency_ahead_of_an_sdo_reply_is_reported() {
    let rig = Rig::new("");
    rig.inject(FaultKind::Emergency, 1);
    rig.inject(FaultKind::LinkDown, 5);
    // The drive takes the faults once time passes.
    rig.state().unplugged = Some("not yet");
    rig.run(3);
    rig.state().unplugged = None;
    rig.until(|state| state.is_fresh());
    assert_eq!(rig.state().failures(), ["not yet"]);
    assert!(rig.state().was_warned("emergency with error code 0x3220"));
}

#[test]
fn a_lossy_link_still_comes_up() {
    let rig = Rig::new("");
    let mut random = fastrand::Rng::with_seed(1);
    rig.state().tamper = Some(Box::new(move |frame| {
        if random.u32(..200) == 0 {
            frame.clear();
        }
    }));
    rig.until(|state| state.is_fresh());
    assert!(rig.state().replies.iter().any(Vec::is_empty));
}
