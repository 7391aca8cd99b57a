use super::*;
use crate::resonance::estimator::rig::{Machine, Rig, error};
use crate::resonance::seeded::{gaussian, rounds};

const SIGNALS: [Signal; 3] = [Signal::Displacement, Signal::Acceleration, Signal::Force];

fn guess(truth: &Resonance, factor: f64) -> Resonance {
    truth
        .with_frequency(truth.frequency_hz() * factor, 0.05)
        .unwrap()
}

fn observe(machine: &Machine, rig: &mut Rig, guess: &Resonance) -> Vec<Observation> {
    let [velocity, acceleration, jerk] = machine.limits;
    let probe = Probe::design(guess, velocity, acceleration, jerk, 0.1);
    let mut observations = Vec::new();
    for distance_m in [probe.distance_m, -probe.distance_m] {
        let setpoints = rig.setpoints(0.0, &machine.s_curve(distance_m));
        observations.extend(setpoints.into_iter().map(|target_m| rig.step(target_m)));
        observations.extend(rig.rest(probe.listen_s));
    }
    observations
}

#[test]
fn every_signal_finds_the_base_from_a_guess_that_is_off_by_two() {
    for machine in [Machine::pick_and_place(), Machine::laboratory()] {
        for signal in SIGNALS {
            for (seed, factor) in (0..rounds(3)).zip([0.5, 1.0, 2.0].into_iter().cycle()) {
                for second_mode in [0.0, 0.1] {
                    let mut rig = Rig::new(machine.resonance, seed);
                    (rig.signal, rig.second_mode[1], rig.sensor_gain) = (signal, second_mode, -0.8);
                    let guess = guess(&rig.truth, factor);
                    let observations = observe(&machine, &mut rig, &guess);
                    let case = format!("{signal:?}, {factor}, {second_mode}");
                    let found =
                        fit_response(&observations, &guess, signal, rig.cycle_s).expect(&case);
                    let error = error(&found.resonance, &rig.truth);
                    println!("{case} {error:.5} {:.5}", found.frequency_uncertainty);
                    assert!(
                        error
                            < if signal == Signal::Force {
                                0.003
                            } else {
                                0.0005
                            },
                        "{case}: {error}"
                    );
                    assert!(
                        error < 2.0 * found.frequency_uncertainty + 1e-5,
                        "{case}: {error}, {found:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn any_cycle_that_can_see_the_resonance_will_do() {
    let machine = Machine::pick_and_place();
    for cycle_s in [125e-6, 1e-3, 4e-3, 10e-3] {
        for factor in [0.5, 1.0, 2.0] {
            let mut rig = Rig::new(machine.resonance, 1);
            rig.cycle_s = cycle_s;
            let guess = guess(&rig.truth, factor);
            let found = fit_response(
                &observe(&machine, &mut rig, &guess),
                &guess,
                rig.signal,
                cycle_s,
            );
            if guess.frequency_hz() * cycle_s > 0.4 {
                assert!(matches!(found, Err(RejectReason::CycleTooLong { .. })));
            } else {
                assert!(
                    error(&found.unwrap().resonance, &rig.truth) < 0.001,
                    "{cycle_s}, {factor}"
                );
            }
        }
    }
}

#[test]
fn a_signal_without_the_response_is_refused() {
    let machine = Machine::pick_and_place();
    let mut rig = Rig::new(machine.resonance, 2);
    let observations = observe(&machine, &mut rig, &machine.resonance);
    for signal in SIGNALS {
        let per_metre = signal.per_metre(&rig.truth, rig.truth.natural_rad_per_s());
        for [noise_m, hum_m] in [[0.0, 0.0], [5e-8, 0.0], [1e-4, 0.0], [5e-8, 1e-5]] {
            let replace = |o: &Observation| {
                let hum = (o.cycle as f64 * rig.cycle_s * 200.0).sin();
                Observation {
                    signal: per_metre * (noise_m * gaussian(&mut rig.random) + hum_m * hum),
                    ..*o
                }
            };
            let replaced: Vec<_> = observations.iter().map(replace).collect();
            let found = fit_response(&replaced, &machine.resonance, signal, 400e-6);
            assert!(found.is_err(), "{signal:?}, {noise_m}, {hum_m}: {found:?}");
        }
    }
    for count in [0, 1, 50] {
        let found = fit_response(
            &observations[..count],
            &machine.resonance,
            rig.signal,
            rig.cycle_s,
        );
        assert!(matches!(found, Err(RejectReason::TooShort { .. })));
    }
}

#[test]
fn the_probe_is_small_and_keeps_to_its_room() {
    let base = Machine::pick_and_place().resonance;
    let probe = Probe::design(&base, 1.5, 20.0, 800.0, 0.1);
    assert!((probe.distance_m - 0.658e-3).abs() < 1e-6, "{probe:?}");
    assert!((probe.listen_s - 0.595).abs() < 1e-3, "{probe:?}");
    assert_eq!(
        Probe::design(&base, 1.5, 20.0, 800.0, 1e-4).distance_m,
        1e-4
    );
}
