//! The tracker in a closed loop: each move is planned on what it has learnt so far.

use super::*;
use crate::resonance::estimator::rig::{Machine, Rig, error};
use crate::resonance::seeded::{gaussian, rounds};

mod faults;

const PAUSES_S: [f64; 2] = [0.0, 0.3];

struct Loop {
    machine: Machine,
    rig: Rig,
    tracker: Tracker,
    estimate: Resonance,
    /// The estimate when the last move started: back to back, the next is already under way.
    earlier: Resonance,
    adoptions: usize,
}

struct Outcome {
    /// What this move alone left on the true base.
    left_m: f64,
    assessment: Assessment,
}

impl Loop {
    fn new(machine: Machine, seed: u64) -> Self {
        Self::on(machine, Rig::new(machine.resonance, seed))
    }

    fn on(machine: Machine, mut rig: Rig) -> Self {
        let (estimate, settings) = (machine.resonance, EstimatorSettings::default());
        let mut tracker = Tracker::new(&settings, estimate, estimate, rig.signal, rig.cycle_s);
        rig.rest(0.5)
            .into_iter()
            .for_each(|observation| tracker.push(observation));
        Self {
            machine,
            rig,
            tracker,
            estimate,
            earlier: estimate,
            adoptions: 0,
        }
    }

    /// From 0.1 to 300 mm, each decade as likely as the next.
    fn any_distance_m(&mut self) -> f64 {
        let sign = if self.rig.random.bool() { 1.0 } else { -1.0 };
        sign * 1e-4 * 3000f64.powf(self.rig.random.f64())
    }

    fn run_any(&mut self, pause_s: f64) -> Outcome {
        let distance_m = self.any_distance_m();
        self.run(pause_s, distance_m)
    }

    fn run(&mut self, pause_s: f64, distance_m: f64) -> Outcome {
        self.run_with(pause_s, distance_m, |_, _, observation| Some(observation))
    }

    /// `meddle` gets the rig, the progress from 0 to 1, and an observation to change or lose.
    fn run_with(
        &mut self,
        pause_s: f64,
        distance_m: f64,
        mut meddle: impl FnMut(&mut Rig, f64, Observation) -> Option<Observation>,
    ) -> Outcome {
        let known = if pause_s == 0.0 {
            self.earlier
        } else {
            self.estimate
        };
        let planned = self.machine.shaped(distance_m, &known);
        let setpoints = self.rig.setpoints(pause_s, &planned);
        for (index, &target_m) in setpoints.iter().enumerate() {
            let observation = self.rig.step(target_m);
            let progress = index as f64 / setpoints.len() as f64;
            if let Some(observation) = meddle(&mut self.rig, progress, observation) {
                self.tracker.push(observation);
            }
        }
        self.earlier = self.estimate;
        let assessment = self.tracker.assess();
        if let Verdict::Adopt(estimate) = assessment.verdict {
            self.estimate = estimate.resonance;
            self.adoptions += 1;
        }
        Outcome {
            left_m: planned.residual_on(&self.rig.truth),
            assessment,
        }
    }

    fn error(&self) -> f64 {
        error(&self.estimate, &self.rig.truth)
    }
}

/// Machines that differ from the config in all the ways that should not matter.
fn awkward_rigs(truth: Resonance, seed: u64) -> Vec<(&'static str, Rig)> {
    let heavier = Resonance::from_frequency(
        truth.slider_mass_kg() * 1.2,
        truth.base_mass_kg() * 0.85,
        truth.frequency_hz(),
        truth.damping_ratio(),
    );
    let vary = |name, change: &dyn Fn(&mut Rig)| {
        let mut rig = Rig::new(truth, seed);
        change(&mut rig);
        (name, rig)
    };
    vec![
        vary("plain", &|_| {}),
        vary("no noise", &|rig| rig.noise_m = 0.0),
        vary("wrong masses", &|rig| rig.truth = heavier.unwrap()),
        vary("reversed, weak, late sensor", &|rig| {
            (rig.sensor_gain, rig.sensor_lag_s) = (-0.7, 1e-3)
        }),
        vary("near second mode", &|rig| rig.second_mode = [2.3, 0.15]),
        vary("far second mode", &|rig| rig.second_mode = [5.1, 0.1]),
        vary("coarse encoder", &|rig| rig.count_m = 1e-6),
        vary("accelerometer", &|rig| rig.signal = Signal::Acceleration),
        vary("late accelerometer, second mode", &|rig| {
            (rig.signal, rig.sensor_lag_s, rig.second_mode) =
                (Signal::Acceleration, 5e-4, [3.3, 0.1]);
        }),
        vary("125 µs", &|rig| rig.cycle_s = 125e-6),
        vary("2 ms", &|rig| rig.cycle_s = 2e-3),
        vary("10 ms", &|rig| rig.cycle_s = 10e-3),
    ]
}

