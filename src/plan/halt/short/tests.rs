use super::*;
use crate::plan::{LineAxis, Method, Planner};
use crate::resonance::{Model, Resonance};

const LIMITS: Limits = Limits {
    velocity_m_per_s: 1.5,
    acceleration_m_per_s2: 20.0,
    jerk_m_per_s3: 800.0,
};
const STOP: Allowance = Allowance {
    share: 0.15,
    extra_m: 1e-3,
    delay_s: 0.0,
    tolerance_m: 0.5e-6,
    travel_m: (-1.0, 1.0),
};
const HALT: Allowance = Allowance {
    share: 1.0,
    extra_m: 0.0,
    ..STOP
};

/// A move of 0.4 m on a line of axes, each given by its direction and its frequency.
fn line(axes: &[(f64, f64)], method: Method) -> Plan {
    let length = axes.iter().fold(0.0, |sum: f64, axis| sum.hypot(axis.0));
    let axis = |&(direction, frequency_hz): &(f64, f64)| LineAxis {
        direction: direction / length,
        limits: LIMITS,
        model: Model::from(Resonance::from_frequency(25.0, 500.0, frequency_hz, 0.03).unwrap()),
    };
    let planner = Planner::for_line(&axes.iter().map(axis).collect::<Vec<_>>());
    planner.unwrap().plan(0.4, method).unwrap()
}

/// The stops from 200 instants, each with its plain stop, after checking their way and their speed.
fn stops(plan: &Plan, allowance: Allowance) -> Vec<(Plan, Plan)> {
    let each = (1..200).map(|instant| {
        let at_s = plan.duration_s * f64::from(instant) / 200.0;
        let stop = plan
            .short_stop(at_s, plan.limits(), allowance)
            .unwrap()
            .calmed()
            .plan;
        let mut search = StopSearch::new(plan, at_s, plan.limits(), false);
        search.reach_m = allowance.travel_m;
        let plain = Stop::plain(&search).unwrap().plan;
        let way_m = |stop: &Plan| stop.distance_m - plan.sample(at_s).position_m;
        let most_m = (1.0 + allowance.share) * way_m(&plain) + allowance.extra_m + 1e-8;
        assert!(way_m(&stop) <= most_m, "{} m from {at_s} s", way_m(&stop));

        let times_s = (0..).map(|step| at_s + 1e-4 * f64::from(step));
        let speeds = times_s
            .take_while(|&t_s| t_s < stop.duration_s)
            .map(|t_s| stop.sample(t_s).velocity_m_per_s.abs());
        let (mut greatest, mut least) = (0.0, f64::INFINITY);
        for speed in speeds {
            greatest = speed.max(greatest);
            least = if speed < greatest {
                least.min(speed)
            } else {
                least
            };
            assert!(speed <= least + 2.0 * CREEP_M_PER_S, "from {at_s} s");
        }
        assert!(stop.residual_m <= plain.residual_m.max(allowance.tolerance_m));
        (stop, plain)
    });
    each.collect()
}

/// The share of the stops that are still, and the share of the plain stops' ringing that is left.
fn stillness(stops: &[(Plan, Plan)]) -> (f64, f64) {
    let still = stops
        .iter()
        .filter(|(stop, _)| stop.residual_m <= STOP.tolerance_m);
    let (left_m, plain_m) = stops.iter().fold((0.0, 0.0), |sums, (stop, plain)| {
        (sums.0 + stop.residual_m, sums.1 + plain.residual_m)
    });
    (still.count() as f64 / stops.len() as f64, left_m / plain_m)
}

#[test]
fn stops_and_halts_keep_their_way_and_spend_it_on_stillness() {
    let eight: Vec<_> = (0..8)
        .map(|axis| (1.0, 9.0 + 4.3 * f64::from(axis)))
        .collect();
    // Each with the most of the plain stops' ringing that stops leave, and the least share of still halts.
    for (axes, most_left, least_still) in [
        (&[(1.0, 26.9)][..], 0.02, 0.97),
        (&[(1.0, 9.7)], 0.4, 0.85),
        (&[(1.0, 26.9), (0.7, 17.0), (0.2, 41.0)], 0.25, 0.8),
        (&eight, 0.6, 0.25),
    ] {
        let plan = line(
            axes,
            if axes.len() == 1 {
                Method::OcpJ
            } else {
                Method::Zv
            },
        );
        let [stop, halt] = [STOP, HALT].map(|allowance| stillness(&stops(&plan, allowance)));
        assert!(
            stop.1 <= most_left && halt.0 >= least_still,
            "{axes:?}: {stop:?}, {halt:?}"
        );
    }
}

#[test]
fn no_way_is_spent_on_a_slow_partner_that_hardly_moves() {
    let plan = line(&[(0.4, 26.9), (1e-6, 4.0)], Method::Zv);
    for (stop, plain) in stops(&plan, HALT) {
        assert!(stop.duration_s < plain.duration_s + 3.1 / 26.9);
    }
}

#[test]
fn ringing_within_the_tolerance_gets_the_plain_stop() {
    let lax = Allowance {
        tolerance_m: 1e-3,
        ..HALT
    };
    for (stop, plain) in stops(&line(&[(1.0, 26.9)], Method::OcpJ), lax) {
        assert!(stop.distance_m <= plain.distance_m + 1e-9);
    }
}
