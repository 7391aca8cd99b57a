//! Wireshark's dissectors read a whole session, from bring-up to shutdown.

use std::path::Path;
use std::process::Command;

use crate::machine::Machine;
use crate::rig::{MAIN_END, output_of, wait_for};

const BROKEN: &str = "_ws.malformed || _ws.expert.severity >= warning";

fn count(capture: &Path, filter: &str) -> usize {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-Y", filter, "-r"]).arg(capture);
    output_of(&mut tshark).lines().count()
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn tshark_finds_no_malformed_frame() {
    let machine = Machine::start("before = ['digital-input']\nafter = ['analogue-input']");
    let rig = &machine.rig;
    let mut dumpcap = Command::new("dumpcap");
    dumpcap.args(["-q", "-i", MAIN_END, "-f", "ether proto 0x88a4"]);
    let recorder = rig.start(
        "dumpcap",
        dumpcap.args(["-B", "32", "-w", "session.pcapng"]),
    );
    wait_for("the capture", || {
        rig.log("dumpcap").contains("File:").then_some(())
    });

    let (daemon, client) = rig.start_daemon();
    client.command("enable");
    client.move_to(0.05);
    daemon.terminate();
    recorder.terminate();

    let capture = rig.path("session.pcapng");
    assert_eq!(count(&capture, BROKEN), 0);
    assert_eq!(count(&capture, "!ecat"), 0);
    assert!(count(&capture, "ecat_mailbox.coe.sdores") > 10);
    assert!(count(&capture, "ecat.cmd == 0x0c && ecat.cnt >= 3") > 100);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_would_find_one() {
    // A broadcast read that claims 200 bytes of data in a frame of 60.
    let mut frame = [[0xFF; 6], [0x10; 6]].concat();
    frame.extend([0x88, 0xA4, 44, 0x10, 7, 0, 0, 0, 0, 0, 200, 0]);
    frame.resize(60, 0);
    let pcap_header = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 1514, 1];
    let record_header = [0, 0, 60, 60];
    let words = pcap_header.into_iter().chain(record_header);
    let bytes: Vec<u8> = words.flat_map(u32::to_le_bytes).chain(frame).collect();
    let capture = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&capture, bytes).unwrap();
    assert_eq!(count(capture.path(), BROKEN), 1);
}
