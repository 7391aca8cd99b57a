//! Homing mode: search for a switch's edge, creep over it, and take it as the reference.

use super::encoder::Encoder;
use super::follower::Demand;
use super::objects::{
    CREEP_SPEED, HOME_OFFSET, HOMING_ACCELERATION, HOMING_METHOD, Objects, SEARCH_SPEED,
};

const TARGET_REACHED: u16 = 1 << 10;
const ATTAINED: u16 = 1 << 12;
const ERROR: u16 = 1 << 13;

/// Bit 2 of 0x60FD. The switch is wired to suit the method: for 19 and 20 it is active on the
/// positive side of its edge, otherwise on the negative side.
pub fn switch_bit(objects: Objects, encoder: &Encoder, position_m: f64) -> u32 {
    let on_positive_side = (position_m - encoder.home_switch_m) * encoder.direction() > 0.0;
    u32::from(on_positive_side == matches!(objects.get(HOMING_METHOD), 19 | 20)) << 2
}

/// The edge to find, and the way in which the slider crosses it last, in the machine's frame.
#[derive(Clone, Copy, PartialEq)]
struct Edge {
    position_m: f64,
    last_direction: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    Starting,
    Seeking {
        edge: Edge,
        direction: f64,
        creeping: bool,
    },
    Stopping,
    Attained,
    Failed,
}

pub struct Homing {
    phase: Phase,
    stale_cycles: u32,
    cycles_running: u32,
}

impl Homing {
    pub fn new(stale_cycles: u32) -> Self {
        Self {
            phase: Phase::Idle,
            stale_cycles,
            cycles_running: 0,
        }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.stale_cycles);
    }

    pub fn start(&mut self) {
        self.phase = Phase::Starting;
        self.cycles_running = 0;
    }

    /// Ends a run that is under way. The result of a finished one stays.
    pub fn interrupt(&mut self) {
        if !matches!(self.phase, Phase::Attained | Phase::Failed) {
            self.phase = Phase::Idle;
        }
    }

    pub fn status_bits(&self, at_rest: bool) -> u16 {
        let reached = if at_rest { TARGET_REACHED } else { 0 };
        match self.phase {
            _ if self.cycles_running < self.stale_cycles => ATTAINED | TARGET_REACHED,
            Phase::Idle => reached,
            Phase::Starting | Phase::Seeking { .. } | Phase::Stopping => 0,
            Phase::Attained => ATTAINED | TARGET_REACHED,
            Phase::Failed => ERROR | reached,
        }
    }

    /// One cycle, with the slider at `position_m`.
    pub fn step(
        &mut self,
        objects: Objects,
        encoder: &mut Encoder,
        position_m: f64,
        at_rest: bool,
    ) {
        if self.phase != Phase::Idle {
            self.cycles_running = self.cycles_running.saturating_add(1);
        }
        let take_reference = |encoder: &mut Encoder, home_m| {
            encoder.set_reading(home_m, objects.get(HOME_OFFSET) as i32);
            encoder.referenced = true;
            Phase::Stopping
        };
        let seek = |edge: Edge, creeping| Phase::Seeking {
            edge,
            direction: (edge.position_m - position_m).signum(),
            creeping,
        };
        self.phase = match self.phase {
            Phase::Starting if self.cycles_running <= self.stale_cycles => Phase::Starting,
            Phase::Starting => match objects.get(HOMING_METHOD) {
                35 | 37 => take_reference(encoder, position_m),
                method => edge_of(method, encoder).map_or(Phase::Failed, |edge| seek(edge, false)),
            },
            Phase::Seeking {
                edge,
                direction,
                creeping,
            } if (position_m - edge.position_m) * direction > 0.0 => {
                if creeping && direction == edge.last_direction {
                    take_reference(encoder, edge.position_m)
                } else {
                    seek(edge, true)
                }
            }
            Phase::Stopping if at_rest => Phase::Attained,
            phase => phase,
        };
    }

    /// Moves the demand on by one cycle of the run, or towards rest outside one.
    pub fn steer(&self, demand: &mut Demand, objects: Objects, count_m: f64, period_s: f64) {
        let in_si = |key| f64::from(objects.get(key)) * count_m;
        let goal_m_per_s = match self.phase {
            Phase::Seeking {
                direction,
                creeping,
                ..
            } => direction * in_si(if creeping { CREEP_SPEED } else { SEARCH_SPEED }),
            _ => 0.0,
        };
        demand.ramp(goal_m_per_s, in_si(HOMING_ACCELERATION), period_s);
    }

    pub fn is_running(&self) -> bool {
        !matches!(self.phase, Phase::Idle | Phase::Attained | Phase::Failed)
    }
}

/// `None` if the method's switch is not fitted.
fn edge_of(method: u32, encoder: &Encoder) -> Option<Edge> {
    let (position_m, last_direction) = match method {
        17 => (encoder.limit_switches_m()?[0], 1.0),
        18 => (encoder.limit_switches_m()?[1], -1.0),
        20 | 21 => (encoder.home_switch_m, 1.0),
        _ => (encoder.home_switch_m, -1.0),
    };
    Some(Edge {
        position_m,
        last_direction: last_direction * encoder.direction(),
    })
}
