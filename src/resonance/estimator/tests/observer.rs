//! What is said of the vibration is true.

use super::machines::Machine;
use super::rig::Rig;
use super::session::{PAUSES_S, Session, awkward_rigs};
use crate::resonance::estimator::*;
use crate::resonance::{Mode, Ringing};

fn not_learning(rig: Rig, machine: &Machine) -> Session {
    let settings = EstimatorSettings {
        enabled: false,
        ..Default::default()
    };
    Session::with_settings(rig, machine.model(1), settings)
}

#[test]
fn the_residual_covers_an_unknown_mode_with_learning_off() {
    let machine = Machine::pick_and_place();
    let truth = machine.scaled(0, 1.1, 1.0).with_mode(44.0, 0.84);
    for (name, rig) in awkward_rigs(&truth, 2) {
        let mut session = not_learning(rig, &machine);
        let mut at_once = 0;
        for count in 0..12 {
            let outcome = match count {
                0 => session.run(0.0, 0.02),
                _ => session.run_any(PAUSES_S[count % 2]),
            };
            let true_m = session.rig.ringing_m() * session.rig.sensor_gain.abs();
            let off_m = (outcome.measured_m.expect(name) - true_m).abs();
            assert!(
                off_m < 0.2e-6 + (0.1 + 20.0 * session.rig.cycle_s) * true_m,
                "{name}, move {count}: {:?}, not {true_m:e}",
                outcome.measured_m
            );
            assert_eq!(outcome.assessment.verdict, Verdict::Keep);
            at_once += usize::from(outcome.is_measured_at_once);
        }
        assert!(at_once >= 9, "{name}: {at_once}");
    }
}

#[test]
fn the_residual_of_the_first_move_after_a_step_is_measured() {
    let machine = Machine::pick_and_place();
    for distance_m in [0.005, 0.04, 0.128] {
        let mut session = Session::new(&machine, 11);
        session.run(0.0, 0.02);
        session.rig.truth = machine.scaled(0, 0.8, 0.7);
        let measured_m = session.run(0.01, distance_m).measured_m.unwrap();
        let true_m = session.rig.ringing_m();
        assert!(
            (measured_m / true_m - 1.0).abs() < 0.1,
            "{measured_m:e}, not {true_m:e}"
        );
    }
}

#[test]
fn a_still_base_is_measured_as_still() {
    let mut session = Session::new(&Machine::pick_and_place(), 3);
    for distance_m in [0.0001, 0.3, 1e-7, -0.0145, 1e-5, 0.002] {
        let measured_m = session.run(0.0, distance_m).measured_m.unwrap();
        assert!(measured_m < 0.1e-6, "{distance_m}: {measured_m:e}");
    }
}

#[test]
fn slow_moves_raise_no_false_alarm() {
    let machine = Machine::pick_and_place();
    for (seed, velocity_m_per_s) in (0..).zip([0.05, 0.2, 0.25, 0.3]) {
        let mut session = Session::new(&machine, seed);
        for (count, distance_m) in [0.3, -0.375, 0.45].into_iter().enumerate() {
            if count == 1 {
                session.run(0.0, 0.02);
            }
            let planned = machine.shaped(
                distance_m * velocity_m_per_s / 0.3,
                velocity_m_per_s,
                &session.model,
            );
            let measured_m = session.run_planned(0.0, &planned).measured_m;
            // Until a brisk move has shown the sensor's delay, a slow one may be impossible to judge.
            assert!(
                measured_m.map_or(count == 0, |metres| metres < 0.25e-6),
                "{velocity_m_per_s} m/s: {measured_m:?}"
            );
        }
    }
}

#[test]
fn a_knock_in_the_pause_does_not_spoil_the_residual() {
    let machine = Machine::pick_and_place();
    let mut session = Session::new(&machine, 9);
    session.rig.truth = machine.scaled(0, 0.9, 1.0);
    session.rig.knock(50e-6);
    let measured_m = session.run(0.2, 0.1).measured_m.unwrap();
    assert!((measured_m / session.rig.ringing_m() - 1.0).abs() < 0.02);
}

#[test]
fn ringing_of_a_mode_that_no_move_has_shown_is_not_called_still() {
    let machine = Machine::pick_and_place();
    let mut session = not_learning(Rig::new(&machine.scaled(0, 3.0, 1.0), 1), &machine);
    session.rig.knock(5e-6);
    session.rest(0.15);
    let vibration = session.observer.vibration();
    assert_eq!(vibration.is_still, Some(false));
    assert!((vibration.residual_m.unwrap() / session.rig.ringing_m() - 1.0).abs() < 0.25);
}

