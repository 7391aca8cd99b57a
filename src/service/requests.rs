//! Checks requests for moves and turns them into entries of the queue.

use std::time::Instant;

use super::handle::Pending;
use super::planning::{Order, Wish};
use super::{Client, Code, Error, Mode, MoveRecord, MoveRequest, Service};
use crate::motion::Interruption;
use crate::plan::{Limits, Method};

const MAX_ID_CHARS: usize = 128;
/// A jog takes at least this long to reach its speed, whatever the drive could do.
const JOG_RAMP_S: f64 = 0.05;
/// The share of the travel by which a quick stop may have overrun it. Further out, the zero is
/// probably wrong, and the way back longer than the machine.
const CREDIBLE_OVERRUN: f64 = 0.1;

impl Service {
    pub(super) fn submit(
        &mut self,
        client: &Client,
        request: MoveRequest,
        received: Instant,
    ) -> Result<(MoveRecord, Pending<MoveRecord>), Error> {
        if let Some(id) = &request.id {
            check_id(id)?;
            if self.history.is_repeat(id, &request)? {
                return self.history.follow(id);
            }
        }
        // Without a reference, the travel says nothing about the target.
        self.check_takes_moves()?;
        self.check_position_is_trusted()?;
        let wish = self.wish_of(&request)?;
        self.check_control(client)?;
        let aborts = request.mode == Mode::Aborting;
        if !aborts {
            self.check_room_in_queue()?;
        }
        let from_counts = if aborts {
            self.axis.target_counts
        } else {
            self.tail_counts()
        };
        let entry = self.prepare(request.id.clone(), wish, from_counts, received)?;
        if aborts {
            self.interrupt(Interruption::AbortingMove)?;
        }
        self.take_control(client);
        self.enqueue(entry, Some(request))
    }

    /// A slow, short move that needs no reference.
    pub(super) fn jog(
        &mut self,
        client: &Client,
        distance_m: f64,
    ) -> Result<Pending<MoveRecord>, Error> {
        let longest_m = self.config.axes[0].axis.jog_max_distance_m;
        if !(-longest_m..=longest_m).contains(&distance_m) {
            return Err(Code::InvalidRequest.because(format!(
                "distance_m is {distance_m:?}, but axis.jog_max_distance_m allows a jog of ±{longest_m} m"
            )));
        }
        self.check_control(client)?;
        self.check_idle()?;
        let velocity_m_per_s = self.config.axes[0].axis.jog_velocity_m_per_s;
        let from_counts = self.tail_counts();
        let wish = Wish {
            to_m: self.parameters.scale.metres(from_counts) + distance_m,
            method: Method::SCurve,
            caps: Limits {
                velocity_m_per_s,
                acceleration_m_per_s2: velocity_m_per_s / JOG_RAMP_S,
                jerk_m_per_s3: velocity_m_per_s / JOG_RAMP_S.powi(2),
            },
            dwell_s: 0.0,
            is_jog: true,
        };
        let entry = self.prepare(None, wish, from_counts, Instant::now())?;
        self.take_control(client);
        self.enqueue(entry, None).map(|(_, pending)| pending)
    }

    /// What it takes to plan `request` from the end of the queue, whatever the axis's state.
    pub(super) fn preview_order(&mut self, request: &MoveRequest) -> Result<Order, Error> {
        let wish = self.wish_of(request)?;
        let from_counts = match request.mode {
            Mode::Buffered => self.tail_counts(),
            Mode::Aborting => self.axis.target_counts,
        };
        self.order(&wish, from_counts)
    }

