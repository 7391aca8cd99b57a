//! The register map: numbers in, commands out, and the status as numbers.

use std::ops::Range;

use crate::config::{ModbusSettings, WordOrder};
use crate::motion::Braking;
use crate::plan::Method;
use crate::service::{
    Action, BufferMode, Client, Code, Error, JogRequest, Motion, MoveRequest, ResonanceRequest,
    Status,
};

/// Read-only.
pub const STATUS: Range<usize> = 0..28;
/// Written by the PLC.
pub const COMMAND: Range<usize> = 100..118;

/// Shows at a glance whether address and word order are set right.
const TEST_VALUE: i32 = 0x1234_5678;
const MAP_VERSION: u16 = 1;

// Within the command block.
pub const HEARTBEAT: usize = 0;
pub const EXECUTE: usize = 1;
const CODE: usize = 2;
const NUMBER: usize = 3;
const METHOD: usize = 4;
const MODE: usize = 5;
const POSITION: usize = 6;
const VELOCITY: usize = 8;
const ACCELERATION: usize = 10;
const JERK: usize = 12;
const STIFFNESS_OR_FREQUENCY: usize = 14;
const DAMPING: usize = 16;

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

const MILLI: f64 = 1e3;
const MICRO: f64 = 1e6;
const NANO: f64 = 1e9;

pub type CommandBlock = [u16; COMMAND.end - COMMAND.start];

/// Which registers of its command block a connection has ever written.
pub type Written = [bool; COMMAND.end - COMMAND.start];

pub enum Command {
    Act(Action),
    Move(Box<Motion>),
    Estimate(ResonanceRequest),
    Identify,
    ReleaseControl,
}

/// How the latest command fares. The values are its bits, so no two can be set at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Progress {
    #[default]
    None = 0,
    Busy = 1,
    Done = 2,
    Aborted = 4,
    Error = 8,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CommandResult {
    pub number: u16,
    pub progress: Progress,
    pub error: Option<Code>,
}

/// The code and the number of the block's command.
pub fn command_of(block: &CommandBlock) -> (u16, u16) {
    (block[CODE], block[NUMBER])
}

pub fn is_halt_or_stop(block: &CommandBlock) -> bool {
    matches!(block[CODE], 7 | 8)
}

/// A new connection's block is all zeros, which would mean a move to 0 at full speed.
fn check_written(code: u16, written: &Written) -> Result<(), Error> {
    let parameters = match code {
        5 | 6 => METHOD..JERK + 2,
        9 => POSITION..POSITION + 2,
        10 | 11 => STIFFNESS_OR_FREQUENCY..DAMPING + 2,
        _ => return Ok(()),
    };
    if written[parameters.clone()].contains(&false) {
        return Err(Code::InvalidRequest.because(format!(
            "command {code} needs registers {} to {}, and this connection has not written them all",
            COMMAND.start + parameters.start,
            COMMAND.start + parameters.end - 1,
        )));
    }
    Ok(())
}

