//! The group's own guards, which a sound service and the virtual drive never trip. The daemon's
//! tests cover the rest through the whole chain.

mod stops;

use std::sync::Arc;

use super::*;
use crate::motion::*;
use crate::plan::{Limits, Method, Planner};
use crate::resonance::Resonance;

// Control words.
const QUICK_STOP: u16 = 0x02;
const SHUTDOWN: u16 = 0x06;
const SWITCH_ON: u16 = 0x07;
const ENABLE_OPERATION: u16 = 0x0F;
const FAULT_RESET: u16 = 0x80;
const DISABLE_VOLTAGE: u16 = 0x00;
const HALT_BIT: u16 = 1 << 8;

const X: AxisSet = AxisSet::only(0);
const LIMITS: Limits = Limits {
    velocity_m_per_s: 1.5,
    acceleration_m_per_s2: 20.0,
    jerk_m_per_s3: 800.0,
};
const PARAMETERS: Parameters = Parameters {
    cycle_s: 400e-6,
    scale: Scale {
        counts_per_m: 1e8,
        reverse: false,
        zero_counts: 0,
        velocity_offset_per_m_per_s: 0.0,
        force_offset_per_m_per_s2: 0.0,
    },
    travel_counts: (-10_000_000, 50_000_000),
    max_lag_counts: 500_000,
    in_position_counts: 1,
    in_passing_counts: 20_000,
    in_position_timeout_s: 1.0,
    settle_between_moves: false,
    max_lost_frames: 3,
    max_queued_moves: 8,
    homing: None,

    enable_timeout_s: 5.0,
    homing_timeout_s: 120.0,
    brake_release_s: 0.0,
    brake_engage_s: 0.0,
    follow_timeout_s: 0.0,
    fault_stops_all: true,
};

fn interrupt(by: Interruption) -> Command {
    Command::Interrupt {
        axes: X,
        partners: AxisSet::NONE,
        by,
        braking: Braking::default(),
    }
}

fn planner() -> Planner {
    Planner::new(LIMITS, Resonance::new(25.0, 500.0, 15e6, 5e3).unwrap()).unwrap()
}

/// An axis on a drive that obeys at once and perfectly.
struct Bench {
    group: Group,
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
        let mut parameters = PARAMETERS;
        change(&mut parameters);
        let mut bench = Self {
            group: Group::new(&[parameters]),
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
        self.step([Command::Enable(X)]);
        self.run(10);
        assert_eq!(self.activity(), Activity::Standstill);
        self
    }

