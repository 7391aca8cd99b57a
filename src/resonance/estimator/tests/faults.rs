//! Whatever goes wrong, the estimate gets no worse, and cancelling adds no ringing.

use std::collections::VecDeque;

use super::machines::Machine;
use super::rig::Rig;
use super::session::{PAUSES_S, Session};
use crate::resonance::estimator::*;
use crate::resonance::seeded::{gaussian, rounds};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Dead,
    Frozen,
    Unplugged,
    Saturated,
    Noisy,
    Hum,
    Spike,
    Jump,
    Knock,
    StiffnessStep,
    LostFrames,
    Inverted,
    WrongScale,
    Delayed,
}
use Fault::*;

const FAULTS: [Fault; 14] = [
    Dead,
    Frozen,
    Unplugged,
    Saturated,
    Noisy,
    Hum,
    Spike,
    Jump,
    Knock,
    StiffnessStep,
    LostFrames,
    Inverted,
    WrongScale,
    Delayed,
];

/// Lets `fault` set in at the progress `onset` of the next move, with a `severity` from 0 to 1.
fn inject(session: &mut Session, fault: Fault, onset: f64, severity: f64) {
    let size_m = 0.1e-6 * 1000f64.powf(severity);
    let size = size_m * session.rig.per_metre();
    let rest = 40e-6 * session.rig.per_metre();
    let (mut first, mut delayed) = (None, VecDeque::new());
    session.fault = Box::new(move |rig, progress, mut observation| {
        let signal = observation.base.as_mut().unwrap();
        delayed.push_front(*signal);
        delayed.truncate(2 + (50.0 * severity) as usize);
        if progress < onset && first.is_none() {
            return Some(observation);
        }
        let is_first = first.is_none();
        let first = *first.get_or_insert(*signal);
        // From 0.6 to 2.4 times the resonance of the pick-and-place machine.
        let hum_rad_per_s = 100.0 + (1e6 * severity) % 300.0;
        match fault {
            Dead => *signal = 0.0,
            Frozen => *signal = first,
            Unplugged => *signal = size * gaussian(&mut rig.random),
            Saturated => *signal = signal.clamp(rest - size, rest + size),
            Noisy => *signal += size * gaussian(&mut rig.random),
            Hum => *signal += size * (rig.cycle as f64 * rig.cycle_s * hum_rad_per_s).sin(),
            Spike if is_first => *signal += 10.0 * size,
            Jump => *signal += size,
            Knock if is_first => rig.knock(size_m),
            StiffnessStep if is_first => {
                rig.truth = rig.truth.scaled(0, 0.85 + 0.3 * severity, 1.0)
            }
            LostFrames if rig.random.f64() < 0.3 * severity => return None,
            Inverted => *signal = 2.0 * rest - *signal,
            WrongScale => *signal = rest + (*signal - rest) * 0.05 * 400f64.powf(severity),
            Delayed => *signal = *delayed.back().unwrap(),
            Spike | Knock | StiffnessStep | LostFrames => {}
        }
        Some(observation)
    });
}

fn heal(session: &mut Session) {
    session.fault = Box::new(|_, _, observation| Some(observation));
}

fn seeded_session(seed: u64, fault: Fault) -> Session {
    let machine = match seed % 7 {
        0 | 1 => Machine::pick_and_place(),
        2 => Machine::pick_and_place().with_mode(89.0, 0.1),
        3 => Machine::laboratory(),
        4 => Machine::plain_drive(),
        _ => Machine::typical(),
    };
    let mut rig = Rig::new(&machine, seed * 100 + fault as u64);
    if seed % 3 == 2 {
        rig.signal = Some(Signal::Acceleration);
    }
    Session::on(rig, machine.model(4))
}

#[test]
fn no_fault_makes_the_estimate_worse() {
    let mut worse = Vec::new();
    for seed in 0..rounds(7) {
        for fault in FAULTS {
            let mut session = seeded_session(seed, fault);
            let pause_s = PAUSES_S[session.rig.random.usize(..2)];
            let (mut distance_m, severity) = (session.any_distance_m(), session.rig.random.f64());
            session.run(pause_s, distance_m);
            for count in 0..5 {
                if count == 0 || matches!(fault, Knock | Spike) {
                    let onset = session.rig.random.f64();
                    inject(&mut session, fault, onset, severity);
                }
                let before = session.model;
                distance_m = -distance_m;
                session.run(pause_s, distance_m);
                let [now, before] =
                    [session.model, before].map(|model| session.rig.truth.errors(&model));
                let is_invented = session.model.modes().count() > now.len();
                if is_invented
                    || now
                        .iter()
                        .zip(&before)
                        .any(|(now, before)| *now > before + 1e-9)
                {
                    worse.push(format!("{fault:?} {severity:.2}, seed {seed}, move {count} of {distance_m:.4} after {pause_s}: {now:.4?}, was {before:.4?}"));
                }
            }
        }
    }
    assert!(worse.is_empty(), "{worse:#?}");
}

