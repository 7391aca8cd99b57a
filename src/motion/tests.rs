//! The axis's own guards, which a sound service and the virtual drive never trip. The daemon's
//! tests cover the rest through the whole chain.

use std::sync::Arc;

use super::*;
use crate::config::Config;
use crate::plan::Method;

/// An axis on a drive that obeys at once and perfectly.
struct Bench {
    config: Config,
    axis: Axis,
    cycle: u64,
    outputs: Outputs,
    events: Vec<Event>,
    /// Stands in for whatever the control word asks for.
    forced_status: Option<u16>,
    /// How far a load holds the slider off its target.
    sag_counts: i32,
}

impl Bench {
    fn new() -> Self {
        Self::with(|_| ())
    }

    fn with(change: impl FnOnce(&mut Parameters)) -> Self {
        let config = Config::load(None).unwrap();
        let mut parameters = config.axes[0].parameters(&config.bus);
        change(&mut parameters);
        let axis = Axis::new(parameters);
        let mut bench = Self {
            config,
            axis,
            cycle: 10,
            outputs: Outputs::default(),
            events: Vec::new(),
            forced_status: None,
            sag_counts: 0,
        };
        bench.run(2);
        bench
    }

    fn enabled() -> Self {
        Self::new().enable()
    }

    fn enable(mut self) -> Self {
        self.step([Command::Enable]);
        self.run(10);
        assert_eq!(self.activity(), Activity::Standstill);
        self
    }

    fn step(&mut self, commands: impl IntoIterator<Item = Command>) {
        let status_word =
            self.forced_status
                .unwrap_or(match self.outputs.control_word & !control::HALT_BIT {
                    control::SHUTDOWN => 0x21,
                    control::SWITCH_ON => 0x23,
                    control::ENABLE_OPERATION => 0x27,
                    _ => 0x40,
                });
        let inputs = Inputs {
            status_word,
            position_counts: self.outputs.target_counts - self.sag_counts,
            mode_display: 8,
            ..Inputs::default()
        };
        self.cycle += 1;
        let tick = Tick {
            cycle: self.cycle,
            feedback: Feedback::Fresh {
                cycle: self.cycle - 1,
                inputs,
            },
        };
        self.outputs = self.axis.step(tick, commands.into_iter(), &mut |event| {
            self.events.push(event)
        });
    }

    fn run(&mut self, cycles: u64) {
        (0..cycles).for_each(|_| self.step([]));
    }

    fn activity(&self) -> Activity {
        self.axis.snapshot().activity
    }

    fn planned(&self, from_m: f64, to_m: f64) -> Move {
        let scale = self.config.axes[0].parameters(&self.config.bus).scale;
        Move {
            ticket: 1,
            epoch: self.axis.snapshot().epoch,
            from_counts: scale.counts(from_m),
            to_counts: scale.counts(to_m),
            plan: crate::plan::Planner::with_model(
                self.config.axes[0].limits,
                self.config.axes[0].model,
            )
            .unwrap()
            .plan(to_m - from_m, Method::OcpJ)
            .unwrap(),
            dwell_cycles: 0,
            is_jog: false,
            resonance_revision: 1,
            frequency_hz: 0.0,
            planning_s: 0.0,
            reason: None,
        }
    }
}

#[test]
fn a_move_that_would_jump_or_leave_the_travel_never_starts() {
    let planner = Bench::new();
    let misses_its_target = Move {
        to_counts: 7,
        ..planner.planned(0.0, 0.1)
    };
    for unsafe_move in [
        planner.planned(1e-8, 0.1),
        planner.planned(0.0, 0.51),
        misses_its_target,
    ] {
        let mut bench = Bench::enabled();
        bench.step([Command::Queue(Arc::new(unsafe_move))]);
        assert_eq!(bench.activity(), Activity::Faulted(Fault::UnsafeMove));
        assert_eq!(
            (bench.outputs.target_counts, bench.outputs.control_word),
            (0, control::QUICK_STOP)
        );
    }
}

#[test]
fn a_move_that_a_halt_has_overtaken_never_starts() {
    let mut bench = Bench::enabled();
    let overtaken = Arc::new(bench.planned(0.0, 0.1));
    bench.step([
        Command::Interrupt(Interruption::Halt),
        Command::Queue(overtaken),
    ]);
    bench.run(10);
    assert!(matches!(
        bench.events[..],
        [Event::Ended(_, Outcome::Dropped)]
    ));
    assert_eq!(bench.outputs.target_counts, 0);
}

