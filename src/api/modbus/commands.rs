//! The command registers that a connection has written, and the command that they mean.

use std::ops::Range;

use super::registers::*;
use crate::config::ModbusSettings;
use crate::motion::Braking;
use crate::plan::Method;
use crate::resonance::{Mode, ServoPole};
use crate::service::{
    Action, BufferMode, ByAxis, Code, Error, Handle, JogRequest, MotionCommand, MoveRequest,
    PathKind, ResonanceRequest, Scope, Until,
};

const LENGTH: usize = COMMAND.end - COMMAND.start;

/// The methods by their numbers, from 1. PLC programs count on this order.
const METHODS: [Method; 9] = [
    Method::OcpJ,
    Method::OcpJPaper,
    Method::SCurve,
    Method::Zv,
    Method::Zvd,
    Method::Fir,
    Method::OcpS,
    Method::Robust,
    Method::Auto,
];

pub enum Command {
    Act(Action),
    Move(Box<MotionCommand>),
    HoldJog { velocity_m_per_s: f64 },
    Estimate(ResonanceRequest),
    Identify,
    ReleaseControl,
}

#[derive(Clone, Copy)]
pub struct CommandRegisters {
    pub words: [u16; LENGTH],
    /// Which of them the connection has ever written.
    written: [bool; LENGTH],
}

impl Default for CommandRegisters {
    fn default() -> Self {
        Self {
            words: [0; LENGTH],
            written: [false; LENGTH],
        }
    }
}

pub fn is_halt_or_stop(code: u16) -> bool {
    matches!(code, 7 | 8)
}

impl CommandRegisters {
    pub fn store(&mut self, part: Range<usize>, words: &[u16]) {
        self.written[part.clone()].fill(true);
        self.words[part].copy_from_slice(words);
    }

    /// A register, if the connection has written it.
    pub fn get(&self, at: usize) -> Option<u16> {
        self.written[at].then_some(self.words[at])
    }

    pub fn decode(
        &self,
        scope: Scope,
        service: &Handle,
        settings: &ModbusSettings,
    ) -> Result<Command, Error> {
        Decoder {
            registers: self,
            scope,
            service,
            settings,
        }
        .command()
    }
}

struct Decoder<'a> {
    registers: &'a CommandRegisters,
    scope: Scope,
    service: &'a Handle,
    settings: &'a ModbusSettings,
}

