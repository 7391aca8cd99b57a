//! The status as registers.

use super::registers::*;
use crate::config::ModbusSettings;
use crate::service::{Client, Code, MachineStatus, Scope, State, Status};

/// Shows at a glance whether address and word order are set right.
const TEST_VALUE: i32 = 0x1234_5678;
const MAP_VERSION: u16 = 1;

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
    /// Whether the PLC has let go of a held jog, so that its halt is the end that was meant.
    pub is_released: bool,
}

/// What a connection sees besides the machine's status.
pub struct Viewpoint {
    pub scope: Scope,
    pub client: Client,
    pub result: CommandResult,
    pub run: u32,
    pub daemon_heartbeat: u16,
    pub client_heartbeat: u16,
}

pub fn axes_in(scope: Scope, status: &MachineStatus) -> Vec<&Status> {
    match scope {
        Scope::Machine => status.axes.values().collect(),
        Scope::Axis(axis) => status.axes.values().skip(axis).take(1).collect(),
    }
}

fn bits<const N: usize>(flags: [bool; N]) -> u16 {
    flags
        .iter()
        .rev()
        .fold(0, |bits, &flag| bits << 1 | u16::from(flag))
}

/// A block's registers up to the end of [`MODEL`].
pub fn encode(status: &MachineStatus, view: &Viewpoint, settings: &ModbusSettings) -> Vec<u16> {
    let mut image = vec![0; MODEL.end];
    let axes = axes_in(view.scope, status);
    let all = |holds: fn(&Status) -> bool| axes.iter().all(|axis| holds(axis));
    let any = |holds: fn(&Status) -> bool| axes.iter().any(|axis| holds(axis));
    let (own, controllers) = (
        view.client.to_string(),
        axes.iter().map(|axis| axis.controlled_by.as_ref()),
    );
    let first_error = axes.iter().find_map(|axis| axis.error.as_ref());
    let slowest = axes
        .iter()
        .map(|axis| axis.override_factor)
        .fold(1.0, f64::min);
    image[2..10].copy_from_slice(&[
        MAP_VERSION,
        view.daemon_heartbeat,
        State::most_urgent(axes.iter().map(|axis| axis.state)) as u16,
        bits([
            status.bus.online,
            all(|axis| axis.referenced),
            any(|axis| axis.locked),
            any(|axis| axis.negative_limit_switch),
            any(|axis| axis.positive_limit_switch),
            controllers.clone().all(|client| client == Some(&own)),
            controllers.flatten().any(|client| *client != own),
        ]),
        first_error.map_or(0, |error| error.code as u16),
        view.result.progress as u16,
        view.result.number,
        view.result.error.map_or(0, |code| code as u16),
    ]);
    image[26] = axes.iter().map(|axis| axis.queued_moves).max().unwrap_or(0) as u16;
    image[27] = view.client_heartbeat;
    image[32] = bits([
        all(|axis| axis.at_rest),
        any(|axis| axis.sensor_doubt.is_some()),
    ]);
    // 0 says that the moves wait.
    image[33] = (slowest * MILLI).round().max((slowest > 0.0).into()) as u16;

    let mut pairs = vec![(0, TEST_VALUE.into()), (28, (view.run as i32).into())];
    match (view.scope, &axes[..]) {
        (Scope::Axis(_), [axis]) => {
            (image[30], image[31]) = (axis.status_word, axis.drive_error_code);
            pairs.extend(pairs_of(axis, settings));
        }
        _ => pairs.extend(
            (10..).step_by(2).zip(
                axes.iter()
                    .map(|axis| axis.position_m / settings.position_unit_m),
            ),
        ),
    }
    for (at, value) in pairs {
        // The cast saturates.
        image[at..at + 2].copy_from_slice(&split(value.round() as i32, settings.word_order));
    }
    image
}

/// The 32-bit values of an axis's block, each with its address.
fn pairs_of(axis: &Status, settings: &ModbusSettings) -> Vec<(usize, f64)> {
    let resonance = &axis.resonance;
    let mut pairs = vec![
        (10, axis.position_m / settings.position_unit_m),
        (12, axis.target_m / settings.position_unit_m),
        (14, axis.velocity_m_per_s * MICRO),
        (16, resonance.frequency_hz * MILLI),
        (18, resonance.stiffness_n_per_m),
        (20, resonance.damping_ns_per_m * MILLI),
        (22, resonance.revision as f64),
        (
            24,
            axis.measured_residual_m
                .map_or(-1.0, |residual| residual * NANO),
        ),
        (34, axis.zero_counts.into()),
    ];
    let modes = resonance.further_modes.iter().flat_map(|mode| {
        [
            mode.frequency_hz * MILLI,
            mode.damping_ratio * MICRO,
            mode.share * MICRO,
        ]
    });
    let poles = resonance
        .servo_poles
        .iter()
        .flat_map(|pole| [pole.decay_per_s * MILLI, pole.share * MICRO]);
    pairs.extend(FURTHER_MODES.step_by(2).zip(modes));
    pairs.extend(SERVO_POLES.step_by(2).zip(poles));
    pairs
}
