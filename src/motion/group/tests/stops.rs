//! Stops whose search takes several cycles, and stops of a path that has yet to start.

use super::*;
use crate::plan::{LineAxis, ShortStop};

/// Eight modes close together, which is the hardest line to stop.
fn long_line_planner() -> Planner {
    let axis = |index| LineAxis {
        direction: 0.125f64.sqrt(),
        limits: LIMITS,
        model: (Resonance::from_frequency(25.0, 500.0, 25.0 + 4.0 * f64::from(index), 0.03))
            .unwrap()
            .into(),
    };
    let line = Planner::for_line(&(0..8).map(axis).collect::<Vec<_>>()).unwrap();
    line.with_limits(LIMITS).unwrap()
}

#[test]
fn a_long_line_brakes_at_once_and_is_calmed_over_several_cycles_even_if_some_are_slept_through() {
    const LEAD_CYCLES: u64 = 30;
    let plan = long_line_planner().plan(0.5, Method::Zv).unwrap();
    let cycles = plan.cycles(PARAMETERS.cycle_s);
    for (ordered_at, slept) in (1..cycles).step_by(13).zip([0, 0, 2].into_iter().cycle()) {
        let mut bench = Bench::enabled();
        bench.events.reserve(8);
        let mut line = bench.planned(0.0, 0.5);
        (line.segments[0].path.plan, line.dwell_cycles) = (plan.clone(), 5000);
        let order = line.segments[0].path.stop_order(
            Interruption::Stop,
            Braking::default(),
            PARAMETERS.cycle_s,
        );
        bench.step([Command::Run(Arc::new(line))]);
        bench.run(ordered_at - 1);
        let at_s = |cycle| cycle as f64 * PARAMETERS.cycle_s;
        let mut stop = plan
            .short_stop(at_s(ordered_at), order.limits, order.allowance)
            .unwrap();
        let counts = |stop: &ShortStop| PARAMETERS.scale.counts(stop.plan.distance_m());
        let allocations = allocation_counter::measure(|| {
            bench.step([interrupt(Interruption::Stop)]);
            assert_eq!(bench.group.snapshot(0).rest_counts, counts(&stop));
            bench.run(LEAD_CYCLES - 1);
            bench.cycle += slept;
            bench.run(2000);
        });
        if let Some(mut calming) = stop.calming(at_s(ordered_at + LEAD_CYCLES)) {
            calming.advance(&mut stop, 1.0);
        }
        assert_eq!(halted_at_counts(&bench), counts(&stop));
        assert_eq!(allocations.count_total, 0);
    }
}

#[test]
fn a_stop_that_is_ordered_during_the_search_for_a_gentle_halt_follows_that_search() {
    let rest_counts = |is_stopped: bool| {
        let mut bench = Bench::enabled();
        let gentle = Limits {
            acceleration_m_per_s2: 1.0,
            ..LIMITS
        };
        let planner = long_line_planner().with_limits(gentle).unwrap();
        let mut line = bench.planned(0.0, 0.5);
        line.segments[0].path.plan = planner.plan(0.5, Method::Zv).unwrap();
        line.segments[0].path.bounds.own_limits = gentle;
        bench.step([Command::Run(Arc::new(line))]);
        bench.run(1400);
        bench.step([interrupt(Interruption::Halt)]);
        bench.step(is_stopped.then(|| interrupt(Interruption::Stop)));
        bench.run(3000);
        halted_at_counts(&bench)
    };
    assert!(rest_counts(true) < rest_counts(false) - 5_000_000);
}

fn halted_at_counts(bench: &Bench) -> i64 {
    match bench.events.last() {
        Some(Event::Ended(_, Outcome::Halted { at_counts, .. })) => at_counts[0],
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_segment_waits_for_its_start_and_a_halt_before_then_keeps_it_from_moving() {
    for is_halted in [false, true] {
        let mut bench = Bench::enabled();
        let mut late = bench.planned(0.0, 0.1);
        late.segments[0].start_cycle = 100;
        bench.step([Command::Run(Arc::new(late))]);
        bench.run(90);
        assert_eq!(bench.group.snapshot(0).target_counts, 0);
        bench.step(is_halted.then(|| interrupt(Interruption::Halt)));
        bench.run(1000);
        let to_counts = if is_halted {
            0
        } else {
            PARAMETERS.scale.counts(0.1)
        };
        let axis = bench.group.snapshot(0);
        assert_eq!(
            (axis.activity, axis.target_counts),
            (Activity::Standstill, to_counts)
        );
    }
}
