//! One probe finds the closed loop's model.

use super::machines::Machine;
use super::rig::Rig;
use super::session::{Session, awkward_rigs};
use crate::resonance::Model;
use crate::resonance::estimator::*;
use crate::resonance::seeded::{gaussian, rounds};

fn guess(machine: &Machine, factor: f64) -> Model {
    let first = machine.model(1).first();
    first
        .with_frequency(first.frequency_hz() * factor, 0.05)
        .unwrap()
        .into()
}

/// Probes, checks that the stated uncertainty holds, and returns the estimate.
fn probed(case: &str, rig: Rig, factor: f64) -> Estimate {
    let guess = guess(&rig.truth, factor);
    let mut session = Session::on(rig, guess);
    let found = session.probe().expect(case);
    let (error, stated) = (session.weighted_error(), found.frequency_uncertainty);
    let poles: Vec<_> = found
        .model
        .servo_poles()
        .iter()
        .map(|pole| pole.decay_per_s)
        .collect();
    println!(
        "{case}: {} modes, off by {:.3} % within {:.3} %; servo pole {poles:.1?} for {:.1?}",
        found.model.modes().count(),
        100.0 * error,
        100.0 * stated,
        session.rig.truth.slow_pole_per_s()
    );
    assert!(error < stated + 2e-5, "{case}");
    found
}

#[test]
fn every_signal_finds_the_modes_from_a_guess_that_is_off_by_two() {
    for (name, machine) in [
        ("stiff servo", Machine::pick_and_place()),
        ("laboratory", Machine::laboratory()),
        ("two modes", Machine::pick_and_place().with_mode(44.0, 0.84)),
        ("typical", Machine::typical()),
        ("plain drive", Machine::plain_drive()),
        ("soft", Machine::soft()),
    ] {
        let signals = [Some(Signal::Displacement), Some(Signal::Acceleration), None];
        for (turn, signal) in signals.into_iter().enumerate() {
            for seed in 0..rounds(1) {
                let factor = [0.5, 1.0, 2.0][(turn + name.len() + seed as usize) % 3];
                let mut rig = Rig::new(&machine, seed);
                rig.signal = signal;
                let case = format!("{name}, {signal:?}, guess × {factor}");
                let found = probed(&case, rig, factor);
                let most = if signal.is_some() { 0.002 } else { 0.01 };
                assert!(found.frequency_uncertainty < most, "{case}");
                assert_eq!(found.model.modes().count(), machine.modes.len(), "{case}");
                for (found, truth) in found.model.modes().zip(&machine.modes) {
                    assert!(
                        (found.share / truth.share - 1.0).abs() < 0.4,
                        "{case}: {found:?}"
                    );
                }
                match (found.model.servo_poles(), machine.slow_pole_per_s()) {
                    ([], None) => {}
                    ([pole], Some(truth)) if (pole.decay_per_s / truth - 1.0).abs() < 0.08 => {}
                    other => panic!("{case}: {other:?}"),
                }
            }
        }
    }
}

#[test]
fn a_servo_without_feed_forward_has_its_large_tail_measured_closely() {
    let machine = Machine::plain_drive();
    let found = probed("plain drive", Rig::new(&machine, 1), 1.2);
    let [pole] = found.model.servo_poles() else {
        panic!("{found:?}")
    };
    assert!((pole.decay_per_s / machine.slow_pole_per_s().unwrap() - 1.0).abs() < 1e-3);
    // The residue of the loop without the base, 0.44, divided by the mass ratio.
    assert!((pole.share / 9.2 - 1.0).abs() < 0.1, "{pole:?}");
}

#[test]
fn nuisances_widen_the_uncertainty_as_much_as_the_error() {
    for (name, rig) in awkward_rigs(&Machine::typical(), 1) {
        let found = probed(name, rig, 1.2);
        assert!(found.frequency_uncertainty < 0.002, "{name}");
    }
}

#[test]
fn random_machines_are_found() {
    for seed in 0..rounds(8) {
        let found = probed(
            &format!("seed {seed}"),
            Rig::new(&Machine::random(seed), seed),
            1.2,
        );
        assert!(found.frequency_uncertainty < 0.002, "seed {seed}");
    }
}

#[test]
fn a_mode_that_does_not_matter_is_left_out() {
    let machine = Machine::pick_and_place().with_mode(95.0, 0.1);
    let found = probed("weak mode", Rig::new(&machine, 1), 1.0);
    assert_eq!(found.model.further_modes(), []);
}

#[test]
fn any_cycle_that_can_see_the_resonance_will_do() {
    let machine = Machine::pick_and_place();
    let mut rig = Rig::new(&machine, 1);
    rig.cycle_s = 10e-3;
    for factor in [0.5, 1.0] {
        let mut session = Session::on(rig.clone(), guess(&machine, factor));
        session.probe().unwrap();
        assert!(session.error() < 0.001, "{factor}: {}", session.error());
    }
    let found = Session::on(rig, guess(&machine, 2.0)).probe();
    assert!(matches!(found, Err(RejectReason::CycleTooLong { .. })));
}

#[test]
fn a_signal_without_the_response_is_refused() {
    let mut session = Session::new(&Machine::pick_and_place(), 2);
    let observations = session.run_probe();
    let fit =
        |observations: &[Observation]| fit_probe(&session.setup, &session.model, observations);
    let mut random = fastrand::Rng::with_seed(2);
    for [noise_m, hum_m] in [[0.0, 0.0], [5e-8, 0.0], [1e-4, 0.0], [5e-8, 1e-5]] {
        let replace = |o: &Observation| Observation {
            base: Some(noise_m * gaussian(&mut random) + hum_m * (o.cycle as f64 * 0.08).sin()),
            ..*o
        };
        let found = fit(&observations.iter().map(replace).collect::<Vec<_>>());
        assert!(found.is_err(), "{noise_m}, {hum_m}: {found:?}");
    }
    for count in [0, 1, 50] {
        assert!(matches!(
            fit(&observations[..count]),
            Err(RejectReason::TooShort { .. })
        ));
    }
    let absent: Vec<_> = observations
        .iter()
        .map(|&o| Observation { base: None, ..o })
        .collect();
    assert_eq!(fit(&absent), Err(RejectReason::NoSignal));
}

#[test]
fn the_probe_is_small_and_keeps_to_its_room_and_limits() {
    for machine in [Machine::pick_and_place(), Machine::laboratory()] {
        let session = Session::new(&machine, 0);
        for (room_m, most_m) in [(0.1, 0.01), (1e-4, 1e-4)] {
            let moves = Probe::design(&session.setup, &session.model, room_m).moves;
            assert!(
                moves
                    .iter()
                    .all(|leg| (0.0..=most_m).contains(&leg.offset_m))
            );
            assert!(
                moves
                    .iter()
                    .all(|leg| leg.velocity_m_per_s <= machine.limits.0)
            );
            assert_eq!(moves.last().unwrap().offset_m, 0.0);
        }
    }
}
