//! Whatever goes wrong, the tracker never adopts an estimate that is worse than the one it has.

use super::*;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Dead,
    Stuck,
    Unplugged,
    Saturated,
    Noisy,
    Hum,
    Spike,
    Jump,
    Knock,
    StiffnessStep,
    LostFrames,
}
use Fault::*;

const FAULTS: [Fault; 11] = [
    Dead,
    Stuck,
    Unplugged,
    Saturated,
    Noisy,
    Hum,
    Spike,
    Jump,
    Knock,
    StiffnessStep,
    LostFrames,
];

/// Runs a move in which `fault` sets in at the progress `onset`, with a `severity` from 0 to 1.
fn run_faulty(
    run: &mut Loop,
    pause_s: f64,
    distance_m: f64,
    fault: Fault,
    onset: f64,
    severity: f64,
) -> Outcome {
    let size_m = 0.1e-6 * 1000f64.powf(severity);
    let size = size_m
        * run
            .rig
            .signal
            .per_metre(&run.estimate, run.estimate.natural_rad_per_s());
    let rest = run.rig.clone().rest(0.01)[0].signal;
    let mut first = None;
    run.run_with(pause_s, distance_m, |rig, progress, mut observation| {
        if progress < onset {
            return Some(observation);
        }
        let is_first = first.is_none();
        let first = *first.get_or_insert(observation.signal);
        let signal = &mut observation.signal;
        match fault {
            Dead => *signal = 0.0,
            Stuck => *signal = first,
            Unplugged => *signal = size * gaussian(&mut rig.random),
            Saturated => *signal = signal.clamp(rest - size, rest + size),
            Noisy => *signal += size * gaussian(&mut rig.random),
            Hum => {
                *signal += size
                    * (rig.cycle as f64 * rig.cycle_s * (100.0 + (1e6 * severity) % 300.0)).sin()
            }
            Spike if is_first => *signal += 10.0 * size,
            Jump => *signal += size,
            Knock if is_first => rig.knock(size_m),
            StiffnessStep if is_first => {
                let stiffness = rig.truth.stiffness_n_per_m() * (0.85 + 0.3 * severity);
                rig.truth = rig
                    .truth
                    .with_spring(stiffness, rig.truth.damping_ns_per_m())
                    .unwrap();
            }
            LostFrames if rig.random.f64() < 0.3 * severity => return None,
            Spike | Knock | StiffnessStep | LostFrames => {}
        }
        Some(observation)
    })
}

#[test]
fn no_fault_makes_the_estimate_worse() {
    let mut worse = Vec::new();
    // The named seeds once misled it.
    for seed in (0..rounds(12)).chain([65, 103, 105, 272, 286, 333, 384, 433, 692, 730]) {
        for fault in FAULTS {
            let machine = if seed % 4 == 3 {
                Machine::laboratory()
            } else {
                Machine::pick_and_place()
            };
            let mut rig = Rig::new(machine.resonance, seed * 100 + fault as u64);
            rig.signal = if seed % 3 == 2 {
                Signal::Acceleration
            } else {
                Signal::Displacement
            };
            rig.second_mode[1] = if seed % 5 == 4 { 0.1 } else { 0.0 };
            let mut run = Loop::on(machine, rig);
            let pause_s = PAUSES_S[run.rig.random.usize(..2)];
            let (mut distance_m, severity) = (run.any_distance_m(), run.rig.random.f64());
            let mut onset = run.rig.random.f64();
            run.run(pause_s, distance_m);
            for count in 0..5 {
                let before = run.estimate;
                distance_m = -distance_m;
                run_faulty(&mut run, pause_s, distance_m, fault, onset, severity);
                if run.error() > error(&before, &run.rig.truth) {
                    worse.push(format!(
                        "{fault:?}, seed {seed}, move {count}: {:.4}",
                        run.error()
                    ));
                }
                onset = match fault {
                    Knock | Spike => run.rig.random.f64(),
                    StiffnessStep => 1.0,

                    _ => 0.0,
                };
            }
        }
    }
    assert!(worse.is_empty(), "{worse:#?}");
}

#[test]
fn a_faulty_sensor_is_named_and_learning_resumes_after_it() {
    let machine = Machine::pick_and_place();
    for (fault, severity, words) in [
        (Dead, 0.5, "dead"),
        (Stuck, 0.5, "stuck"),
        (Saturated, 0.7, "saturated"),
        (Unplugged, 0.1, "wiring"),
        (Noisy, 0.8, "nois"),
    ] {
        let mut run = Loop::new(machine, 7);
        run.run(0.2, 0.1);
        run.rig.truth = machine.scaled(1.1, 1.0);
        let assessment = run_faulty(&mut run, 0.2, -0.1, fault, 0.0, severity).assessment;
        let Verdict::Reject(doubt) = assessment.verdict else {
            panic!("{fault:?}: {assessment:?}")
        };
        assert!(doubt.to_string().contains(words), "{fault:?}: {doubt}");
        assert_eq!(assessment.residual_m, None, "{fault:?}");
        run.run(0.2, 0.1);
        run.run(0.2, -0.1);
        assert!(run.error() < 0.001, "{fault:?}");
    }
}

#[test]
fn learning_goes_on_through_lost_frames() {
    let machine = Machine::pick_and_place();
    let mut run = Loop::new(machine, 8);
    run.rig.truth = machine.scaled(0.9, 1.0);
    for distance_m in [0.05, -0.05] {
        run_faulty(&mut run, 0.0, distance_m, LostFrames, 0.0, 0.3);
    }
    assert!(run.error() < 0.001);
}

#[test]
fn a_knock_in_the_pause_does_not_spoil_the_residual() {
    let machine = Machine::pick_and_place();
    let mut run = Loop::new(machine, 9);
    run.rig.truth = machine.scaled(0.9, 1.0);
    let measured_m = run_faulty(&mut run, 0.3, 0.1, Knock, 0.3, 0.9)
        .assessment
        .residual_m
        .unwrap();
    assert!((measured_m / run.rig.ringing_m() - 1.0).abs() < 0.02);
}

#[test]
fn absurd_observations_change_nothing() {
    let values = [
        0.0,
        1.0,
        -1e300,
        1e300,
        1e-300,
        f64::NAN,
        f64::INFINITY,
        f64::MAX,
    ];
    let mut run = Loop::new(Machine::pick_and_place(), 10);
    for (value, share) in values
        .into_iter()
        .flat_map(|value| [(value, 0.01), (value, 0.9)])
    {
        for in_position in [false, true] {
            run.run_with(0.1, 0.05, |rig, _, mut observation| {
                match (rig.random.f64() < share, in_position) {
                    (true, true) => observation.position_m = value,
                    (true, false) => observation.signal = value,
                    (false, _) => {}
                }
                Some(observation)
            });
        }
    }
    assert_eq!(run.adoptions, 0);
}