impl Decoder<'_> {
    fn word(&self, at: usize) -> u16 {
        self.registers.words[at]
    }

    fn pair(&self, at: usize) -> i32 {
        join([self.word(at), self.word(at + 1)], self.settings.word_order)
    }

    fn value(&self, at: usize, per_unit: f64) -> f64 {
        f64::from(self.pair(at)) / per_unit
    }

    fn unless_zero(&self, at: usize, per_unit: f64) -> Option<f64> {
        Some(self.value(at, per_unit)).filter(|&given| given != 0.0)
    }

    fn length_m(&self, at: usize) -> Result<f64, Error> {
        self.require(at..at + 2)?;
        Ok(self.value(at, self.settings.position_unit_m.recip()))
    }

    /// A new connection's registers are all zeros, which would mean a move to 0 at full speed.
    fn require(&self, parameters: Range<usize>) -> Result<(), Error> {
        if !self.registers.written[parameters.clone()].contains(&false) {
            return Ok(());
        }
        Err(Code::InvalidRequest.because(format!(
            "command {} needs registers {} to {}, and this connection has not written them all",
            self.word(CODE),
            COMMAND.start + parameters.start,
            COMMAND.start + parameters.end - 1,
        )))
    }

    fn choice<T: Copy>(&self, at: usize, name: &str, choices: &[T]) -> Result<T, Error> {
        let choice = choices.get(usize::from(self.word(at))).copied();
        choice.ok_or_else(|| {
            unknown(
                name,
                self.word(at),
                &format!("from 0 to {}", choices.len() - 1),
            )
        })
    }

    fn command(&self) -> Result<Command, Error> {
        let braking = Braking {
            acceleration_m_per_s2: self.unless_zero(BRAKING_ACCELERATION, MILLI),
            jerk_m_per_s3: self.unless_zero(BRAKING_JERK, MILLI),
        };
        // These do no harm, whichever run they were meant for.
        match self.word(CODE) {
            2 => return Ok(Command::Act(Action::Disable)),
            7 => return Ok(Command::Act(Action::Halt(braking))),
            8 => return Ok(Command::Act(Action::Stop(braking))),
            13 => return Ok(Command::ReleaseControl),
            _ => self.check_run()?,
        }
        let motion = |motion| Command::Move(Box::new(motion));
        Ok(match self.word(CODE) {
            1 => Command::Act(Action::Enable),
            3 => Command::Act(Action::Reset),
            4 => Command::Act(Action::Home),
            code @ (5 | 6) => motion(MotionCommand::Move(self.move_request(code == 6)?)),
            9 => motion(MotionCommand::Jog(JogRequest {
                distance_m: Some(self.length_m(POSITION)?),
                velocity_m_per_s: self.unless_zero(JOG_VELOCITY, MICRO),
                repeat: false,
            })),
            code @ (10 | 11) => Command::Estimate(self.first_mode(code == 11)?),
            12 => Command::Identify,
            14 => motion(MotionCommand::Settle),
            15 => Command::Act(Action::SetPosition {
                position_m: self.length_m(POSITION)?,
            }),
            16 => {
                self.require(JOG_VELOCITY..JOG_VELOCITY + 2)?;
                let velocity = self.unless_zero(JOG_VELOCITY, MICRO);
                Command::HoldJog {
                    velocity_m_per_s: velocity
                        .ok_or_else(|| unknown("jog velocity", 0, "other than 0"))?,
                }
            }
            17 => Command::Estimate(self.lists()?),
            other => return Err(unknown("command", other, "from 1 to 17")),
        })
    }

    fn check_run(&self) -> Result<(), Error> {
        match self.pair(RUN) as u32 {
            run if run == 0 || run == self.service.run => Ok(()),
            run => Err(Code::Restarted.because(format!(
                "the command is for run {}, and the daemon has restarted since",
                Handle::run_name(run)
            ))),
        }
    }

    fn move_request(&self, is_relative: bool) -> Result<MoveRequest, Error> {
        self.require(METHOD..JERK + 2)?;
        let methods: Vec<_> = [None].into_iter().chain(METHODS.map(Some)).collect();
        let mut request = MoveRequest {
            method: self.choice(METHOD, "method", &methods)?,
            mode: self.choice(MODE, "mode", &[BufferMode::Buffered, BufferMode::Aborting])?,
            until: self.choice(UNTIL, "until", &[Until::InPosition, Until::Still])?,
            velocity_m_per_s: self.unless_zero(VELOCITY, MICRO),
            acceleration_m_per_s2: self.unless_zero(ACCELERATION, MILLI),
            jerk_m_per_s3: self.unless_zero(JERK, MILLI),
            overshoot_m: match self.word(OVERSHOOT) {
                0 => None,
                u16::MAX => Some(f64::MAX),
                micrometres => Some(f64::from(micrometres) / MICRO),
            },
            ..MoveRequest::default()
        };
        match (self.scope, is_relative) {
            (Scope::Axis(_), false) => request.position_m = Some(self.length_m(POSITION)?),
            (Scope::Axis(_), true) => request.distance_m = Some(self.length_m(POSITION)?),
            (Scope::Machine, false) => request.positions_m = Some(self.targets()?),
            (Scope::Machine, true) => request.distances_m = Some(self.targets()?),
        }
        if self.scope == Scope::Machine {
            request.path = self.choice(PATH, "path", &[PathKind::Line, PathKind::Free])?;
        }
        Ok(request)
    }

    fn targets(&self) -> Result<ByAxis<f64>, Error> {
        self.require(PATH..AXES + 1)?;
        let (bits, names) = (self.word(AXES), &self.service.axis_names);
        let all = (1 << names.len()) - 1;
        if !(1..=all).contains(&bits) {
            return Err(unknown("axes", bits, &format!("from 1 to {all}")));
        }
        let chosen = names
            .iter()
            .enumerate()
            .filter(|(axis, _)| bits >> axis & 1 == 1);
        chosen
            .map(|(axis, name)| Ok((name.clone(), self.length_m(TARGETS + 2 * axis)?)))
            .collect::<Result<_, _>>()
            .map(ByAxis)
    }

    fn first_mode(&self, is_by_frequency: bool) -> Result<ResonanceRequest, Error> {
        self.require(STIFFNESS_OR_FREQUENCY..DAMPING + 2)?;
        let mut request = ResonanceRequest::default();
        if is_by_frequency {
            request.frequency_hz = Some(self.value(STIFFNESS_OR_FREQUENCY, MILLI));
            request.damping_ratio = self.unless_zero(DAMPING, MICRO);
        } else {
            request.stiffness_n_per_m = Some(self.value(STIFFNESS_OR_FREQUENCY, 1.0));
            request.damping_ns_per_m = self.unless_zero(DAMPING, MILLI);
        }
        Ok(request)
    }

    fn lists(&self) -> Result<ResonanceRequest, Error> {
        self.require(FURTHER_MODES.start..SERVO_POLES.end)?;
        let mode = |at| {
            Some(Mode {
                frequency_hz: self.unless_zero(at, MILLI)?,
                damping_ratio: self.value(at + 2, MICRO),
                share: self.value(at + 4, MICRO),
            })
        };
        let pole = |at| {
            Some(ServoPole {
                decay_per_s: self.unless_zero(at, MILLI)?,
                share: self.value(at + 2, MICRO),
            })
        };
        Ok(ResonanceRequest {
            further_modes: Some(FURTHER_MODES.step_by(6).filter_map(mode).collect()),
            servo_poles: Some(SERVO_POLES.step_by(4).filter_map(pole).collect()),
            ..ResonanceRequest::default()
        })
    }
}

fn unknown(register: &str, value: u16, allowed: &str) -> Error {
    Code::InvalidRequest.because(format!(
        "the {register} register holds {value}, but must be {allowed}"
    ))
}
