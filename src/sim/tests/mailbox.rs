//! SDOs, their abort codes, and emergencies.

use super::master::*;
use crate::sim::FaultKind;

#[test]
fn sdos_are_refused_with_the_standard_codes() {
    let mut master = Master::in_pre_op("");
    assert_eq!(master.upload(0x5000, 0), Err(0x0602_0000));
    assert_eq!(master.upload(0x6040, 1), Err(0x0609_0011));
    assert_eq!(master.download(0x6041, 0, 2, 0), Err(0x0601_0002));
    assert_eq!(master.download(0x6060, 0, 4, 8), Err(0x0607_0012));
    assert_eq!(master.download(0x607C, 0, 2, 8), Err(0x0607_0013));
    assert_eq!(master.download(0x6098, 0, 1, 99), Err(0x0609_0030));
    assert_eq!(master.sdo(0x50, 0x1C12, 0, 0), Err(0x0601_0000));
    assert_eq!(master.sdo(0xE0, 0x6040, 0, 0), Err(0x0504_0001));
    assert_eq!(master.download(0x607C, 0, 4, 1234), Ok(()));
    assert_eq!(master.upload(0x607C, 0), Ok(1234));
}

#[test]
fn remapping_has_to_follow_the_procedure() {
    let mut master = Master::in_pre_op("");
    assert_eq!(master.download(0x1600, 1, 4, 0x6040_0010), Err(0x0601_0003));
    master.download(0x1600, 0, 1, 0).unwrap();
    for entry in [0x6041_0010, 0x6040_0020, 0x5000_0010, 0x6098_0008] {
        assert_eq!(master.download(0x1600, 1, 4, entry), Err(0x0604_0041));
    }
    assert_eq!(master.download(0x1600, 0, 1, 4), Err(0x0604_0041));
    master.remap(0x1600, &[0x6040_0010; 12]);
    assert_eq!(master.download(0x1600, 0, 1, 13), Err(0x0604_0042));
    master.download(0x1C12, 0, 1, 0).unwrap();
    assert_eq!(master.download(0x1C12, 1, 2, 0x1A00), Err(0x0609_0030));
    master.download(0x1C12, 0, 1, 1).unwrap();
    master.enter_safe_op();
    assert_eq!(master.download(0x1600, 0, 1, 0), Err(0x0800_0022));
}

#[test]
fn fixed_pdos_cannot_change_and_leave_the_mode_to_an_sdo() {
    let mut master = Master::in_pre_op("fixed_pdos = true");
    assert_eq!(master.download(0x1600, 0, 1, 0), Err(0x0601_0002));
    for subindex in 1..=master.upload(0x1600, 0).unwrap() as u8 {
        assert_ne!(master.upload(0x1600, subindex).unwrap() >> 16, 0x6060);
    }
    for (mode, echo) in [(8, 8), (3, 8), (6, 6)] {
        master.download(0x6060, 0, 1, mode).unwrap();
        master.drive.elapse(1_000_000);
        assert_eq!(master.upload(0x6061, 0), Ok(echo));
    }
}

#[test]
fn the_name_comes_as_a_normal_upload() {
    let mut master = Master::in_pre_op("");
    master.post(3, &Master::sdo_request(0x40, 0x1008, 0, 0));
    let body = master.collect().unwrap().1;
    assert_eq!((body[2], body[6]), (0x41, 16));
    assert_eq!(&body[10..], b"stillpoint-drive");
}

#[test]
fn other_protocols_get_a_mailbox_error() {
    let mut master = Master::in_pre_op("");
    master.post(4, &[0; 10]);
    assert_eq!(master.collect(), Some((0, vec![1, 0, 2, 0])));
    master.post(3, &[0, 0x20, 0x40]);
    assert_eq!(master.collect(), Some((0, vec![1, 0, 6, 0])));
}

