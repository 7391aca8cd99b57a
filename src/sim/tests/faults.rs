//! Injected faults, and how the drive stops.

use super::assert_near;
use super::master::*;
use crate::sim::{Fault, FaultKind};

fn cruising() -> Master {
    let mut master = Master::enabled("");
    // 20 ticks of 100 µs.
    master.write(0x0420, &[20, 0]);
    master.speed_up();
    master
}

/// The slider came to rest from 1 m/s, never braking harder than the limit.
#[track_caller]
fn assert_ramped_to_rest(master: &Master) {
    let trace = master.handle.trace();
    for rows in trace.windows(3).filter(|rows| rows[0].t_s > 0.05) {
        let second_difference_m = rows[2].target_m - 2.0 * rows[1].target_m + rows[0].target_m;
        assert_near(second_difference_m, 0.0, 20.0 * 400e-6 * 400e-6 + 2e-8);
    }
    let end = master.handle.snapshot();
    assert_near(end.velocity_m_per_s, 0.0, 1e-9);
    assert_near(end.position_m, 0.054 + 0.025, 0.004);
    assert_eq!((end.enabled, end.refusals), (false, 0));
}

#[test]
fn a_slider_coasts_when_its_torque_is_taken() {
    for control in [0x00, 0x06] {
        let mut master = cruising();
        master.control = control;
        master.cruise(200);
        assert!(master.handle.snapshot().velocity_m_per_s > 0.9);
    }
}

#[test]
fn every_kind_of_stop_is_a_ramp() {
    type Cause = fn(&mut Master);
    let causes: [(Cause, u16, u8); 7] = [
        (|m| m.control = 0x02, 0, 8),
        (|m| m.inject(FaultKind::DriveFault, 1), 0x2310, 8),
        (|m| m.inject(FaultKind::SafeOp, 1), 0x8100, 4),
        (|m| m.inject(FaultKind::LinkDown, 100), 0x8100, 4),
        (|m| m.inject(FaultKind::Stall, 100), 0x8100, 4),
        (|m| m.inject(FaultKind::PowerCycle, 100), 0, 1),
        (|m| assert_eq!(m.request(1), (1, 0)), 0x8100, 1),
    ];
    for (cause, error_code, al_state) in causes {
        let mut master = cruising();
        cause(&mut master);
        master.cruise(200);
        assert_ramped_to_rest(&master);
        let end = master.handle.snapshot();
        assert_eq!((end.error_code, end.al_state), (error_code, al_state));
    }
}

#[test]
fn the_watchdog_stops_a_drive_that_nobody_cycles() {
    let mut master = cruising();
    master.drive.elapse(1_900_000);
    assert_eq!(master.al_status(), (8, 0));
    master.drive.elapse(100_000_000);
    assert_eq!(master.al_status(), (0x14, 0x1B));
    assert_eq!(master.exchange(), Some(1));
    assert_ramped_to_rest(&master);
}

#[test]
fn without_a_watchdog_extrapolation_still_ends() {
    let mut master = cruising();
    let no_watchdog_trigger = 0x24;
    master.write(0x0814, &[no_watchdog_trigger]);
    let before_ns = master.drive.now_ns();
    master.drive.elapse(1_000_000_000);
    assert_eq!(master.drive.now_ns() - before_ns, 1_000_000_000);
    assert_eq!(master.al_status(), (8, 0));
    assert_near(
        master.handle.snapshot().position_m,
        0.054 + 0.0032 + 0.025,
        1e-3,
    );
}

#[test]
fn quick_stop_shows_until_rest_and_a_fault_needs_a_rising_reset() {
    let mut master = cruising();
    master.control = 0x02;
    master.run(100);
    assert_eq!(master.inputs.status & 0x6F, 0x07);
    master.run(100);
    assert_eq!(master.inputs.status & 0x4F, 0x40);

    master.control = 0x80;
    master.run(2);
    master.inject(FaultKind::DriveFault, 1);
    master.run(5);
    assert_eq!(master.inputs.status & 0x4F, 0x08);
    for control in [0x00, 0x80] {
        master.control = control;
        master.run(2);
    }
    assert_eq!(master.upload(0x603F, 0), Ok(0));
    master.enable();
}

#[test]
fn lost_frames_are_extrapolated_and_the_move_goes_on() {
    let mut master = Master::enabled("");
    let start_s = master.handle.snapshot().t_s;
    for cycle in 1..150 {
        if cycle % 10 == 0 {
            master.inject(FaultKind::DropFrames, 3);
        }
        master.target = 160 * cycle * cycle;
        master.cycle();
    }
    let trace = master.handle.trace_since(start_s);
    assert_eq!(trace.iter().filter(|row| !row.following).count(), 14 * 3);
    assert!(
        trace[3..]
            .windows(2)
            .all(|pair| pair[1].target_m > pair[0].target_m)
    );
    assert_eq!(master.handle.snapshot().refusals, 0);
}

#[test]
fn frames_that_slip_against_sync0_and_back_are_no_jump() {
    for late_frames in 1..20 {
        for skips_a_frame in [false, true] {
            let mut master = cruising();
            master.drive.elapse(300_000);
            master.cruise(late_frames);
            master.target += 40_000;
            master.drive.elapse(100_000);
            if !skips_a_frame {
                master.exchange();
            }
            master.cruise(100);
            assert!(master.handle.snapshot().following, "{late_frames} late");
        }
    }
}