#[test]
fn the_sixth_move_after_a_step_is_still() {
    let machine = Machine::pick_and_place();
    for seed in 0..rounds(2) {
        for [stiffness, damping] in [[0.8, 0.7], [0.8, 1.3], [1.2, 0.7], [1.2, 1.3]] {
            for pause_s in PAUSES_S {
                let mut run = Loop::new(machine, seed);
                run.run_any(pause_s);
                run.rig.truth = machine.scaled(stiffness, damping);
                for _ in 0..5 {
                    // Back to back, four shorter moves are over before six periods have passed.
                    let least_m = if pause_s == 0.0 { 0.005 } else { 0.0 };
                    let distance_m = run.any_distance_m();
                    run.run(pause_s, distance_m.abs().max(least_m).copysign(distance_m));
                }
                let fixed_m = machine
                    .shaped(0.02, &machine.resonance)
                    .residual_on(&run.rig.truth);
                let left_m = run.run(pause_s, 0.02).left_m;
                assert!(fixed_m > 2e-6, "{fixed_m:e}");
                assert!(
                    left_m < 0.2e-6,
                    "{left_m:e}: seed {seed}, {stiffness}, {damping}, {pause_s}"
                );
            }
        }
    }
}

#[test]
fn each_spring_set_of_the_laboratory_rig_ends_twenty_times_stiller() {
    let machine = Machine::laboratory();
    for [stiffness, damping] in [
        [94_583.0, 68.1],
        [105_532.0, 67.2],
        [131_367.0, 54.3],
        [140_042.0, 56.9],
    ] {
        for (seed, distance_m) in (0..).zip([0.0145, 0.061, 0.116, 0.139, 0.181]) {
            let mut run = Loop::new(machine, seed);
            run.rig.truth = machine.resonance.with_spring(stiffness, damping).unwrap();
            let left_m = [1.0, -1.0, 1.0, -1.0].map(|sign| run.run(0.0, sign * distance_m).left_m);
            assert!(
                left_m[3] < left_m[0] / 20.0,
                "{left_m:?}: {stiffness}, {distance_m}"
            );
        }
    }
}

#[test]
fn slow_drift_is_followed_within_the_tolerance() {
    let machine = Machine::pick_and_place();
    for (seed, (pause_s, drift)) in (0..).zip([(0.0, -0.1), (0.1, 0.1)]) {
        let mut run = Loop::new(machine, seed);
        for count in 0..1000 {
            run.rig.truth = machine.scaled(1.0 + drift * f64::from(count) / 1000.0, 1.0);
            let left_m = run.run_any(pause_s).left_m;
            assert!(left_m < 0.25e-6, "{left_m:e} in move {count}");
            assert!(run.error() < 0.003, "{} in move {count}", run.error());
        }
        assert!(run.adoptions < 120, "{}", run.adoptions);
    }
}

#[test]
fn an_unchanged_base_causes_no_adoption() {
    let machine = Machine::pick_and_place();
    for (name, rig) in awkward_rigs(machine.resonance, 1) {
        let mut run = Loop::on(machine, rig);
        for count in 0..rounds(if name == "plain" { 1000 } else { 60 }) {
            let verdict = run
                .run_any(PAUSES_S[count as usize / 10 % 2])
                .assessment
                .verdict;
            assert_eq!(verdict, Verdict::Keep, "{name}, move {count}");
        }
    }
}