    fn step(&mut self, commands: impl IntoIterator<Item = Command>) {
        let status_word =
            self.forced_status
                .unwrap_or(match self.outputs.control_word & !HALT_BIT {
                    SHUTDOWN => 0x21,
                    SWITCH_ON => 0x23,
                    ENABLE_OPERATION => 0x27,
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
        let outputs = std::slice::from_mut(&mut self.outputs);
        self.group
            .step(&[tick], commands.into_iter(), outputs, &mut |event| {
                self.events.push(event)
            });
    }

    fn run(&mut self, cycles: u64) {
        (0..cycles).for_each(|_| self.step([]));
    }

    fn activity(&self) -> Activity {
        self.group.snapshot(0).activity
    }

    fn planned(&self, from_m: f64, to_m: f64) -> Move {
        let leg = Leg {
            axis: 0,
            epoch: self.group.snapshot(0).epoch,
            direction: 1.0,
            ramp_m_per_s2: LIMITS.acceleration_m_per_s2,
            origin_m: from_m,
            to_counts: PARAMETERS.scale.counts(to_m),
        };
        let plan = planner().plan(to_m - from_m, Method::OcpJ).unwrap();
        Move {
            ticket: 1,
            axes: X,
            segments: vec![Segment {
                start_cycle: 0,
                path: Path {
                    plan,
                    bounds: PathBounds {
                        own_limits: LIMITS,
                        limits: LIMITS,
                        travel_m: (f64::NEG_INFINITY, f64::INFINITY),
                        stop_margin: 0.15,
                        tolerance_m: 0.5e-6,
                    },
                    legs: vec![leg],
                },
            }],
            dwell_cycles: 0,
            is_jog: false,
            end: EndCondition::InPosition,
            takeover: None,
        }
    }
}

#[test]
fn a_takeover_that_is_late_or_would_make_a_step_leaves_the_old_plan_running() {
    // Each is the running plan itself, entered at the right instant or a cycle off.
    for (ahead, slip, is_taken) in [(2, 0, true), (-1, 0, false), (2, 1, false)] {
        let mut bench = Bench::enabled();
        let start_cycle = bench.cycle;
        bench.step([Command::Run(Arc::new(bench.planned(0.0, 0.1)))]);
        bench.run(100);
        let cycle = bench.cycle.saturating_add_signed(ahead);
        let mut next = Move {
            ticket: 2,
            takeover: Some(Takeover {
                cycle,
                purpose: Purpose::Abort,
            }),
            ..bench.planned(0.0, 0.1)
        };
        next.segments[0].start_cycle = -((cycle - start_cycle + slip) as i64);
        bench.step([Command::Run(Arc::new(next))]);
        bench.run(1000);
        let was_missed = bench
            .events
            .iter()
            .any(|event| matches!(event, Event::Missed(_)));
        let Some(Event::Ended(last, Outcome::Done { .. })) = bench.events.last() else {
            panic!("{:?}", bench.events.last())
        };
        assert_eq!(
            (was_missed, last.ticket),
            (!is_taken, 1 + u64::from(is_taken))
        );
    }
}

#[test]
fn a_move_that_would_jump_or_leave_the_travel_never_starts() {
    let planner = Bench::new();
    let mut misses_its_target = planner.planned(0.0, 0.1);
    misses_its_target.segments[0].path.legs[0].to_counts = 7;
    for unsafe_move in [
        planner.planned(1e-8, 0.1),
        planner.planned(0.0, 0.51),
        misses_its_target,
    ] {
        let mut bench = Bench::enabled();
        bench.step([Command::Run(Arc::new(unsafe_move))]);
        assert_eq!(bench.activity(), Activity::Faulted(Fault::UnsafeMove));
        assert_eq!(
            (bench.outputs.target_counts, bench.outputs.control_word),
            (0, QUICK_STOP)
        );
    }
}

#[test]
fn a_move_that_a_halt_has_overtaken_never_starts() {
    let mut bench = Bench::enabled();
    let overtaken = Arc::new(bench.planned(0.0, 0.1));
    bench.step([interrupt(Interruption::Halt), Command::Run(overtaken)]);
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
    bench.step([Command::Enable(X)]);
    bench.run(12_000);
    assert_eq!(
        (bench.activity(), bench.outputs.control_word),
        (Activity::Enabling, SWITCH_ON)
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
    bench.step([Command::Run(Arc::new(bench.planned(0.0, 0.1)))]);
    bench.run(100);
    bench.forced_status = Some(0x40);
    bench.run(1);
    assert!(matches!(
        bench.events.last(),
        Some(Event::Ended(
            _,
            Outcome::Failed {
                fault: Fault::DriveState { .. },
                ..
            }
        ))
    ));
}

#[test]
fn a_fault_that_persists_outlasts_a_reset() {
    let mut bench = Bench::enabled();
    bench.forced_status = Some(0x08);
    bench.run(1);
    bench.step([Command::Reset(X)]);
    assert_eq!(bench.outputs.control_word, FAULT_RESET);
    bench.run(13_000);
    assert_eq!(
        bench.activity(),
        Activity::Faulted(Fault::Drive { code: 0 })
    );
}

#[test]
fn a_drive_that_stays_out_of_homing_mode_keeps_its_target_and_is_a_fault() {
    let mut bench =
        Bench::with(|parameters| parameters.homing = Some(HomingMethod::Moving)).enable();
    bench.sag_counts = 50;
    bench.step([Command::Home(X)]);
    bench.run(100);
    bench.step([interrupt(Interruption::Halt)]);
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
    for command in [Command::Reset(X), interrupt(Interruption::Disable)] {
        let mut bench = Bench::with(|parameters| parameters.brake_engage_s = 0.2).enable();
        bench.step([Command::Run(Arc::new(bench.planned(0.0, 0.1)))]);
        bench.run(100);
        bench.forced_status = Some(0x07);
        bench.run(1);
        bench.step([command]);
        bench.run(500);
        assert_eq!(bench.outputs.control_word, QUICK_STOP);
        bench.run(100);
        assert_eq!(bench.outputs.control_word, DISABLE_VOLTAGE);
    }
}

#[test]
fn an_axis_is_disabling_from_the_start_of_its_last_halt() {
    let mut bench = Bench::enabled();
    bench.step([Command::Run(Arc::new(bench.planned(0.0, 0.1)))]);
    bench.run(100);
    bench.step([interrupt(Interruption::Disable)]);
    assert_eq!(
        (bench.activity(), bench.outputs.control_word),
        (Activity::Disabling, ENABLE_OPERATION)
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
            Command::Run(first),
            Command::Run(second),
            Command::Run(third),
        ]);
        bench.step([Command::Replace(replacement)]);
        bench.run(700);
        bench.step([interrupt(Interruption::Stop)]);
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
