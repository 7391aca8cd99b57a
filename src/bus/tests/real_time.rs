//! Keeping the drive's time, and keeping clear of the allocator.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use allocation_counter::AllocationInfo;

use super::any_drive::FIXED;
use super::pilot::Pilot;
use super::rig::{Rig, build, several};
use crate::bus::cyclic::client::Client;
use crate::bus::cyclic::clock::DriveClock;
use crate::bus::settings::Settings;
use crate::bus::startup::esi::Libraries;
use crate::bus::supervisor::supervise;
use crate::motion::{Cyclic, ObjectBytes, Report, Timing, Transfer};
use crate::motion::{Feedback, Miss, OperationMode, Outputs, Tick};
use crate::sim::{Fault, FaultKind, SimHandle};

#[test]
fn the_cycle_follows_a_drifting_32_bit_clock_across_its_wraps() {
    for (drift_ppm, line) in [(500, ""), (-500, ""), (40, "sim.before = ['coupler']")] {
        let toml = "bus.cycle_us = 1000\nsim.clock_bits = 32";
        let rig = Rig::cruising(&format!(
            "{toml}\nsim.clock_drift_ppm = {drift_ppm}\n{line}"
        ));
        let start_s = rig.sim.snapshot().t_s;
        // 9 s: two wraps, and over four periods of drift.
        let ticks = rig.run(9000);
        assert_eq!(ticks[8999].cycle - ticks[0].cycle, 8999);
        assert!(ticks.iter().all(|tick| {
            matches!(tick.feedback, Feedback::Fresh { cycle, .. } if cycle + 2 == tick.cycle)
        }));
        assert!(rig.sim.trace_since(start_s).iter().all(|row| row.following));
        rig.assert_cruising();
    }
}

#[test]
fn frames_leave_the_configured_time_ahead_of_sync0() {
    for (toml, ahead_s) in [("", 280e-6), ("bus.send_ahead_us = 100", 100e-6)] {
        let rig = Rig::operational(toml);
        let sent_s = rig.state().process_data().pop().unwrap().0 as f64 * 1e-9;
        let pulse_s = rig.sim.trace_since(sent_s)[0].t_s;
        assert!(
            (pulse_s - sent_s - ahead_s).abs() < 1e-6,
            "{}",
            pulse_s - sent_s
        );
    }
}

#[test]
fn the_lock_shrugs_off_frames_that_were_held_up() {
    const PERIOD_NS: u64 = 400_000;
    let mut random = fastrand::Rng::with_seed(2);
    let drive_ns = |host_ns: u64| host_ns + host_ns / 10_000 + 12_345;
    // The first reading was itself 150 µs late.
    let mut clock = DriveClock::new(PERIOD_NS, 0, 0, drive_ns(150_000) as u32);
    for pulse in 2..30_000 {
        let sent_ns = clock.wire_ns(pulse) - 280_000;
        let delay_ns = if random.u32(..10) == 0 {
            random.u64(..2_000_000)
        } else {
            random.u64(..4000)
        };
        let reading = drive_ns(sent_ns + delay_ns);
        let sampled = clock.observe(sent_ns, sent_ns + delay_ns, reading as u32);
        assert_eq!(sampled, Some((reading / PERIOD_NS) as i64));
        let error_ns = drive_ns(clock.wire_ns(pulse)).abs_diff(pulse as u64 * PERIOD_NS);
        assert!(
            pulse < 200 || error_ns < 10_000,
            "{error_ns} ns at pulse {pulse}"
        );
    }
}

#[test]
fn a_late_wake_up_skips_cycles_and_never_stretches_the_move() {
    let rig = Rig::cruising("");
    // In time for its pulse; too near it; just past it; in time for the third after it.
    for (late_ns, advance) in [(200_000, 1), (220_000, 2), (300_000, 2), (1_250_000, 4)] {
        let before = rig.run(20)[19].cycle;
        rig.state().oversleep_ns = late_ns;
        assert_eq!(rig.run(1)[0].cycle - before, advance, "{late_ns} ns late");
        assert_eq!(u64::from(rig.state().timing.lateness_ns), late_ns);
    }
    rig.inject(FaultKind::Stall, 2);
    let ticks = rig.run(20);
    assert_eq!(rig.state().timing.lateness_ns, 0);
    assert!(
        ticks
            .iter()
            .all(|tick| matches!(tick.feedback, Feedback::Fresh { .. }))
    );
    rig.assert_cruising();
}

#[test]
fn a_frame_that_would_miss_its_pulse_is_not_sent() {
    let rig = Rig::cruising("");
    let sent = rig.state().sent.len();
    rig.state().preemption_ns = 270_000;
    assert_eq!(rig.run(1)[0].feedback, Feedback::Missed(Miss::Lost));
    assert_eq!(rig.state().sent.len(), sent);
    rig.run(10);
    rig.assert_cruising();
}