#[test]
fn still_means_that_slider_and_base_stay_within_the_tolerance() {
    for machine in [
        Machine::pick_and_place(),
        Machine::typical(),
        Machine::plain_drive().with_friction(false),
    ] {
        for signal in [Some(Signal::Displacement), Some(Signal::Acceleration), None] {
            let mut rig = Rig::new(&machine, 4);
            rig.signal = signal;
            let mut session = Session::on(rig, machine.model(1));
            session.probe().unwrap();
            for distance_m in [0.03, -0.004] {
                session.run_planned(0.0, &machine.s_curve(distance_m, f64::INFINITY));
                let (mut said_at, mut true_at) = (None, 0);
                for step in 0..600 {
                    if session.rig.ringing_m().max(session.rig.lag_m().abs()) > 0.65e-6 {
                        true_at = step + 1;
                    }
                    if said_at.is_none() && session.observer.vibration().is_still == Some(true) {
                        said_at = Some(step);
                    }
                    session.rest(0.002);
                }
                let case = format!(
                    "{:?}, {signal:?}: {said_at:?}, truly {true_at}",
                    machine.velocity_loop_hz
                );
                assert!(
                    said_at.is_some_and(|said_at| (true_at..true_at + 60).contains(&said_at)),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn a_knock_is_measured_within_120_ms_and_cancelled() {
    for machine in [
        Machine::pick_and_place(),
        Machine::plain_drive(),
        Machine::typical().with_friction(false),
    ] {
        for (name, rig) in awkward_rigs(&machine, 5)
            .into_iter()
            .filter(|(_, rig)| rig.cycle_s < 2e-3)
        {
            let model = rig.truth.model(4);
            let mut session = Session::on(rig, model);
            session.run(0.0, 0.05);
            session.run(0.0, -0.02);
            session.rest(0.3);
            session.rig.knock(10e-6);
            session.rest(0.12);
            let (with_m, without_m) = session.settle().expect(name);
            println!("{name}: {:.2} µm, not {:.2}", with_m * 1e6, without_m * 1e6);
            assert!(with_m < 0.5e-6, "{name}");
        }
    }
}

#[test]
fn a_sensor_that_no_move_has_proved_counts_only_if_the_force_agrees() {
    for (sensor_gain, is_cancelled) in [(1.0, true), (-1.0, false), (3.0, false)] {
        let mut session = Session::new(&Machine::pick_and_place(), 6);
        session.rig.sensor_gain = sensor_gain;
        session.rig.knock(10e-6);
        session.rest(0.12);
        let outcome = session.settle();
        assert_eq!(outcome.is_some(), is_cancelled);
        assert!(outcome.is_none_or(|(with_m, without_m)| with_m < without_m / 3.0));
    }
}

#[test]
fn after_a_restart_the_sensor_must_prove_itself_again() {
    // Friction holds this slider, so the force cannot vouch for the sensor.
    let mut session = Session::new(&Machine::plain_drive(), 6);
    let is_offered = |session: &mut Session| {
        session.rest(0.5);
        session.rig.knock(5e-6);
        session.rest(0.12);
        session.observer.ringing(0.0, Default::default())[0].is_some()
    };
    session.run(0.0, 0.05);
    assert!(is_offered(&mut session));
    session.observer.restart();
    assert!(!is_offered(&mut session));
    session.run(0.0, -0.05);
    assert!(is_offered(&mut session));
}

#[test]
fn ringing_is_offered_only_when_asked_for_and_within_bounds() {
    let machine = Machine::pick_and_place();
    for cancel_ringing in [true, false] {
        let settings = EstimatorSettings {
            cancel_ringing,
            ..Default::default()
        };
        let mut session = Session::with_settings(Rig::new(&machine, 7), machine.model(1), settings);
        session.run(0.0, 0.05);
        session.rest(0.2);
        assert_eq!(session.observer.ringing(0.0, Default::default()), [None; 4]);
        session.rig.knock(1e-3);
        session.rest(0.2);
        let offered_m =
            session.observer.ringing(0.0, Default::default())[0].map(Ringing::amplitude_m);
        assert_eq!(
            offered_m.map(|metres| (metres * 1e6).round()),
            cancel_ringing.then_some(33.0)
        );
    }
}

#[test]
fn the_ringing_in_mid_move_is_right_after_a_step() {
    for machine in [
        Machine::pick_and_place(),
        Machine::plain_drive().with_friction(false),
        Machine::typical().with_friction(false),
    ] {
        for (stiffness, at_s) in [(0.8, 0.004), (1.2, 0.03), (0.8, 0.07)] {
            let mut session = Session::new(&machine, 8);
            session.run(0.0, 0.05);
            session.rest(1.5);
            session.rig.truth = machine.scaled(0, stiffness, 1.0);
            let planned = machine.s_curve(0.06, f64::INFINITY);
            let first_s = session.rig.setpoints(0.0, &planned).len() as f64 * session.rig.cycle_s;
            session.run_planned(0.0, &planned);
            let setpoints = session.rig.setpoints(0.0, &planned);
            let cycles = (at_s / session.rig.cycle_s) as usize;
            for &setpoint in &setpoints[..cycles] {
                session.step(setpoint, 0.0);
            }
            let at_s = cycles as f64 * session.rig.cycle_s;
            let truth: Mode = session.rig.truth.closed_loop()[0];
            let expected = planned.ringing(&truth, at_s) * machine.mass_ratio();
            let left = planned.ringing(&truth, first_s + at_s) * machine.mass_ratio();
            let mut all_expected = [Ringing::default(); 4];
            all_expected[0] = Ringing(expected);
            let offered = session
                .observer
                .ringing(setpoints[cycles - 1][2], all_expected)[0];
            let error_m = offered.map(|offered| (offered.0 - expected - left).norm());
            println!(
                "{:.2} µm, off by {error_m:.2?}",
                left.norm() * 1e6,
                error_m = error_m.map(|m| m * 1e6)
            );
            assert!(error_m.is_some_and(|error_m| error_m < 0.05 * left.norm()));
        }
    }
}
