//! Ordinary moves keep the model right.

use super::machines::{Machine, mode};
use super::rig::Rig;
use super::session::{PAUSES_S, Session, awkward_rigs};
use crate::resonance::Model;
use crate::resonance::estimator::*;
use crate::resonance::seeded::rounds;

#[test]
fn one_move_after_a_step_gives_a_good_estimate() {
    for machine in [
        Machine::pick_and_place(),
        Machine::typical().with_friction(false),
    ] {
        for (seed, distance_m) in (0..rounds(4)).zip([0.0145, 0.04, 0.128, 0.3].into_iter().cycle())
        {
            for [stiffness, damping] in [[0.8, 0.7], [1.2, 1.3]] {
                let mut session = Session::new(&machine, seed);
                session.run(0.0, 0.05);
                session.run(0.0, -0.02);
                session.rig.truth = machine.scaled(0, stiffness, damping);
                // Two shapers excite so little that it takes a longer move to tell.
                let distance_m = if machine.modes.len() > 1 {
                    0.1 + distance_m
                } else {
                    distance_m
                };
                let outcome = session.run(0.0, distance_m);
                let case = format!(
                    "{} modes, {distance_m} m, × {stiffness}",
                    machine.modes.len()
                );
                assert!(
                    session.error() < 0.006,
                    "{case}: {:?}",
                    outcome.assessment.verdict
                );
            }
        }
    }
}