#[test]
fn what_the_kernel_refuses_is_a_warning() {
    let rig = Rig::operational("bus.cpu = 1023");
    assert!(rig.state().was_warned("cannot be pinned to CPU 1023"));
}

/// Injects `faults` in turn, one every 100 cycles with feedback, and finishes after `cycles`.
struct Tormentor {
    pilot: Pilot,
    sim: SimHandle,
    faults: &'static [FaultKind],
    cycles: u64,
    cycle: u64,
    /// How many steps showed a miss, the homing mode, an error code; and how many bring-ups.
    seen: Arc<[AtomicU64; 4]>,
}

impl Cyclic for Tormentor {
    fn step(&mut self, ticks: &[Tick], _: Timing, outputs: &mut [Outputs]) {
        let tick = ticks[0];
        let is_up = !matches!(tick.feedback, Feedback::Down(_));
        self.cycle += u64::from(is_up);
        if is_up && self.cycle % 100 == 50 {
            let turn = (self.cycle / 100) as usize;
            let kind = self.faults[turn % self.faults.len()];
            self.sim.inject(Fault { kind, cycles: 2 }).unwrap();
            self.pilot.mode = [OperationMode::Homing, OperationMode::CyclicPosition][turn % 2];
            self.pilot.enable = kind != FaultKind::DriveFault;
        }
        let inputs = self.pilot.inputs;
        let is_miss = matches!(tick.feedback, Feedback::Missed(_));
        let signs = [is_miss, inputs.mode_display == 6, inputs.error_code != 0];
        for (count, sign) in self.seen.iter().zip(signs) {
            count.fetch_add(sign.into(), Relaxed);
        }
        // The drives of further axes stay switched off, and are asked for the same mode.
        outputs.fill(Outputs {
            mode: self.pilot.mode,
            ..Outputs::default()
        });
        outputs[0] = self.pilot.step(tick);
    }

    fn may_advance(&mut self) -> bool {
        true
    }

    fn finished(&self) -> bool {
        self.cycle >= self.cycles
    }

    fn next_transfer(&mut self) -> Option<Transfer> {
        let write = (self.cycle % 200 == 20).then(|| ObjectBytes::from_iter([0, 0, 0, 1]));
        (self.cycle % 100 == 20).then_some(Transfer {
            axis: 0,
            index: 0x6065,
            subindex: 0,
            write,
        })
    }

    fn report(&mut self, report: Report) {
        self.seen[3].fetch_add(matches!(report, Report::Operational { .. }).into(), Relaxed);
    }
}

/// Runs a whole life of the bus on this thread, where its allocations can be counted.
fn torment(toml: &str, faults: &'static [FaultKind], cycles: u64) -> (AllocationInfo, [u64; 4]) {
    let (config, mut wire, mut sims) = build(toml);
    let (settings, sim) = (Settings::of(&config), sims.remove(0));
    let seen = Arc::<[AtomicU64; 4]>::default();
    let tormentor = Tormentor {
        pilot: Pilot::new(settings.bus.cycle_s()),
        sim,
        faults,
        cycles,
        cycle: 0,
        seen: Arc::clone(&seen),
    };
    let client = Client::new(Box::new(tormentor), &settings, 0);
    let allocations = allocation_counter::measure(|| {
        supervise(&mut wire, client, &settings, &Libraries::default())
    });
    (
        allocations,
        seen.each_ref().map(|count| count.load(Relaxed)),
    )
}

#[test]
fn the_cycle_neither_allocates_nor_frees() {
    use FaultKind::*;
    const FAULTS: &[FaultKind] = &[
        DropFrames,
        Emergency,
        LateFrames,
        DriveFault,
        DuplicateFrames,
        TruncateFrames,
        Stall,
    ];
    for toml in ["", FIXED, &several("", &[FIXED; 8])] {
        // The first run pays for what a thread sets up once.
        torment(toml, FAULTS, 1);
        let (idle, _) = torment(toml, FAULTS, 1);
        let (busy, [misses, homing, errors, bring_ups]) = torment(toml, FAULTS, 5000);
        assert!(misses > 25 && homing > 1000 && errors > 100 && bring_ups == 1);
        assert!(
            idle.count_total > 0,
            "bring-up allocates, so the counter works"
        );
        assert_eq!(
            (busy.count_total, busy.count_current),
            (idle.count_total, idle.count_current)
        );
    }
}

#[test]
fn recovery_leaks_nothing() {
    let run = |cycles| torment("bus.settle_ms = 0", &[FaultKind::SafeOp], cycles);
    run(1);
    let ((few, _), (many, [.., bring_ups])) = (run(300), run(3000));
    assert_eq!(bring_ups, 31);
    assert_eq!(
        (many.bytes_current, many.bytes_max),
        (few.bytes_current, few.bytes_max)
    );
}