#[test]
fn no_fault_makes_cancelling_add_ringing() {
    let (mut worse, mut cancelled) = (Vec::new(), 0);
    for seed in 0..rounds(7) {
        for fault in FAULTS.into_iter().filter(|&fault| fault != StiffnessStep) {
            let mut session = seeded_session(seed, fault);
            let [onset, severity, wait, knock] = [(); 4].map(|()| session.rig.random.f64());
            // The fault is there from the start, or sets in during a move or at rest.
            let stage = session.rig.random.usize(..3);
            for (count, distance_m) in [0.05, -0.02].into_iter().enumerate() {
                if stage == count {
                    inject(&mut session, fault, 0.9 * onset * count as f64, severity);
                }
                session.run(0.1, distance_m);
            }
            // A slider that sticks leaves only the sensor to go by, so it cannot be checked at rest.
            let is_unverifiable = session.rig.truth.velocity_loop_hz.is_some()
                && matches!(fault, Inverted | WrongScale | Delayed);
            if stage == 2 && !is_unverifiable {
                inject(&mut session, fault, onset, severity);
            }
            session.rig.knock(if knock < 0.3 {
                0.0
            } else {
                20.0 * knock * session.setup.tolerance_m
            });
            session.rest(0.02 + 0.3 * wait);
            if let Some((with_m, without_m)) = session.settle() {
                cancelled += 1;
                if with_m > without_m + 0.1 * session.setup.tolerance_m {
                    worse.push(format!("{fault:?} {severity:.2}, seed {seed}, stage {stage}: {with_m:.2e}, not {without_m:.2e}"));
                }
            }
        }
    }
    println!("ringing was cancelled {cancelled} times");
    assert!(worse.is_empty(), "{worse:#?}");
    assert!(cancelled > rounds(7));
}

#[test]
fn a_hum_on_the_resonance_is_not_taken_for_ringing() {
    let machine = Machine::pick_and_place();
    for detuning in [0.0, 0.002, -0.01, 0.05] {
        let mut session = Session::new(&machine, 1);
        session.run(0.1, 0.05);
        let rad_per_cycle =
            machine.modes[0].damped_rad_per_s() * (1.0 + detuning) * session.rig.cycle_s;
        session.fault = Box::new(move |_, _, o| {
            let base = o
                .base
                .map(|base| base + 5e-6 * (o.cycle as f64 * rad_per_cycle).sin());
            Some(Observation { base, ..o })
        });
        for _ in 0..30 {
            session.rest(0.01);
            assert_eq!(session.observer.ringing(0.0, Default::default()), [None; 4]);
        }
    }
}

#[test]
fn a_faulty_sensor_is_named_and_learning_resumes_after_it() {
    let machine = Machine::pick_and_place();
    for (fault, severity, words) in [
        (Dead, 0.5, "dead"),
        (Frozen, 0.5, "stuck"),
        (Saturated, 0.7, "saturated"),
        (Unplugged, 0.1, "wiring"),
        (Noisy, 0.8, "nois"),
    ] {
        let mut session = Session::new(&machine, 7);
        session.run(0.2, 0.1);
        session.rig.truth = machine.scaled(0, 1.1, 1.0);
        inject(&mut session, fault, 0.0, severity);
        for distance_m in [-0.1, 0.1, -0.1] {
            let outcome = session.run(0.2, distance_m);
            let Verdict::Reject(reason) = outcome.assessment.verdict else {
                panic!("{fault:?}: {:?}", outcome.assessment)
            };
            assert!(reason.to_string().contains(words), "{fault:?}: {reason}");
            assert_eq!(outcome.measured_m, None, "{fault:?}");
        }
        session.rest(0.2);
        assert!(session.assess().doubt.unwrap().contains(words));
        assert_eq!(session.observer.vibration().is_still, None);
        heal(&mut session);
        session.run(0.2, 0.1);
        assert_eq!(session.run(0.2, -0.1).assessment.doubt, None);
        assert!(session.error() < 0.001, "{fault:?}");
    }
}

#[test]
fn learning_goes_on_through_lost_frames() {
    let machine = Machine::pick_and_place();
    let mut session = Session::new(&machine, 8);
    session.rig.truth = machine.scaled(0, 0.9, 1.0);
    session.rig.loss = 0.09;
    for distance_m in [0.05, -0.05] {
        session.run(0.0, distance_m);
    }
    assert!(session.error() < 0.001);
}

#[test]
fn absurd_observations_change_nothing() {
    let mut session = Session::new(&Machine::pick_and_place(), 10);
    for value in [0.0, 1.0, -1e29, 1e300, 1e-300, f64::NAN, f64::INFINITY] {
        for (field, share) in (0..4).flat_map(|field| [(field, 0.01), (field, 0.9)]) {
            session.fault = Box::new(move |rig, _, mut observation| {
                match field {
                    _ if rig.random.f64() > share => {}
                    0 => observation.position_m = value,
                    1 => observation.target_m = value,
                    2 => observation.base = Some(value),
                    _ => observation.cycle = value as u64,
                }
                Some(observation)
            });
            let outcome = session.run(0.05, 0.02);
            assert!(outcome.measured_m.is_none_or(f64::is_finite));
            assert_eq!(session.observer.ringing(0.0, Default::default()), [None; 4]);
        }
    }
    assert_eq!(session.adoptions, 0, "{:?}", session.model);
}
