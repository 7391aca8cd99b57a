//! Several axes in one cycle, and the mailboxes beside it.

use super::rig::{Rig, assert_says, several};
use super::scan::{filled_in, scanned};
use super::state::State;
use crate::bus::starting_config;
use crate::motion::{DriveFacts, Feedback, Notice, ObjectBytes, Report, Transfer, TransferError};
use crate::sim::{Fault, FaultKind};

const SHARES_A: &str = "sim.shares_drive_with = 'a'\n";

fn positions(rig: &Rig) -> Vec<i32> {
    rig.state()
        .pilots()
        .map(|it| it.inputs.position_counts)
        .collect()
}

#[test]
fn eight_axes_are_latched_by_the_same_pulse() {
    let drifts = [0, 90, -90, 0, 30, 0, -30, 0].map(|ppm| format!("sim.clock_drift_ppm = {ppm}"));
    let mut axes = drifts.each_ref().map(String::as_str);
    (axes[1], axes[2]) = (SHARES_A, "sim.fixed_pdos = true\nsim.clock_bits = 32");
    let rig = Rig::cruising(&several("sim.before = ['coupler']", &axes));
    rig.run(1000);
    // One cycle is 8000 counts.
    let positions = positions(&rig);
    assert!(
        positions.iter().all(|it| (it - positions[0]).abs() < 100),
        "{positions:?}"
    );
}

#[test]
fn axes_take_the_devices_that_they_name_and_then_the_rest_in_order() {
    let start = |counts: i32, keys| format!("sim.start_counts = {counts}\n{keys}");
    let axes = [
        start(1, ""),
        start(2, SHARES_A),
        start(3, "drive = { position = 0, channel = 1 }"),
        start(4, ""),
    ];
    let rig = Rig::operational(&several("", &axes.each_ref().map(String::as_str)));
    assert_eq!(positions(&rig), [1, 3, 2, 4]);
    assert_says(&rig.state().chosen(), &["[axes.c.drive] channel = 1"]);

    let twice = Rig::failure(&several("", &["drive.position = 1"; 2]));
    assert_says(&twice, &["device 1", "no axis free for [axes.b.drive]"]);
    let too_few = Rig::failure(&several("bus.devices = [{ position = 0 }]", &[""; 2]));
    assert_says(&too_few, &["no CiA 402 axis is left for [axes.b.drive]"]);
    let conflict = [
        "drive.watchdog_us = 5000",
        &format!("{SHARES_A}drive.watchdog_us = 6000"),
    ];
    assert_says(
        &Rig::failure(&several("", &conflict)),
        &["watchdog_us different values"],
    );
}

#[test]
fn each_axis_reads_its_own_sensor() {
    let axes = [
        "# the usual sensor".to_owned(),
        format!("{SHARES_A}# sensor"),
        "# sensor".into(),
    ];
    let rig = Rig::operational(&several("", &axes.each_ref().map(String::as_str)));
    let knock = Fault {
        kind: FaultKind::Knock,
        cycles: 1,
    };
    rig.other_sims[0].inject(knock).unwrap();
    let mut peaks = [0.0_f64; 3];
    for _ in 0..20 {
        rig.run(5);
        for (peak, pilot) in peaks.iter_mut().zip(rig.state().pilots()) {
            *peak = peak.max(pilot.inputs.sensor_counts.unwrap().abs());
        }
    }
    assert!(
        peaks[1] > 5000.0 && peaks[0].max(peaks[2]) < 500.0,
        "{peaks:?}"
    );
}

#[test]
fn one_drive_leaving_op_stops_every_axis() {
    let rig = Rig::cruising(&several("", &[""; 3]));
    rig.other_sims[0]
        .inject(Fault {
            kind: FaultKind::SafeOp,
            cycles: 1,
        })
        .unwrap();
    assert_says(&rig.next_failure(), &["device 1 left OP"]);
    for sim in [&rig.sim, &rig.other_sims[1]] {
        let now = sim.snapshot();
        assert!(
            !now.enabled && now.velocity_m_per_s.abs() < 0.01 && now.error_code == 0,
            "{now:?}"
        );
    }
}

#[test]
fn a_drive_that_loses_its_power_is_named_and_the_others_are_stopped() {
    let rig = Rig::cruising(&several("", &[""; 2]));
    let fault = Fault {
        kind: FaultKind::PowerCycle,
        cycles: 5000,
    };
    rig.other_sims[0].inject(fault).unwrap();
    assert_says(&rig.next_failure(), &["device 1", "does not answer"]);
    let now = rig.sim.snapshot();
    assert!(!now.enabled && now.velocity_m_per_s.abs() < 0.01, "{now:?}");
}

