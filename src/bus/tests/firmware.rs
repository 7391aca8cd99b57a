//! What real chips and firmware do and the virtual drive does not, played by changing its replies.

use super::rig::Rig;
use super::state::rewrite;
use crate::bus::transport::frame::{datagrams, mark_unanswered};
use crate::motion::{DriveFacts, Report};

// Places in a mailbox message.
const TYPE: usize = 5;
const COMMAND: usize = 8;
const INDEX: usize = 9;
const DATA: usize = 12;

/// The facts with which the bus reaches OP at its first attempt.
fn facts_in_op(rig: &Rig) -> DriveFacts {
    rig.until(|state| state.is_fresh() || !state.failures().is_empty());
    let state = rig.state();
    assert_eq!(state.failures(), [""; 0]);
    let facts = state.reports.iter().find_map(|report| match report {
        Report::Operational { drives, .. } => Some(drives[0]),
        _ => None,
    });
    facts.unwrap()
}

#[test]
fn the_serial_number_comes_from_the_eeprom_or_else_from_the_dictionary() {
    for (toml, serial_number) in [
        ("sim.serial_number = 4711\ndrive.serial_number = 4711", 4711),
        ("sim.quirks.values = [['0x1018:04', 815]]", 815),
        ("sim.quirks.missing = ['0x1018:04']", 0),
    ] {
        let identity = facts_in_op(&Rig::new(toml)).identity;
        assert_eq!(
            (identity.product_code, identity.serial_number),
            (0x402, serial_number),
            "{toml}"
        );
    }
}

#[test]
fn a_drive_comes_up_whatever_it_answers_about_its_quick_stop() {
    let quick_stop = |it: DriveFacts| (it.quick_stop_deceleration, it.quick_stop_option);
    let lacking = Rig::new("sim.quirks.missing = [0x6085, 0x605A]");
    assert_eq!(quick_stop(facts_in_op(&lacking)), (None, None));
    let answers: [fn(&mut [u8]); 4] = [
        // A mailbox error, a reply about another object, one without data, and one of 2 GB.
        |mail| mail[TYPE] &= 0xF0,
        |mail| mail[INDEX] = 0,
        |mail| mail[COMMAND..DATA + 4].copy_from_slice(&[0x41, 0, 0, 0, 0, 0, 0, 0]),
        |mail| (mail[COMMAND], mail[DATA + 3]) = (0x41, 0x80),
    ];
    for (n, answer) in answers.into_iter().enumerate() {
        let rig = Rig::new("drive.mailbox_timeout_ms = 100");
        rig.state().tamper = rewrite(0x1080, move |mail| {
            let index = [mail[INDEX], mail[INDEX + 1]];
            if [0x6085, 0x605A].contains(&u16::from_le_bytes(index)) {
                answer(mail);
                if mail[COMMAND] == 0x41 {
                    mail[INDEX..INDEX + 2].copy_from_slice(&index);
                }
            }
        });
        assert_eq!(quick_stop(facts_in_op(&rig)), (None, None), "answer {n}");
        assert!(rig.state().was_warned("0x6085:00"), "answer {n}");
    }
}

#[test]
fn the_sync_types_of_outputs_and_inputs_are_written_together() {
    let sync0_faster = "bus.cycle_us = 1000\nsim.quirks.sync0_ns = 62500
        drive = { assign_activate = 0x700, sync0_cycle_us = 62.5 }";
    for (toml, types) in [
        ("", &[(0x1C32, 2), (0x1C33, 2)][..]),
        (sync0_faster, &[(0x1C32, 3), (0x1C33, 3)]),
    ] {
        let rig = Rig::new(toml);
        rig.until(|state| state.writes_to(0x0120).contains(&vec![4, 0]));
        let downloads = rig.state().downloads().into_iter();
        let written = downloads.filter(|it| [0x1C32, 0x1C33].contains(&it.0));
        let written: Vec<_> = written.map(|it| (it.0, it.2[0])).collect();
        assert_eq!(written, types, "{toml}");
    }
}

#[test]
fn a_period_that_is_refused_exponent_first_is_written_mantissa_first() {
    let rig = Rig::new("");
    let mut is_first = true;
    rig.state().tamper = rewrite(0x1080, move |mail| {
        if mail[COMMAND..DATA] == [0x60, 0xC2, 0x60, 2] && std::mem::take(&mut is_first) {
            mail[COMMAND] = 0x80;
            mail[DATA..DATA + 4].copy_from_slice(&0x0609_0032_u32.to_le_bytes());
        }
    });
    facts_in_op(&rig);
    let mut downloads = rig.state().downloads();
    downloads.retain(|it| it.0 == 0x60C2);
    let expected = [(0x60C2, 1, vec![4]), (0x60C2, 2, vec![-4_i8 as u8])];
    assert_eq!(downloads[1..3], expected);
}

#[test]
fn a_request_waits_for_a_busy_device_to_empty_its_mailbox() {
    let rig = Rig::new("");
    let mut polls_left = 30;
    rig.state().tamper = Some(Box::new(move |frame| {
        let register = datagrams(frame).next().map(|it| it.register);
        match register {
            Some(0x1000) if polls_left > 0 => mark_unanswered(frame),
            Some(0x0805) if polls_left > 0 => {
                polls_left -= 1;
                frame[26] |= 0x08;
            }
            _ => {}
        }
    }));
    facts_in_op(&rig);
}

#[test]
fn an_eeprom_that_misses_an_acknowledge_is_read_again_and_then_left_to_the_firmware() {
    let rig = Rig::new("");
    let mut reads = 0;
    rig.state().tamper = rewrite(0x0502, move |status| {
        // A command has 6 bytes.
        if let [_, flags] = status {
            reads += 1;
            *flags |= if reads % 7 == 0 { 0x20 } else { 0 };
        }
    });
    facts_in_op(&rig);
    assert_eq!(rig.state().writes_to(0x0500).last().unwrap(), &[1]);
}
