//! Slow moves that need no reference: by a distance, or for as long as a request is repeated.

use std::time::{Duration, Instant};

use crate::motion::{AxisSet, MAX_AXES};
use crate::plan::{Limits, Method};
use crate::range::within;
use crate::service::axis::{AxisView, Now, checks};
use crate::service::effects::{Effect, Effects};
use crate::service::protocol::{Accepted, BufferMode, Client, Code, Error, JogRequest, MoveKind};
use crate::service::queue::{Admission, MoveSpec, Queue, QueueEvent, Ticket};

/// A jog takes at least this long to reach its speed, whatever the drive could do.
const RAMP_S: f64 = 0.05;
const VELOCITY_M_PER_S: std::ops::RangeInclusive<f64> = 1e-4..=0.25;

/// The jogs that run for as long as their requests are repeated.
#[derive(Default)]
pub struct Jogs([Option<HeldJog>; MAX_AXES]);

struct HeldJog {
    client: Client,
    velocity_m_per_s: f64,
    ticket: Ticket,
    so_far: SoFar,
    /// When it is released, on the drive's clock and on the host's: a virtual one may stand still.
    due: (u64, Instant),
}

/// What a held jog has done since it was pressed.
#[derive(Clone, Copy)]
struct SoFar {
    origin_m: f64,
    fastest_m_per_s: f64,
}

impl HeldJog {
    /// A jog that has been halted stays so until it is released, and one that has met its limit
    /// may only turn back.
    fn is_changed_by(&self, velocity_m_per_s: f64, admission: &Admission) -> bool {
        let record = admission.records.history().record(self.ticket);
        let has_arrived = record.is_some_and(|record| record.error.is_none());
        match admission.queue.get(self.ticket) {
            Some(it) => !it.state.is_given_up() && velocity_m_per_s != self.velocity_m_per_s,
            None => has_arrived && velocity_m_per_s * self.velocity_m_per_s < 0.0,
        }
    }

    fn release(&self, queue: &Queue) -> Option<Effect> {
        let running = queue.get(self.ticket).filter(|it| !it.state.is_given_up());
        let (of, cause): (AxisSet, _) =
            (running?.axes, Code::Halted.because("the jog was released"));
        Some(Effect::Queue(QueueEvent::halt(of, cause)))
    }
}

impl Jogs {
    pub fn next_due_cycle(&self) -> Option<u64> {
        self.0.iter().flatten().map(|held| held.due.0).min()
    }

    /// Halts the jogs whose requests have ceased.
    pub fn poll(&mut self, queue: &Queue, now: Now) -> Effects {
        let has_ceased = |held: &mut HeldJog| {
            let has_ended = queue.get(held.ticket).is_none();
            held.due.0 <= now.cycle || (has_ended && held.due.1 <= Instant::now())
        };
        let ceased = self
            .0
            .iter_mut()
            .filter_map(|slot| slot.take_if(has_ceased));
        ceased.filter_map(|held| held.release(queue)).collect()
    }