#[test]
fn a_repeated_request_is_dropped_and_a_lost_reply_can_be_asked_for() {
    let mut master = Master::in_pre_op("");
    let request = Master::sdo_request(0x40, 0x1000, 0, 0);
    master.post(0x13, &request);
    let reply = master.collect().unwrap();
    master.post(0x13, &request);
    assert_eq!(master.collect(), None);
    master.write(0x080E, &[0x03]);
    assert_eq!(master.read(0x080F, 1), 0x02);
    assert_eq!(master.collect(), Some(reply));
}

#[test]
fn the_mailbox_is_closed_in_init_and_while_full() {
    let mut master = Master::in_pre_op("");
    let request = Master::sdo_request(0x40, 0x1000, 0, 0);
    let counters = [(); 4].map(|()| master.post(3, &request));
    assert_eq!(counters, [1, 1, 1, 0]);
    master.request(1);
    assert_eq!((master.post(3, &request), master.collect()), (0, None));
}

#[test]
fn an_emergency_can_come_ahead_of_a_reply() {
    let mut master = Master::in_pre_op("");
    master.inject(FaultKind::Emergency, 1);
    master.drive.elapse(0);
    master.post(3, &Master::sdo_request(0x40, 0x1000, 0, 0));
    assert_eq!(master.collect().unwrap().1[..4], [0, 0x10, 0x20, 0x32]);
    assert_eq!(master.collect().unwrap().1[..3], [0, 0x30, 0x43]);
    assert_eq!(master.upload(0x1000, 0), Ok(0x0002_0192));
}

/// Sends an SDO from its command on, and returns the reply's.
pub fn transfer(master: &mut Master, parts: &[&[u8]]) -> Vec<u8> {
    master.post(3, &[&[0, 0x20], &parts.concat()[..]].concat());
    master.collect().unwrap().1.split_off(2)
}

fn abort_code(reply: &[u8]) -> Option<u64> {
    (reply[0] == 0x80).then(|| number(&reply[4..]))
}

#[test]
fn a_long_value_is_written_at_once_or_in_segments() {
    let mut master = Master::in_pre_op("");
    let (begin, read) = (
        [0x21, 0x00, 0x22, 0, 8, 0, 0, 0],
        [0x40, 0x00, 0x22, 0, 0, 0, 0, 0],
    );
    assert_eq!(transfer(&mut master, &[&begin, b"12345678"])[0], 0x60);
    assert_eq!(&transfer(&mut master, &[&read])[8..], b"12345678");
    assert_eq!(transfer(&mut master, &[&begin])[0], 0x60);
    assert_eq!(transfer(&mut master, &[&[0x00], b"abcdefg"])[0], 0x20);
    assert_eq!(transfer(&mut master, &[&[0x1D], b"h......"])[0], 0x30);
    for (segment, code) in [(0x1D, 0x0503_0000), (0x01, 0x0607_0013)] {
        transfer(&mut master, &[&begin]);
        assert_eq!(
            abort_code(&transfer(&mut master, &[&[segment], b"ABCDEFG"])),
            Some(code)
        );
    }
    assert_eq!(&transfer(&mut master, &[&read])[8..], b"abcdefgh");
}

#[test]
fn complete_access_moves_a_whole_list_and_checks_it() {
    let mut master = Master::in_pre_op("quirks.complete_access = true");
    let list = [2, 0, 0x01, 0x16, 0x00, 0x16];
    let begin = [0x31, 0x12, 0x1C, 0, 6, 0, 0, 0];
    assert_eq!(transfer(&mut master, &[&begin, &list])[0], 0x60);
    assert_eq!(master.upload(0x1C12, 2), Ok(0x1600));
    assert_eq!(
        transfer(&mut master, &[&[0x50, 0x12, 0x1C, 0, 0, 0, 0, 0]])[8..],
        list
    );
    assert_eq!(master.sdo(0x50, 0x1C12, 1, 0), Ok(0x1600_1601));
    let with_input = [2, 0, 0x00, 0x1A, 0x00, 0x16];
    assert_eq!(
        abort_code(&transfer(&mut master, &[&begin, &with_input])),
        Some(0x0609_0030)
    );
}