#[test]
fn a_drive_that_will_not_enable_is_a_fault() {
    let mut bench = Bench::new();
    bench.forced_status = Some(0x21);
    bench.step([Command::Enable]);
    bench.run(12_000);
    assert_eq!(
        (bench.activity(), bench.outputs.control_word),
        (Activity::Enabling, control::SWITCH_ON)
    );
    bench.run(1000);
    assert_eq!(
        bench.activity(),
        Activity::Faulted(Fault::EnableTimeout {
            status_word: 0x21,
            mode: 8
        })
    );
}

#[test]
fn a_drive_that_loses_its_torque_in_mid_move_fails_the_move() {
    let mut bench = Bench::enabled();
    bench.step([Command::Queue(Arc::new(bench.planned(0.0, 0.1)))]);
    bench.run(100);
    bench.forced_status = Some(0x40);
    bench.run(1);
    assert!(matches!(
        bench.events.last(),
        Some(Event::Ended(_, Outcome::Failed(Fault::DriveState { .. })))
    ));
}

#[test]
fn a_fault_that_persists_outlasts_a_reset() {
    let mut bench = Bench::enabled();
    bench.forced_status = Some(0x08);
    bench.run(1);
    bench.step([Command::Reset]);
    assert_eq!(bench.outputs.control_word, control::FAULT_RESET);
    bench.run(13_000);
    assert_eq!(
        bench.activity(),
        Activity::Faulted(Fault::Drive { code: 0 })
    );
}

#[test]
fn a_drive_that_stays_out_of_homing_mode_keeps_its_target_and_is_a_fault() {
    let mut bench = Bench::with(|parameters| parameters.needs_homing = true).enable();
    bench.sag_counts = 50;
    bench.step([Command::Home]);
    bench.run(100);
    bench.step([Command::Interrupt(Interruption::Halt)]);
    bench.run(12_000);
    assert_eq!(
        (bench.activity(), bench.outputs.target_counts),
        (Activity::Homing, 0)
    );
    bench.run(1000);
    assert!(matches!(
        bench.activity(),
        Activity::Faulted(Fault::HomingIgnored { mode: 8, .. })
    ));
}

#[test]
fn a_drive_that_stops_following_is_a_fault() {
    let mut bench = Bench::enabled();
    bench.forced_status = Some(0x1027);
    bench.run(200);
    assert_eq!(bench.activity(), Activity::Standstill);
    bench.forced_status = None;
    bench.run(1);
    assert_eq!(
        bench.activity(),
        Activity::Faulted(Fault::NotFollowing { status_word: 0x27 })
    );
}

#[test]
fn a_quick_stop_keeps_its_torque_until_the_brake_has_closed() {
    for command in [Command::Reset, Command::Interrupt(Interruption::Disable)] {
        let mut bench = Bench::with(|parameters| parameters.brake_engage_s = 0.2).enable();
        bench.step([Command::Queue(Arc::new(bench.planned(0.0, 0.1)))]);
        bench.run(100);
        bench.forced_status = Some(0x07);
        bench.run(1);
        bench.step([command]);
        bench.run(500);
        assert_eq!(bench.outputs.control_word, control::QUICK_STOP);
        bench.run(100);
        assert_eq!(bench.outputs.control_word, control::DISABLE_VOLTAGE);
    }
}

#[test]
fn an_axis_is_disabling_from_the_start_of_its_last_halt() {
    let mut bench = Bench::enabled();
    bench.step([Command::Queue(Arc::new(bench.planned(0.0, 0.1)))]);
    bench.run(100);
    bench.step([Command::Interrupt(Interruption::Disable)]);
    assert_eq!(
        (bench.activity(), bench.outputs.control_word),
        (Activity::Disabling, control::ENABLE_OPERATION)
    );
}

#[test]
fn stepping_neither_allocates_nor_frees() {
    let mut bench = Bench::enabled();
    bench.events.reserve(100);
    let [first, second, replacement, third] =
        [(1, 0.0, 0.1), (2, 0.1, 0.4), (2, 0.1, 0.4), (3, 0.4, 0.0)].map(
            |(ticket, from_m, to_m)| {
                Arc::new(Move {
                    ticket,
                    ..bench.planned(from_m, to_m)
                })
            },
        );
    let counts = allocation_counter::measure(|| {
        bench.step([
            Command::Queue(first),
            Command::Queue(second),
            Command::Queue(third),
        ]);
        bench.step([Command::Replace(replacement)]);
        bench.run(700);
        bench.step([Command::Interrupt(Interruption::Stop)]);
        bench.run(50);
        bench.forced_status = Some(0x08);
        bench.run(10);
    });
    assert_eq!((counts.count_total, counts.count_current), (0, 0));
    assert_eq!(
        bench
            .events
            .iter()
            .filter(|event| matches!(event, Event::Ended(..)))
            .count(),
        3
    );
}
