//! Wireshark's dissectors read a whole session, from bring-up to shutdown.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::machine::{Machine, PERIOD_S};
use crate::rig::{Client, MAIN_END, Rig, output_of, wait_for};

const BROKEN: &str = "_ws.malformed || _ws.expert.severity >= warning";

fn count(capture: &Path, filter: &str) -> usize {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-Y", filter, "-r"]).arg(capture);
    output_of(&mut tshark).lines().count()
}

/// Records a daemon's whole session, in which each cyclic frame must reach `drives` drives.
fn assert_sound_session(rig: &Rig, drives: u16, work: impl FnOnce(&Client)) {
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
    work(&client);
    daemon.terminate();
    recorder.terminate();

    let capture = rig.path("session.pcapng");
    assert_eq!(count(&capture, BROKEN), 0);
    assert_eq!(count(&capture, "!ecat"), 0);
    assert!(count(&capture, "ecat_mailbox.coe.sdores") > 10);
    let exchanges = format!("ecat.cmd == 0x0c && ecat.cnt >= {}", 3 * drives);
    assert!(count(&capture, &exchanges) > 100);
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn tshark_finds_no_malformed_frame() {
    let machine = Machine::start("before = ['digital-input']\nafter = ['analogue-input']");
    assert_sound_session(&machine.rig, 1, |client| drop(client.move_to(0.05)));
}

#[test]
#[ignore = "needs root, iproute2 and tshark"]
fn nor_with_three_drives_which_start_on_the_same_pulse() {
    let axes = [
        ("x", "clock_drift_ppm = 60"),
        ("y", "clock_drift_ppm = -40"),
        ("z", "clock_bits = 32"),
    ];
    let machine = Machine::with_axes("before = ['coupler']", &axes);
    assert_sound_session(&machine.rig, 3, |client| {
        let request = json!({ "positions_m": { "x": 0.05, "y": 0.05, "z": 0.05 } });
        let record = client.post("/v1/moves?wait=true", request);
        assert_eq!(record["state"], "done", "{record}");
    });
    let [x_s, y_s, z_s] = axes.map(|(name, _)| {
        let trace = machine.trace_on_arrival(name, 0.05);
        trace.iter().find(|row| row.target_m != 0.0).unwrap().t_s
    });
    let apart_s = (y_s - x_s).abs().max((z_s - x_s).abs());
    assert!(apart_s < PERIOD_S / 100.0, "they start {apart_s} s apart");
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