pub fn decode_command(
    block: &CommandBlock,
    written: &Written,
    settings: &ModbusSettings,
) -> Result<Command, Error> {
    check_written(block[CODE], written)?;
    let value = |at: usize| f64::from(join([block[at], block[at + 1]], settings.word_order));
    let length_m = value(POSITION) / settings.position_unit_m.recip();
    let unless_zero = |at, per_unit: f64| Some(value(at) / per_unit).filter(|&given| given != 0.0);
    let move_to = |position_m, distance_m| {
        Ok(Command::Move(Box::new(Motion::Move(MoveRequest {
            position_m,
            distance_m,
            method: decode_method(block[METHOD])?,
            mode: match block[MODE] {
                0 => BufferMode::Buffered,
                1 => BufferMode::Aborting,
                other => return Err(unknown("mode", other, "0 or 1")),
            },
            velocity_m_per_s: unless_zero(VELOCITY, MICRO),
            acceleration_m_per_s2: unless_zero(ACCELERATION, MILLI),
            jerk_m_per_s3: unless_zero(JERK, MILLI),
            ..MoveRequest::default()
        }))))
    };
    match block[CODE] {
        1 => Ok(Command::Act(Action::Enable)),
        2 => Ok(Command::Act(Action::Disable)),
        3 => Ok(Command::Act(Action::Reset)),
        4 => Ok(Command::Act(Action::Home)),
        5 => move_to(Some(length_m), None),
        6 => move_to(None, Some(length_m)),
        7 => Ok(Command::Act(Action::Halt(Braking::default()))),
        8 => Ok(Command::Act(Action::Stop(Braking::default()))),
        9 => Ok(Command::Move(Box::new(Motion::Jog(JogRequest {
            distance_m: Some(length_m),
            velocity_m_per_s: None,
        })))),
        10 => Ok(Command::Estimate(ResonanceRequest {
            stiffness_n_per_m: Some(value(STIFFNESS_OR_FREQUENCY)),
            damping_ns_per_m: unless_zero(DAMPING, MILLI),
            ..ResonanceRequest::default()
        })),
        11 => Ok(Command::Estimate(ResonanceRequest {
            frequency_hz: Some(value(STIFFNESS_OR_FREQUENCY) / MILLI),
            damping_ratio: unless_zero(DAMPING, MICRO),
            ..ResonanceRequest::default()
        })),
        12 => Ok(Command::Identify),
        13 => Ok(Command::ReleaseControl),
        other => Err(unknown("command", other, "from 1 to 13")),
    }
}

fn decode_method(number: u16) -> Result<Option<Method>, Error> {
    let Some(index) = usize::from(number).checked_sub(1) else {
        return Ok(None);
    };
    METHODS
        .get(index)
        .map(|&method| Some(method))
        .ok_or_else(|| unknown("method", number, "from 0 to 9"))
}

fn unknown(register: &str, value: u16, allowed: &str) -> Error {
    Code::InvalidRequest.because(format!(
        "the {register} register holds {value}, but must be {allowed}"
    ))
}

/// What a connection sees besides the axis's status.
pub struct Viewpoint<'a> {
    pub client: &'a Client,
    pub result: CommandResult,
    pub daemon_heartbeat: u16,
    pub client_heartbeat: u16,
}

pub fn encode_status(status: &Status, view: &Viewpoint, settings: &ModbusSettings) -> Vec<u16> {
    // The cast saturates.
    let pair = |value: f64| split(value.round() as i32, settings.word_order);
    let is_in_control = status.controlled_by == Some(view.client.to_string());
    let flags = [
        status.bus.online,
        status.referenced,
        status.locked,
        status.negative_limit_switch,
        status.positive_limit_switch,
        is_in_control,
        status.controlled_by.is_some() && !is_in_control,
    ];
    let resonance = &status.resonance;
    [
        &split(TEST_VALUE, settings.word_order)[..],
        &[
            MAP_VERSION,
            view.daemon_heartbeat,
            status.state as u16,
            flags
                .iter()
                .rev()
                .fold(0, |bits, &flag| bits << 1 | u16::from(flag)),
            status.error.as_ref().map_or(0, |error| error.code as u16),
            view.result.progress as u16,
            view.result.number,
            view.result.error.map_or(0, |code| code as u16),
        ],
        &pair(status.position_m / settings.position_unit_m),
        &pair(status.target_m / settings.position_unit_m),
        &pair(status.velocity_m_per_s * MICRO),
        &pair(resonance.frequency_hz * MILLI),
        &pair(resonance.stiffness_n_per_m),
        &pair(resonance.damping_ns_per_m * MILLI),
        &pair(resonance.revision as f64),
        &pair(
            status
                .measured_residual_m
                .map_or(-1.0, |residual| residual * NANO),
        ),
        &[status.queued_moves as u16, view.client_heartbeat],
    ]
    .concat()
}

fn split(value: i32, order: WordOrder) -> [u16; 2] {
    in_order([(value >> 16) as u16, value as u16], order)
}

fn join(words: [u16; 2], order: WordOrder) -> i32 {
    let [high, low] = in_order(words, order);
    i32::from(high) << 16 | i32::from(low)
}

fn in_order([first, second]: [u16; 2], order: WordOrder) -> [u16; 2] {
    match order {
        WordOrder::HighFirst => [first, second],
        WordOrder::LowFirst => [second, first],
    }
}