    pub fn jog(
        &mut self,
        request: JogRequest,
        admission: &mut Admission,
    ) -> Result<Accepted, Error> {
        let (axis, now) = (
            admission.machine.only_axis(admission.scope)?,
            admission.machine.now,
        );
        let timeout_ms = axis.config.axis.jog_timeout_ms;
        let due = (
            now.cycle + now.cycles_in(timeout_ms),
            admission.receipt.at + Duration::from_millis(timeout_ms.into()),
        );
        let slot = &mut self.0[axis.index];
        let velocity = request
            .velocity_m_per_s
            .filter(|_| request.distance_m.is_none());
        let own = slot
            .as_mut()
            .filter(|held| held.client == *admission.client);
        let earlier = match own.zip(velocity) {
            Some((own, 0.0)) => {
                admission.effects.extend(own.release(admission.queue));
                let ticket = own.ticket;
                *slot = None;
                return admission.records.follow(ticket, false);
            }
            Some((own, velocity)) if !own.is_changed_by(velocity, admission) => {
                admission.receipt.check_deadline(now)?;
                own.due = due;
                return admission.records.follow(own.ticket, true);
            }
            None if request.repeat => {
                return Err(axis.with_axis(Code::Halted.because("the jog was released, or its requests came further apart than axis.jog_timeout_ms; a repeat starts no new one")));
            }
            turning => turning.map(|(own, _)| own.so_far),
        };
        let (from_counts, from_m) = admission.start(axis, BufferMode::Aborting);
        let mut so_far = earlier.unwrap_or(SoFar {
            origin_m: from_m,
            fastest_m_per_s: 0.0,
        });
        let spec = spec(request, axis, from_m, so_far).map_err(|error| axis.with_axis(error))?;
        so_far.fastest_m_per_s = so_far.fastest_m_per_s.max(spec.caps.velocity_m_per_s);
        let mode = match earlier {
            Some(_) => admission
                .only_axis(checks::takes_moves)
                .map(|_| BufferMode::Aborting),
            None => admission
                .only_axis(checks::idle)
                .map(|_| BufferMode::Buffered),
        }?;
        let queued = admission.prepare(spec, &from_counts, None)?;
        *slot = velocity
            .filter(|&it| it != 0.0)
            .map(|velocity_m_per_s| HeldJog {
                client: admission.client.clone(),
                velocity_m_per_s,
                ticket: queued.ticket,
                so_far,
                due,
            });
        admission.accept(queued, mode, None)
    }
}

fn spec(
    request: JogRequest,
    axis: &AxisView,
    from_m: f64,
    so_far: SoFar,
) -> Result<MoveSpec, Error> {
    let longest_m = axis.config.axis.jog_max_distance_m;
    let usual_m_per_s = axis.config.axis.jog_velocity_m_per_s;
    let (distance_m, velocity_m_per_s) = match (request.distance_m, request.velocity_m_per_s) {
        (Some(distance_m), _) if !(-longest_m..=longest_m).contains(&distance_m) => {
            return Err(Code::InvalidRequest.because(format!(
                "distance_m is {distance_m:?}, but axis.jog_max_distance_m allows a jog of ±{longest_m} m"
            )));
        }
        (Some(distance_m), speed) => (distance_m, speed.unwrap_or(usual_m_per_s)),
        // A release with nothing to release is a jog that goes nowhere.
        (None, Some(0.0)) => (0.0, usual_m_per_s),
        (None, Some(velocity)) => {
            let is_trusted = checks::position_is_trusted(axis).is_ok();
            let reach_m = if is_trusted { f64::INFINITY } else { longest_m };
            (
                so_far.origin_m + reach_m.copysign(velocity) - from_m,
                velocity.abs(),
            )
        }
        (None, None) => {
            return Err(Code::InvalidRequest.because("give distance_m, velocity_m_per_s or both"));
        }
    };
    within("a jog's speed in m/s", velocity_m_per_s, VELOCITY_M_PER_S)
        .map_err(|cause| Code::InvalidLimits.because(cause))?;
    let (least_m, greatest_m) = axis.config.travel_m;
    let to_m = match axis.snapshot.referenced {
        true => (from_m + distance_m).clamp(least_m.min(from_m), greatest_m.max(from_m)),
        false => from_m + distance_m,
    };
    let is_outside = !(least_m - axis.metres(1)..=greatest_m + axis.metres(1)).contains(&from_m);
    if is_outside && to_m == from_m && distance_m != 0.0 {
        return Err(Code::OutOfTravel.because(format!(
            "the slider is outside the travel, {least_m} to {greatest_m} m, and may only go back"
        )));
    }
    // A jog that is eased off must still be able to brake from the speed that it had.
    let fastest_m_per_s = velocity_m_per_s.max(so_far.fastest_m_per_s);
    Ok(MoveSpec {
        caps: Limits {
            velocity_m_per_s,
            acceleration_m_per_s2: fastest_m_per_s / RAMP_S,
            jerk_m_per_s3: fastest_m_per_s / RAMP_S.powi(2),
        },
        needs_reference: false,
        ..MoveSpec::of_one_axis(MoveKind::Jog, axis.index, to_m, Method::SCurve)
    })
}