#[test]
fn two_axes_cannot_write_one_object() {
    let keys = format!("{SHARES_A}drive.target_object = 0x607A");
    assert_says(
        &Rig::failure(&several("", &["", &keys])),
        &["the same target_object"],
    );
}

#[test]
fn each_axis_gets_the_facts_of_its_own_channel() {
    let keys = format!(
        "{SHARES_A}drive.homing.method = 19
        drive.startup_sdos = [{{ object = 0x6885, type = 'u32', value = 12345 }}]"
    );
    let rig = Rig::operational(&several("", &["", &keys]));
    let Some(Report::Operational { drives, .. }) = rig.state().reports.pop() else {
        panic!("not operational");
    };
    let DriveFacts {
        quick_stop_deceleration,
        homing_method,
        quick_stop_option,
        ..
    } = drives[1];
    assert_eq!(
        (quick_stop_deceleration, homing_method, quick_stop_option),
        (Some(12345), Some(19), Some(2))
    );
    assert_ne!(drives[0].quick_stop_deceleration, Some(12345));
    assert_eq!(drives[0].supported_modes.unwrap() & 0xA0, 0xA0);
}

#[test]
fn a_scan_writes_axes_for_several_drives() {
    let sims = ["", SHARES_A, "sim.fixed_pdos = true"];
    let config = filled_in(&starting_config("virtual", &scanned(&several("", &sims))).unwrap());
    let sims = "[axes.y.sim]\nshares_drive_with = 'x'\n[axes.z.sim]\nfixed_pdos = true";
    let rig = Rig::cruising(&format!("{config}{sims}"));
    assert_eq!(
        rig.state()
            .pilots()
            .filter(|it| it.inputs.sensor_counts.is_some())
            .count(),
        3
    );
}

pub fn transfer(
    rig: &Rig,
    axis: usize,
    index: u16,
    write: Option<&[u8]>,
) -> Result<Vec<u8>, TransferError> {
    let write = write.map(|it| ObjectBytes::try_from(it).unwrap());
    rig.state().transfers.push_back(Transfer {
        axis,
        index,
        subindex: 0,
        write,
    });
    rig.until(|state| matches!(state.notices.last(), Some(Notice::Transferred(_))));
    match rig.state().notices.pop() {
        Some(Notice::Transferred(outcome)) => outcome.map(|it| it.to_vec()),
        other => panic!("{other:?}"),
    }
}

fn is_unbroken(state: &State, start: usize) -> bool {
    state.ticks[start..].windows(2).all(|pair| {
        pair[1].cycle == pair[0].cycle + 1 && matches!(pair[1].feedback, Feedback::Fresh { .. })
    })
}

#[test]
fn objects_are_read_and_written_without_pausing_the_cycle() {
    let rig = Rig::cruising(&several("", &[""; 2]));
    let start = rig.state().ticks.len();
    assert_eq!(transfer(&rig, 1, 0x6065, Some(&[1, 2, 3, 4])), Ok(vec![]));
    assert_eq!(transfer(&rig, 1, 0x6065, None), Ok(vec![1, 2, 3, 4]));
    assert_ne!(transfer(&rig, 0, 0x6065, None), Ok(vec![1, 2, 3, 4]));
    assert_eq!(
        transfer(&rig, 0, 0x1008, None).unwrap(),
        b"stillpoint-drive"
    );
    let absent = transfer(&rig, 0, 0x5FFF, None).unwrap_err().to_string();
    assert_says(&absent, &["0x06020000", "does not exist"]);
    assert!(is_unbroken(&rig.state(), start));
    rig.assert_cruising();
}

#[test]
fn a_transfer_ends_also_when_the_bus_goes_down() {
    let rig = Rig::operational("drive.quick_stop_ms = 10");
    rig.inject(FaultKind::LinkDown, 5000);
    // The first is under way as the bus fails, and the second is asked for while it is down.
    for _ in 0..2 {
        assert_eq!(
            transfer(&rig, 0, 0x6065, Some(&[1, 0, 0, 0])),
            Err(TransferError::NoAnswer)
        );
        assert!(!rig.state().is_fresh());
    }
    rig.until(|state| state.is_fresh());
    assert_ne!(transfer(&rig, 0, 0x6065, None), Ok(vec![1, 0, 0, 0]));
}

#[test]
fn emergencies_are_collected_in_op() {
    let rig = Rig::cruising(&several("", &[""; 3]));
    let start = rig.state().ticks.len();
    rig.other_sims[1]
        .inject(Fault {
            kind: FaultKind::DriveFault,
            cycles: 1,
        })
        .unwrap();
    rig.run(30);
    let state = rig.state();
    let [Notice::Emergency { axis: 2, emergency }] = state.notices[..] else {
        panic!("{:?}", state.notices);
    };
    assert_eq!(emergency.error_code, 0x2310);
    assert!(is_unbroken(&state, start));
}
