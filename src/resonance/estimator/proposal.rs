//! Turns the evidence on each mode into a model.

use num_complex::Complex64;

use super::evidence::Measurement;
use super::mechanics::{error_weight, mode_at, pole_of};
use super::reject::RejectReason;
use super::servo::ClosedLoop;
use super::setup::Setup;
use super::tracked::TrackedMode;
use crate::resonance::{Mode, Model, Resonance, ServoPole};

/// A mode joins the model, or changes its share, once this many fits agree on it.
const SIGHTINGS: usize = 3;
/// The least change of a share that is worth a new model, relative to it.
const SHARE_DEAD_BAND: f64 = 0.3;
/// Likewise of a servo pole's decay.
const SERVO_DEAD_BAND: f64 = 0.005;

/// A further mode with less damping is taken for a hum that has drawn the fit away from it. For
/// the first mode, the band does that.
const LEAST_DAMPING_RATIO: f64 = 0.002;

/// A model, and what it has for each tracked mode.
pub(super) type Proposal = (Model, Vec<Option<Mode>>);

/// A better model than `current`, if there is one. `is_borne_out` has the last word on each move
/// of a mechanical pole, given the measurements' mean and the old pole.
pub(super) fn propose(
    setup: &Setup,
    current: &Model,
    modes: &[TrackedMode],
    closed: &ClosedLoop,
    is_borne_out: &mut impl FnMut(&Measurement, Complex64) -> Result<bool, RejectReason>,
) -> Result<Option<Proposal>, RejectReason> {
    let reference = modes[0].response;
    let (mut first, mut planned) = (current.first(), Vec::new());
    for (index, (mode, closure)) in modes.iter().zip(&closed.closures).enumerate() {
        planned.push(mode.planned.filter(|_| index == 0 || !mode.is_missing()));
        let consensus = mode.consensus(setup, &reference);
        let Some(mean) = consensus.estimate().filter(|_| !mode.is_missing()) else {
            continue;
        };
        if index > 0 && mode_at(mean.response.pole, 1.0).damping_ratio < LEAST_DAMPING_RATIO {
            continue;
        }
        let pole = mean.response.pole + closure.shift;
        let share = if index == 0 {
            1.0
        } else {
            closure.share(&mean.response, &reference)
        };
        let (found, is_established) = (mode_at(pole, share), consensus.len() >= SIGHTINGS);
        let Some(in_use) = mode.planned else {
            planned[index] =
                Some(found).filter(|found| is_established && setup.mode_matters(found));
            continue;
        };
        let old = pole_of(&in_use) - closure.shift;
        if consensus.refutes(old, mode.dead_band(setup, &reference), closure.radius)
            && is_borne_out(&mean, old)?
        {
            planned[index] = Some(found);
            if index == 0 {
                first = first_mode(current, pole, mean.radius() + closure.radius)?;
            }
        } else if is_established && (in_use.share / share - 1.0).abs() > SHARE_DEAD_BAND {
            planned[index] = Some(Mode { share, ..in_use });
        }
    }

    let mut servo_poles = current.servo_poles().to_vec();
    if modes[0].consensus(setup, &reference).len() >= SIGHTINGS {
        follow_slow_pole(&mut servo_poles, closed);
    }
    let further = planned[1..].iter().flatten().copied().collect();
    let model = assemble(setup, first, further, &servo_poles);
    for slot in &mut planned[1..] {
        *slot = slot.filter(|mode| model.further_modes().contains(mode));
    }
    // The modes of `current` may be in any order.
    let unchanged = assemble(
        setup,
        current.first(),
        current.further_modes().to_vec(),
        current.servo_poles(),
    );
    Ok((model != unchanged).then_some((model, planned)))
}

/// Puts the measured pole in place of the slowest one, if that is surely wrong or absent.
fn follow_slow_pole(poles: &mut Vec<ServoPole>, closed: &ClosedLoop) {
    let Some((found, radius)) = closed.slow_pole else {
        return;
    };
    let least_change = (2.0 * radius).max(SERVO_DEAD_BAND * found.decay_per_s);
    match poles
        .iter_mut()
        .min_by(|a, b| a.decay_per_s.total_cmp(&b.decay_per_s))
    {
        Some(slowest) if (slowest.decay_per_s - found.decay_per_s).abs() > least_change => {
            *slowest = found
        }
        Some(_) => {}
        None => poles.push(found),
    }
}

/// How far the planned poles can be from the truth, going by the modes with at least
/// `least_measurements` that agree. `None` unless the first is among them.
pub(super) fn uncertainty(
    setup: &Setup,
    modes: &[TrackedMode],
    closed: &ClosedLoop,
    least_measurements: usize,
) -> Option<f64> {
    let first_hz = modes[0].planned?.frequency_hz;
    let mut errors = modes.iter().zip(&closed.closures).map(|(mode, closure)| {
        let consensus = mode.consensus(setup, &modes[0].response);
        let mean = consensus
            .estimate()
            .filter(|_| consensus.len() >= least_measurements)?;
        let planned = mode.planned?;
        let error =
            mean.distance_to(pole_of(&planned) - closure.shift) + mean.radius() + closure.radius;
        Some(error / planned.damped_rad_per_s() * error_weight(&planned, first_hz))
    });
    let first = errors.next()??;
    // The base may drift through the dead band before the next estimate.
    Some(
        errors
            .flatten()
            .fold(first.max(setup.settings.dead_band), f64::max),
    )
}

/// Whether the measurements put a planned pole outside their own error, though perhaps not yet
/// far enough for a new model.
pub(super) fn is_contradicted(setup: &Setup, modes: &[TrackedMode], closed: &ClosedLoop) -> bool {
    modes.iter().zip(&closed.closures).any(|(mode, closure)| {
        let found = mode.consensus(setup, &modes[0].response).estimate();
        found.zip(mode.planned).is_some_and(|(found, planned)| {
            found.distance_to(pole_of(&planned) - closure.shift) > found.radius() + closure.radius
        })
    })
}

/// The masses of `masses` with this pole, which may seem to grow by up to its error `radius`.
pub(super) fn first_mode(
    masses: &Model,
    pole: Complex64,
    radius: f64,
) -> Result<Resonance, RejectReason> {
    let Mode {
        frequency_hz,
        damping_ratio,
        ..
    } = mode_at(pole, 1.0);
    let resonance = masses
        .first()
        .with_frequency(frequency_hz, damping_ratio)
        .ok();
    resonance
        .filter(|_| pole.re <= radius)
        .ok_or(RejectReason::Growing { frequency_hz })
}

/// The model with as many of the further modes as it can hold, those that matter most.
pub(super) fn assemble(
    setup: &Setup,
    first: Resonance,
    mut further: Vec<Mode>,
    servo_poles: &[ServoPole],
) -> Model {
    further.sort_by(|a, b| {
        setup
            .residual_if_ignored_m(b)
            .total_cmp(&setup.residual_if_ignored_m(a))
    });
    further.truncate(Model::MAX_MODES - 1);
    further.sort_by(|a, b| a.frequency_hz.total_cmp(&b.frequency_hz));
    Model::new(first, &further, servo_poles).unwrap_or(first.into())
}