    /// Only a jog may start from a position that is in doubt.
    pub(super) fn check_position_is_trusted(&self) -> Result<(), Error> {
        if !self.axis.referenced {
            return Err(
                Code::NotReferenced.because("the axis is not referenced: home it first, or jog")
            );
        }
        let (least_m, greatest_m) = self.config.axes[0].travel_m;
        let margin_m = CREDIBLE_OVERRUN * (greatest_m - least_m);
        let at_m = self.parameters.scale.metres(self.axis.target_counts);
        if !(least_m - margin_m..=greatest_m + margin_m).contains(&at_m) {
            return Err(Code::OutOfTravel.because(format!(
                "the slider reads {at_m} m, far outside the travel, {least_m} to {greatest_m} m: \
                 jog it back, or correct its zero (axis.zero_counts, for an absolute encoder)"
            )));
        }
        Ok(())
    }

    fn check_room_in_queue(&self) -> Result<(), Error> {
        let most = self.config.axes[0].axis.max_queued_moves;
        if self.probe.is_some() {
            Err(Code::Busy.because("a probe is measuring the resonance"))
        } else if self.queued_moves() >= most {
            Err(Code::QueueFull.because(format!(
                "the queue is full: axis.max_queued_moves is {most}"
            )))
        } else if self.last_live_entry().is_none() && !self.is_in_step() {
            Err(Code::Busy.because("the axis is taking up another command this very cycle"))
        } else {
            Ok(())
        }
    }

    fn wish_of(&self, request: &MoveRequest) -> Result<Wish, Error> {
        let to_m = match (request.position_m, request.distance_m, request.mode) {
            (Some(position_m), None, _) => position_m,
            (None, Some(distance_m), Mode::Buffered) => self.tail_m() + distance_m,
            (None, Some(distance_m), Mode::Aborting) => {
                self.parameters.scale.metres(self.axis.target_counts) + distance_m
            }
            _ => {
                return Err(
                    Code::InvalidRequest.because("give exactly one of position_m and distance_m")
                );
            }
        };
        let (least, greatest) = self.parameters.travel_counts;
        if !to_m.is_finite() || !(least..=greatest).contains(&self.parameters.scale.counts(to_m)) {
            let (least_m, greatest_m) = self.config.axes[0].travel_m;
            return Err(Code::OutOfTravel.because(format!(
                "the target, {to_m:?} m, is outside the travel, {least_m} to {greatest_m} m"
            )));
        }
        let limits = self.config.axes[0].limits;
        Ok(Wish {
            to_m,
            method: request.method.unwrap_or(self.config.axes[0].axis.method),
            caps: Limits {
                velocity_m_per_s: cap(
                    "velocity_m_per_s",
                    request.velocity_m_per_s,
                    limits.velocity_m_per_s,
                )?,
                acceleration_m_per_s2: cap(
                    "acceleration_m_per_s2",
                    request.acceleration_m_per_s2,
                    limits.acceleration_m_per_s2,
                )?,
                jerk_m_per_s3: cap("jerk_m_per_s3", request.jerk_m_per_s3, limits.jerk_m_per_s3)?,
            },
            dwell_s: 0.0,
            is_jog: false,
        })
    }
}

/// A request's own limit. Without one, the move follows the config, also through a reload.
fn cap(name: &str, asked: Option<f64>, configured: f64) -> Result<f64, Error> {
    match asked {
        None => Ok(f64::INFINITY),
        Some(value) if value > 0.0 && value <= configured => Ok(value),
        Some(value) => Err(Code::InvalidLimits.because(format!(
            "{name} is {value:?}, but must be above 0 and at most the configured {configured}"
        ))),
    }
}

fn check_id(id: &str) -> Result<(), Error> {
    // These would break a line, or reorder the text around them.
    let is_layout = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let length = id.chars().count();
    if !(1..=MAX_ID_CHARS).contains(&length) {
        Err(Code::InvalidRequest.because(format!(
            "id has {length} characters, but must have 1 to {MAX_ID_CHARS}"
        )))
    } else if let Some(stray) = id.chars().find(|&c| c.is_control() || is_layout(c)) {
        Err(Code::InvalidRequest.because(format!("id holds {stray:?}, but must be printable text")))
    } else {
        Ok(())
    }
}