#[test]
fn a_real_jump_after_lost_frames_is_still_refused() {
    let mut master = cruising();
    master.inject(FaultKind::DropFrames, 2);
    master.cruise(2);
    master.target += 100_000;
    master.cruise(3);
    assert_eq!(master.handle.snapshot().refusals, 1);
}

/// Found by fuzzing: the step became the velocity from which the drive then braked.
#[test]
fn a_step_after_a_long_gap_does_not_fling_the_slider() {
    for regular_cycles in 0..5 {
        let mut master = Master::enabled("");
        master.drive.elapse(40_000_000);
        master.run(regular_cycles);
        master.target += 1_000_000;
        master.run(1);
        master.control = 0x02;
        master.run(300);
        assert!(master.handle.snapshot().position_m < 0.012);
    }
}

#[test]
fn frame_faults_last_exactly_their_cycles() {
    for (kind, expected) in [
        (FaultKind::DropFrames, [0, 0, 1, 1]),
        (FaultKind::LinkDown, [0, 0, 1, 1]),
        (FaultKind::LateFrames, [0, 0, 2, 2]),
        (FaultKind::DuplicateFrames, [2, 2, 1, 1]),
        (FaultKind::TruncateFrames, [0, 0, 1, 1]),
    ] {
        let mut master = Master::enabled("");
        master.inject(kind, 2);
        let frame = frame(LRW, 0, 0, &master.process_data());
        let whole_replies = [(); 4].map(|()| {
            master.drive.next_cycle(400_000);
            let replies = master.replies(&frame);
            replies
                .iter()
                .filter(|reply| reply.len() >= frame.len())
                .count()
        });
        assert_eq!(whole_replies, expected, "{kind:?}");
    }
}

#[test]
fn faults_start_and_end_while_nobody_cycles() {
    let mut master = Master::new("before = ['coupler']\nafter = ['coupler']");
    let mut devices_after = |fault: Option<FaultKind>, ms: u64| {
        fault.inspect(|&kind| master.inject(kind, 10));
        master.drive.elapse(ms * 1_000_000);
        master.datagram(BRD, 0, 0, &[0]).map(|reply| reply.1)
    };
    assert_eq!(devices_after(Some(FaultKind::LinkDown), 1), None);
    assert_eq!(devices_after(None, 11), Some(3));
    assert_eq!(devices_after(Some(FaultKind::PowerCycle), 1), Some(1));
    assert_eq!(devices_after(None, 11), Some(3));
    let (kind, cycles) = (FaultKind::Jam, 0);
    assert!(master.handle.inject(Fault { kind, cycles }).is_err());
}

#[test]
fn a_jam_builds_lag_until_the_drive_gives_up() {
    let mut master = cruising();
    master.inject(FaultKind::Jam, 1_000);
    master.cruise(50);
    let stuck = master.handle.snapshot();
    assert_near(stuck.target_m - stuck.position_m, 0.02, 1e-3);
    master.cruise(1_500);
    let end = master.handle.snapshot();
    assert_eq!(end.error_code, 0x8611);
    assert_near(end.position_m, stuck.position_m, 1e-9);
}

#[test]
fn an_enabled_drive_recovers_from_a_push() {
    let mut master = Master::enabled("");
    master.inject(FaultKind::Push, 50);
    master.run(52);
    assert_near(master.handle.snapshot().position_m, -0.004, 2e-4);
    master.run(80);
    assert_eq!(master.inputs.position, 0);
}

#[test]
fn sensor_faults_spoil_the_readings_and_not_the_base() {
    for (kind, peak_nm) in [
        (FaultKind::SensorDead, 0..=0),
        (FaultKind::SensorSaturated, i32::MAX..=i32::MAX),
        (FaultKind::SensorClipped, 2_000..=2_000),
        (FaultKind::SensorNoisy, 14_000..=35_000),
        (FaultKind::SensorFrozen, -250..=250),
        (FaultKind::SensorInverted, 8_000..=9_000),
        (FaultKind::SensorHum, 7_500..=8_200),
        (FaultKind::Emergency, 9_000..=10_000),
    ] {
        let mut master = Master::enabled("");
        master.inject(FaultKind::Knock, 1);
        master.inject(kind, 1_000);
        master.run(1);
        let sample = |_| master.cycle().map(|_| master.inputs.displacement);
        let peak = (0..300).filter_map(sample).max().unwrap();
        assert!(peak_nm.contains(&peak), "{kind:?} peaks at {peak} nm");
        assert_near(master.handle.snapshot().ringing_m, 5.65e-6, 0.05e-6);
    }
}

#[test]
fn nothing_allocates_once_the_drive_is_built() {
    use FaultKind::*;
    let mut master = cruising();
    let frame = frame(LRW, 0, 0, &master.process_data());
    let Master { drive, handle, .. } = &mut master;
    let mut buffer = [0; 1514];
    let allocations = allocation_counter::measure(|| {
        for kind in [
            LateFrames,
            DuplicateFrames,
            DriveFault,
            Stall,
            LinkDown,
            PowerCycle,
        ] {
            handle.inject(Fault { kind, cycles: 5 }).unwrap();
            for _ in 0..50 {
                drive.next_cycle(400_000);
                drive.receive(&frame);
                while drive.transmit(&mut buffer).is_some() {}
            }
        }
    });
    assert_eq!((allocations.count_total, allocations.count_current), (0, 0));
}
