//! The commands for a running daemon.

mod common;
mod moves;
mod resonance;
mod sdo;
mod status;

use std::path::PathBuf;

use super::length::Length;
pub use super::remote::Remote;

use crate::failure::Failure;
use crate::service::{BrakingRequest, MoveRecord, OverrideRequest, PositionRequest};
use common::{Common, finite};
pub use resonance::probe;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a running daemon's state
    Status(Common),
    /// Give the drive torque
    Enable(Common),
    /// Stop, then take the drive's torque
    Disable(Common),
    /// Let the drive find its reference
    Home(Common),
    /// Say where the slider stands
    SetPosition(PositionArgs),
    /// Move to a position, or by a distance
    Move(moves::MoveArgs),
    /// Move slowly, also before homing
    Jog(moves::JogArgs),
    /// Cancel the ringing that is there, and end where the slider stands
    Settle(Common),
    /// Show or set the share of their velocity limit that moves get
    Override(OverrideArgs),
    /// Brake within the move's limits, and empty the queue
    Halt(BrakingArgs),
    /// Brake at the axis's limits, and refuse motion until a reset
    Stop(BrakingArgs),
    /// Clear a fault, or the lock of a stop
    Reset(Common),
    /// Show or set the estimate of the resonance
    Resonance(resonance::ResonanceArgs),
    /// List the latest faults, newest first
    Faults(Common),
    /// Print the last 10 s of cycles as CSV
    Trace(TraceArgs),
    /// Read or write an object of the drive
    Sdo(sdo::SdoArgs),
}

#[derive(clap::Args)]
pub struct PositionArgs {
    /// What the present position is to be called, as in 0mm
    position: Length,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct OverrideArgs {
    /// From 0 to 1, or as in 50%. At 0 the slider waits, and its moves are kept
    #[arg(value_parser = share)]
    factor: Option<f64>,
    /// The share of their acceleration and jerk that later moves get; no stop is softened
    #[arg(long, value_parser = share)]
    acceleration_factor: Option<f64>,
    #[command(flatten)]
    common: Common,
}

fn share(text: &str) -> Result<f64, String> {
    let factor = match text.strip_suffix('%') {
        Some(percent) => finite(percent)? / 100.0,
        None => finite(text)?,
    };
    match (0.0..=1.0).contains(&factor) {
        true => Ok(factor),
        false => Err("it must be from 0 to 1, or from 0% to 100%".into()),
    }
}

#[derive(clap::Args)]
pub struct BrakingArgs {
    /// A limit for this braking alone; the axis's own holds as well
    #[arg(long, value_parser = finite)]
    acceleration_m_per_s2: Option<f64>,
    /// A limit for this braking alone; the axis's own holds as well
    #[arg(long, value_parser = finite)]
    jerk_m_per_s3: Option<f64>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct TraceArgs {
    /// Only the move with this id, and the half second after it
    #[arg(long = "move", value_name = "ID", conflicts_with_all = ["from_s", "to_s"])]
    id: Option<String>,
    /// Leave out the rows before this t_s
    #[arg(long, value_parser = finite)]
    from_s: Option<f64>,
    /// Leave out the rows after this t_s
    #[arg(long, value_parser = finite)]
    to_s: Option<f64>,
    /// Write to this file
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

/// How much of the ringing after a move goes into its trace.
const AFTER_MOVE_S: f64 = 0.5;

pub fn run(command: Command) -> Result<(), Failure> {
    let act = |common: Common, route, limits: BrakingRequest| {
        (common.remote.post(route, &limits)?).show(common.json, status::print_states);
        Ok(())
    };
    let brake = |args: BrakingArgs, route| {
        let limits = BrakingRequest {
            acceleration_m_per_s2: args.acceleration_m_per_s2,
            jerk_m_per_s3: args.jerk_m_per_s3,
        };
        act(args.common, route, limits)
    };
    match command {
        Command::Status(Common { remote, json }) => remote
            .get("/v1/status")
            .map(|it| it.show(json, status::print_status)),
        Command::Faults(Common { remote, json }) => remote
            .get::<Vec<_>>("/v1/faults")
            .map(|it| it.show(json, |faults| status::print_faults(faults))),
        Command::Enable(common) => act(common, "/v1/enable", Default::default()),
        Command::Disable(common) => act(common, "/v1/disable", Default::default()),
        Command::Home(common) => act(common, "/v1/home", Default::default()),
        Command::Reset(common) => act(common, "/v1/reset", Default::default()),
        Command::Halt(args) => brake(args, "/v1/halt"),
        Command::Stop(args) => brake(args, "/v1/stop"),
        Command::SetPosition(PositionArgs { position, common }) => {
            let request = PositionRequest {
                position_m: position.0,
            };
            (common.remote.put("/v1/position", &request))
                .map(|it| it.show(common.json, status::print_new_zero))
        }
        Command::Override(OverrideArgs {
            factor,
            acceleration_factor,
            common,
        }) => {
            let answer = match factor.or(acceleration_factor) {
                Some(_) => common.remote.put(
                    "/v1/override",
                    &OverrideRequest {
                        factor,
                        acceleration_factor,
                    },
                ),
                None => common.remote.get("/v1/status"),
            };
            answer.map(|it| it.show(common.json, status::print_overrides))
        }
        Command::Move(args) => moves::run_move(&args),
        Command::Jog(args) => moves::run_jog(&args),
        Command::Settle(common) => moves::run_settle(&common),
        Command::Resonance(args) => resonance::run(args),
        Command::Trace(args) => run_trace(args),
        Command::Sdo(args) => sdo::run(args),
    }
}

fn run_trace(args: TraceArgs) -> Result<(), Failure> {
    let (from_s, to_s) = match &args.id {
        Some(id) => {
            let escaped: String = id.bytes().map(|byte| format!("%{byte:02X}")).collect();
            let path = format!("/v1/moves/{escaped}");
            let record: MoveRecord = args.remote.get(&path)?.value;
            if record.started_s.is_none() {
                return Err(Failure::failed(format!("the move {id:?} has not started")));
            }
            (
                record.started_s,
                record.ended_s.map(|ended_s| ended_s + AFTER_MOVE_S),
            )
        }
        None => (args.from_s, args.to_s),
    };
    let span =
        [("from_s", from_s), ("to_s", to_s)].map(|(key, t_s)| Some(format!("{key}={}", t_s?)));
    let query = Vec::from_iter(span.into_iter().flatten()).join("&");
    let csv = args.remote.download(&format!("/v1/trace?{query}"))?;
    if csv.lines().nth(1).is_none() {
        return Err(Failure::failed(
            "the daemon keeps 10 s of cycles and the last move, and none of them is in that time",
        ));
    }
    let time_s = |row: Option<&str>| row?.split(',').next()?.parse::<f64>().ok();
    let first_s = time_s(csv.lines().nth(1)).unwrap_or(0.0);
    let step_s = time_s(csv.lines().nth(2)).map_or(0.0, |second_s| second_s - first_s);
    if let Some(missing_s) = from_s
        .map(|from_s| first_s - from_s)
        .filter(|&it| args.id.is_some() && it > 2.0 * step_s)
    {
        use std::io::Write;
        let _ = writeln!(
            std::io::stderr(),
            "warning: the move's first {missing_s:.3} s are missing, as the daemon keeps only 10 s of cycles"
        );
    }
    match &args.output {
        Some(path) => std::fs::write(path, csv)
            .map_err(|error| Failure::bad_input(format!("{}: {error}", path.display()))),
        None => {
            say!("{}", csv.trim_end());
            Ok(())
        }
    }
}