#[test]
fn the_sixth_move_after_a_step_is_still() {
    let machine = Machine::pick_and_place();
    for seed in 0..rounds(2) {
        for [stiffness, damping] in [[0.8, 0.7], [0.8, 1.3], [1.2, 0.7], [1.2, 1.3]] {
            for pause_s in PAUSES_S {
                let mut session = Session::new(&machine, seed);
                session.run_any(pause_s);
                session.rig.truth = machine.scaled(0, stiffness, damping);
                for _ in 0..5 {
                    // Back to back, four shorter moves are over before six periods have passed.
                    let least_m = if pause_s == 0.0 { 0.005 } else { 0.0 };
                    let distance_m = session.any_distance_m();
                    session.run(pause_s, distance_m.abs().max(least_m).copysign(distance_m));
                }
                let left_m = session.run(pause_s, 0.02).left_m;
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
    for [stiffness, damping] in [[0.805, 1.35], [0.898, 1.33], [1.118, 1.08], [1.192, 1.13]] {
        for (seed, distance_m) in (0..).zip([0.0145, 0.061, 0.181]) {
            let mut session = Session::new(&machine, seed);
            session.rig.truth = machine.scaled(0, stiffness, damping);
            let left_m =
                [1.0, -1.0, 1.0, -1.0].map(|sign| session.run(0.0, sign * distance_m).left_m);
            assert!(
                left_m[3] < left_m[0] / 20.0,
                "{left_m:?}: {stiffness}, {distance_m}"
            );
        }
    }
}

/// Lets each mode's stiffness drift by 10 % over 500 moves, in turn up and down. Returns the worst
/// error, and the mean of the stated uncertainty.
fn drift(name: &str, rig: Rig, moves: u32) -> (f64, f64) {
    let (machine, model) = (rig.truth.clone(), rig.truth.model(1));
    let mut session = Session::on(rig, model);
    let mut stated = session.probe().unwrap().frequency_uncertainty;
    let (mut worst, mut sum, mut understated) = (0.0_f64, 0.0, 0);
    for count in 0..moves {
        let change = 0.1 * f64::from(count) / 500.0;
        let drifted = |so_far: Machine, index| {
            so_far.scaled(index, 1.0 + change * [-1.0, 1.0][index % 2], 1.0)
        };
        session.rig.truth = (0..machine.modes.len()).fold(machine.clone(), drifted);
        let distance_m = 1e-3 * 300f64.powf(session.rig.random.f64());
        let assessment = session
            .run(0.01, distance_m * [-1.0, 1.0][count as usize % 2])
            .assessment;
        stated = assessment.frequency_uncertainty.unwrap_or(stated);
        worst = worst.max(session.weighted_error());
        sum += stated;
        understated += u32::from(session.weighted_error() > 1.5 * stated);
    }
    let mean = sum / f64::from(moves);
    println!(
        "{name}: off by at most {:.3} %, stated {:.3} % in the mean, too low {understated} times; {} estimates",
        100.0 * worst,
        100.0 * mean,
        session.adoptions
    );
    assert!(understated <= moves / 20, "{name}");
    (worst, mean)
}

#[test]
fn all_modes_are_followed_as_they_drift_apart() {
    for (name, machine) in [
        ("stiff servo", Machine::pick_and_place()),
        ("typical", Machine::typical()),
        ("plain drive", Machine::plain_drive()),
        ("soft", Machine::soft()),
    ] {
        let (worst, stated) = drift(name, Rig::new(&machine, 1), rounds(60).min(500) as u32);
        assert!(worst < 0.004 && stated < 0.003, "{name}");
    }
}

#[test]
fn drift_is_followed_on_random_machines() {
    for seed in 0..rounds(3) {
        let (worst, _) = drift(
            &format!("seed {seed}"),
            Rig::new(&Machine::random(seed), seed),
            50,
        );
        assert!(worst < 0.006, "seed {seed}");
    }
}

#[test]
fn drift_is_followed_with_friction_and_no_base_sensor() {
    for (name, machine) in [
        ("stiff servo", Machine::pick_and_place()),
        (
            "one mode",
            Machine::pick_and_place().with_servo(120.0, [1.0, 1.05]),
        ),
        ("typical", Machine::typical()),
    ] {
        let mut rig = Rig::new(&machine, 2);
        rig.signal = None;
        let (worst, _) = drift(name, rig, rounds(60).min(500) as u32);
        assert!(worst < 0.007, "{name}");
    }
}

#[test]
fn the_whole_model_is_learnt_without_a_probe() {
    for machine in [Machine::typical(), Machine::plain_drive(), Machine::soft()] {
        let mechanical = Machine::pick_and_place().model(1);
        let mut session = Session::on(Rig::new(&machine, 3), mechanical);
        for _ in 0..20 {
            session.run_any(0.05);
        }
        assert_eq!(session.model.modes().count(), machine.modes.len());
        assert!(
            session.weighted_error() < 0.001,
            "{}",
            session.weighted_error()
        );
        let [pole] = session.model.servo_poles() else {
            panic!("{:?}", session.model)
        };
        assert!((pole.decay_per_s / machine.slow_pole_per_s().unwrap() - 1.0).abs() < 0.1);
    }
}

#[test]
fn a_mode_joins_the_model_while_it_is_there_and_matters() {
    let machine = Machine::pick_and_place().with_servo(120.0, [1.0, 1.05]);
    let mut session = Session::new(&machine, 4);
    let mut further_after = |modes: &[_], moves: usize| {
        session.rig.truth.modes.splice(1.., modes.iter().copied());
        for count in 0..moves {
            session.run(0.05, [0.02, -0.1, 0.005][count % 3]);
        }
        (
            session.model.further_modes().len(),
            session.weighted_error() < 0.001,
        )
    };
    assert_eq!(further_after(&[mode(95.0, 0.1)], 12), (0, true));
    assert_eq!(
        further_after(&[mode(95.0, 0.1), mode(32.0, -0.3)], 12),
        (1, true)
    );
    assert_eq!(further_after(&[mode(95.0, 0.1), mode(32.0, 0.0)], 40).0, 0);
}

#[test]
fn an_unchanged_machine_causes_no_new_modes() {
    for machine in [Machine::pick_and_place(), Machine::typical()] {
        for (name, rig) in awkward_rigs(&machine, 1) {
            let model = rig.truth.model(4);
            let mut session = Session::on(rig, model);
            for count in 0..rounds(if name == "plain" { 60 } else { 12 }) {
                let verdict = session
                    .run_any(PAUSES_S[count as usize / 5 % 2])
                    .assessment
                    .verdict;
                assert!(
                    !matches!(verdict, Verdict::Reject(_)),
                    "{name}, move {count}: {verdict:?}"
                );
                // The servo's pole is news.
                assert!(
                    session.model.modes().count() == machine.modes.len()
                        && session.weighted_error() < 1e-9,
                    "{name}, move {count}: {verdict:?}"
                );
            }
            assert!(
                session.adoptions <= 3 * usize::from(machine.velocity_loop_hz.is_some()),
                "{name}"
            );
        }
    }
}

#[test]
fn nuisances_do_not_bias_the_estimate() {
    for machine in [
        Machine::pick_and_place(),
        Machine::laboratory(),
        Machine::typical(),
    ] {
        for seed in 0..rounds(1) {
            for (name, rig) in awkward_rigs(&machine.scaled(0, 0.8, 1.3), seed) {
                let mut session = Session::on(rig, machine.model(4));
                for _ in 0..12 {
                    if let Verdict::Adopt(estimate) = session.run_any(0.1).assessment.verdict {
                        let error = session.error();
                        assert!(
                            error < 1.5 * estimate.frequency_uncertainty,
                            "{name}: {estimate:?}, {error}"
                        );
                    }
                }
                assert!(
                    session.error() < 0.002 + session.rig.cycle_s,
                    "{name}, seed {seed}: {}",
                    session.error()
                );
            }
        }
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
        let mut session = Session::new(&machine, 4);
        session.rig.truth = machine.scaled(0, stiffness, damping);
        let verdicts =
            [0.1, -0.1, 0.1].map(|distance_m| session.run(0.2, distance_m).assessment.verdict);
        assert!(
            matches!(verdicts[2], Verdict::Reject(reason) if reason.to_string().contains(key)),
            "{verdicts:?}"
        );
        assert_eq!(session.adoptions, 0);
    }
}

#[test]
fn an_outside_estimate_beyond_the_band_does_not_block_learning() {
    let machine = Machine::pick_and_place();
    // It is nearly right, somewhat wrong, or in the wrong unit.
    for (truth, outside) in [(2.2, 2.0), (1.1, 3.0), (1.1, 39.5), (1.1, 0.025)] {
        let mut session = Session::new(&machine, 5);
        session.rig.truth = machine.scaled(0, truth, 1.0);
        session.impose(machine.scaled(0, outside, f64::sqrt(outside)).model(1));
        for count in 0..12 {
            session.run(0.1, [0.02, -0.005][count % 2]);
        }
        assert!(
            session.error() < 0.003,
            "{truth}, {outside}: {:?}",
            session.model
        );
    }
}

#[test]
fn data_from_before_an_outside_estimate_do_not_count() {
    let machine = Machine::pick_and_place();
    let mut session = Session::new(&machine, 5);
    session.follow(0.0, &machine.s_curve(0.05, 1.5));
    session.impose(machine.scaled(0, 1.2, 1.0).model(1));
    assert_eq!(session.assess().verdict, Verdict::Keep);
    // Later data do, and show that the outside estimate was wrong.
    session.run(0.1, 0.05);
    session.run(0.1, -0.05);
    assert!(session.error() < 0.001);
}

/// Runs moves while another axis does too, and shakes the base by `coupling` of its acceleration.
fn run_beside_another_axis(session: &mut Session, coupling: f64, is_in_step: bool, model: &Model) {
    let machine = session.rig.truth.clone();
    for _ in 0..15 {
        let own = machine.shaped(session.any_distance_m(), f64::INFINITY, model);
        let other = match is_in_step {
            true => own.clone(),
            false => machine.s_curve(session.any_distance_m(), f64::INFINITY),
        };
        for (count, setpoint) in session.rig.setpoints(0.0, &own).into_iter().enumerate() {
            let acceleration = other.sample(count as f64 * session.rig.cycle_s)[2];
            // Never quite 0, which the rig takes for an axis at rest.
            session.rig.neighbour_m_per_s2 = coupling * acceleration + 1e-12;
            session.step(setpoint, 0.0);
        }
        let before = session.weighted_error();
        let assessment = session.assess();
        assert!(!matches!(assessment.verdict, Verdict::Reject(_)) && assessment.doubt.is_none());
        assert!(
            session.weighted_error() <= before
                && session.model.modes().count() == model.modes().count()
        );
    }
}

#[test]
fn another_axis_never_spoils_the_estimate() {
    for seed in 0..rounds(2) {
        for machine in [Machine::pick_and_place(), Machine::typical()] {
            for coupling in [0.003, -0.03, 0.3, 1.0] {
                let mut session = Session::new(&machine, seed);
                session.run(0.0, 0.05);
                run_beside_another_axis(&mut session, coupling, seed % 2 == 0, &machine.model(4));
            }
        }
    }
}

#[test]
fn an_axis_that_others_do_not_shake_learns_while_they_move() {
    let machine = Machine::pick_and_place();
    let mut session = Session::new(&machine, 6);
    session.rig.truth = machine.scaled(0, 0.9, 1.0);
    run_beside_another_axis(&mut session, 0.0, false, &machine.model(1));
    assert!(session.error() < 0.001);
}