#[test]
fn nuisances_do_not_bias_the_estimate() {
    for machine in [Machine::pick_and_place(), Machine::laboratory()] {
        for seed in 0..rounds(1) {
            for (name, rig) in awkward_rigs(machine.scaled(0.8, 1.3), seed) {
                let mut run = Loop::on(machine, rig);
                for _ in 0..12 {
                    if let Verdict::Adopt(estimate) = run.run_any(0.1).assessment.verdict {
                        assert!(
                            run.error() < 1.5 * estimate.frequency_uncertainty,
                            "{name}: {estimate:?}, {}",
                            run.error()
                        );
                    }
                }
                assert!(
                    run.error() < 0.002 + run.rig.cycle_s,
                    "{name}, seed {seed}: {}",
                    run.error()
                );
            }
        }
    }
}

#[test]
fn the_residual_is_measured_with_learning_off() {
    let machine = Machine::pick_and_place();
    for (name, rig) in awkward_rigs(machine.scaled(1.1, 1.0), 2) {
        let mut run = Loop::on(machine, rig);
        run.tracker.settings.enabled = false;
        run.run(0.0, 0.02);
        for count in 0..12 {
            let assessment = run.run_any(PAUSES_S[count % 2]).assessment;
            let true_m = run.rig.ringing_m() * run.rig.sensor_gain.abs();
            let off_m = (assessment.residual_m.unwrap() - true_m).abs();
            assert!(
                off_m < 0.1e-6 + (0.1 + 20.0 * run.rig.cycle_s) * true_m,
                "{name}: {assessment:?}, not {true_m:e}"
            );
            assert_eq!(assessment.verdict, Verdict::Keep);
        }
    }
}

#[test]
fn the_residual_of_the_first_move_after_a_step_is_measured() {
    let machine = Machine::pick_and_place();
    for distance_m in [0.005, 0.04, 0.128] {
        let mut run = Loop::new(machine, 11);
        run.run(0.0, 0.02);
        run.rig.truth = machine.scaled(0.8, 0.7);
        let measured_m = run.run(0.01, distance_m).assessment.residual_m.unwrap();
        let true_m = run.rig.ringing_m();
        assert!(
            (measured_m / true_m - 1.0).abs() < 0.1,
            "{measured_m:e}, not {true_m:e}"
        );
    }
}

#[test]
fn a_still_base_is_measured_as_still() {
    let mut run = Loop::new(Machine::pick_and_place(), 3);
    for distance_m in [0.0001, 0.3, 1e-7, -0.0145, 1e-5, 0.002] {
        let assessment = run.run(0.0, distance_m).assessment;
        assert!(
            assessment.residual_m.unwrap() < 0.1e-6,
            "{distance_m}: {assessment:?}"
        );
    }
}

#[test]
fn a_base_outside_the_band_is_refused_by_name() {
    let machine = Machine::pick_and_place();
    for (stiffness, damping, key) in [
        (0.5, 1.0, "stiffness_band"),
        (3.0, 1.0, "stiffness_band"),
        (1.0, 6.0, "damping_factor"),
    ] {
        let mut run = Loop::new(machine, 4);
        run.rig.truth = machine.scaled(stiffness, damping);
        let verdicts =
            [0.1, -0.1, 0.1].map(|distance_m| run.run(0.2, distance_m).assessment.verdict);
        assert!(
            matches!(verdicts[2], Verdict::Reject(doubt) if doubt.to_string().contains(key)),
            "{verdicts:?}"
        );
        assert_eq!(run.adoptions, 0);
    }
}

#[test]
fn data_from_before_an_outside_estimate_do_not_count() {
    let machine = Machine::pick_and_place();
    let mut run = Loop::new(machine, 5);
    let planned = machine.s_curve(0.05);
    for target_m in run.rig.setpoints(0.0, &planned) {
        run.tracker.push(run.rig.step(target_m));
    }
    run.estimate = machine.scaled(1.2, 1.0);
    run.tracker.restart(run.estimate);
    assert_eq!(run.tracker.assess().verdict, Verdict::Keep);
    // Later data do, and show that the outside estimate was wrong.
    run.run(0.1, 0.05);
    run.run(0.1, -0.05);
    assert!(run.error() < 0.001);
}

#[test]
fn an_hour_of_idling_is_not_kept() {
    let mut run = Loop::new(Machine::pick_and_place(), 6);
    for cycle in 0..9_000_000 {
        run.tracker.push(Observation {
            cycle,
            position_m: 0.0,
            signal: 0.0,
        });
    }
    assert!(run.tracker.history.as_slice().len() < 2000);
    assert_eq!(run.tracker.assess().verdict, Verdict::Keep);
}
