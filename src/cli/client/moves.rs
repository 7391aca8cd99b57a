//! `stillpoint move`, `jog` and `settle`.

use std::str::FromStr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::common::{Common, finite, named};
use crate::cli::length::Length;
use crate::cli::remote::{Answer, describe_error};
use crate::failure::Failure;
use crate::plan::Method;
use crate::service::{
    BufferMode, ByAxis, Code, JogRequest, MoveRecord, MoveRequest, MoveStatus, PathKind, Until,
    name_of,
};

/// How often a held jog is asked for again; well within the default `axis.jog_timeout_ms`.
const JOG_REPEAT: Duration = Duration::from_millis(25);

#[derive(clap::Args)]
pub struct MoveArgs {
    /// The target with its unit, as in 128mm, or several axes' targets, as in x=200mm y=80mm
    #[arg(required = true, value_name = "[AXIS=]LENGTH")]
    targets: Vec<Target>,
    /// Take the length as a distance from the last target
    #[arg(long, short)]
    relative: bool,
    /// How to plan it [default: the config's]
    #[arg(long, short)]
    method: Option<Method>,
    /// A name for the move; repeating it moves nothing
    #[arg(long)]
    id: Option<String>,
    /// Take over from the running move in flight, and drop the queued ones
    #[arg(long)]
    aborting: bool,
    /// The status's `run`; the move is refused if the daemon has restarted since
    #[arg(long)]
    run: Option<String>,
    /// Whether several axes go straight and end together, or each as fast as it can
    #[arg(long, value_parser = named::<PathKind, 2>(["line", "free"]), default_value = "line")]
    path: PathKind,
    /// When the move is done; `still` waits until slider and base are within the tolerance
    #[arg(long, value_parser = named::<Until, 2>(["in_position", "still"]), default_value = "in_position")]
    until: Until,
    /// Return once the move is queued
    #[arg(long)]
    no_wait: bool,
    /// A limit below the configured one
    #[arg(long, value_parser = finite)]
    velocity_m_per_s: Option<f64>,
    /// A limit below the configured one
    #[arg(long, value_parser = finite)]
    acceleration_m_per_s2: Option<f64>,
    /// A limit below the configured one
    #[arg(long, value_parser = finite)]
    jerk_m_per_s3: Option<f64>,
    /// How far a solved move may pass its target, or `inf` [default: axis.overshoot_m]
    #[arg(long, value_parser = bound)]
    overshoot_m: Option<f64>,
    #[command(flatten)]
    common: Common,
}

/// JSON has no infinity, so the greatest number stands for it.
fn bound(text: &str) -> Result<f64, String> {
    match text.trim() {
        "inf" => Ok(f64::MAX),
        text => finite(text),
    }
}

#[derive(Clone)]
struct Target {
    axis: Option<String>,
    length: Length,
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (axis, length) = match text.split_once('=') {
            Some((axis, length)) => (Some(axis.trim().into()), length),
            None => (None, text),
        };
        Ok(Self {
            axis,
            length: length.parse()?,
        })
    }
}

#[derive(clap::Args)]
pub struct JogArgs {
    /// The distance with its unit, as in -5mm
    #[arg(required_unless_present = "hold")]
    distance: Option<Length>,
    /// The speed [default: axis.jog_velocity_m_per_s]; with --hold, its sign is the direction
    #[arg(long, value_parser = finite)]
    velocity_m_per_s: Option<f64>,
    /// Run until Enter is pressed, the input ends, or this command is interrupted
    #[arg(long, conflicts_with = "distance", requires = "velocity_m_per_s")]
    hold: bool,
    #[command(flatten)]
    common: Common,
}

/// The one target that names no axis, or else each axis's.
fn lengths(targets: &[Target]) -> Result<(Option<f64>, Option<ByAxis<f64>>), Failure> {
    if let [Target { axis: None, length }] = targets {
        return Ok((Some(length.0), None));
    }
    let mut by_axis = Vec::new();
    for Target { axis, length } in targets {
        let unnamed = || Failure::bad_input("name the axis of each target, as in x=200mm y=80mm");
        let axis = axis.clone().ok_or_else(unnamed)?;
        if by_axis.iter().any(|(known, _)| *known == axis) {
            return Err(Failure::bad_input(format!("{axis} has two targets")));
        }
        by_axis.push((axis, length.0));
    }
    Ok((None, Some(ByAxis(by_axis))))
}

pub fn run_move(args: &MoveArgs) -> Result<(), Failure> {
    let mut request = MoveRequest {
        run: args.run.clone(),
        path: args.path,
        until: args.until,
        id: args.id.clone(),
        method: args.method,
        mode: if args.aborting {
            BufferMode::Aborting
        } else {
            BufferMode::Buffered
        },
        velocity_m_per_s: args.velocity_m_per_s,
        acceleration_m_per_s2: args.acceleration_m_per_s2,
        jerk_m_per_s3: args.jerk_m_per_s3,
        overshoot_m: args.overshoot_m,
        ..MoveRequest::default()
    };
    match args.relative {
        true => (request.distance_m, request.distances_m) = lengths(&args.targets)?,
        false => (request.position_m, request.positions_m) = lengths(&args.targets)?,
    }
    let route = format!("/v1/moves?wait={}", !args.no_wait);
    let record = args.common.remote.post(&route, &request)?;
    if record.is_repeat {
        use std::io::Write;
        let _ = writeln!(
            std::io::stderr(),
            "note: a repeat: this id was known, so nothing moved, and this is the first move's record"
        );
    }
    report(&record, args.common.json)
}

pub fn run_jog(args: &JogArgs) -> Result<(), Failure> {
    let jog = |velocity_m_per_s, repeat| {
        let request = JogRequest {
            distance_m: args.distance.map(|distance| distance.0),
            velocity_m_per_s,
            repeat,
        };
        args.common.remote.post::<MoveRecord>("/v1/jog", &request)
    };
    let mut record = jog(args.velocity_m_per_s, false)?;
    if !args.hold {
        return report(&record, args.common.json);
    }
    let (release, released) = mpsc::channel();
    std::thread::spawn(move || release.send(std::io::stdin().read_line(&mut String::new())));

    let is_running =
        |record: &MoveRecord| matches!(record.state, MoveStatus::Queued | MoveStatus::Moving);
    let is_held = || {
        matches!(
            released.recv_timeout(JOG_REPEAT),
            Err(RecvTimeoutError::Timeout)
        )
    };
    while is_running(&record.value) && is_held() {
        record = jog(args.velocity_m_per_s, true)?;
    }
    let was_running = is_running(&record.value);
    let ending = jog(Some(0.0), true);
    if was_running {
        record = ending?;
    }
    if was_running && (record.value.error.as_ref()).is_some_and(|error| error.code == Code::Halted)
    {
        record.show(args.common.json, |record| match record.stopped_at_m {
            Some(at_m) => say!("released at {:.5} mm", at_m * 1e3),
            None => say!("released before it had started"),
        });
        return Ok(());
    }
    report(&record, args.common.json)
}

pub fn run_settle(common: &Common) -> Result<(), Failure> {
    report(&common.remote.post("/v1/settle", &())?, common.json)
}

fn report(record: &Answer<MoveRecord>, json: bool) -> Result<(), Failure> {
    record.show(json, print_move);
    (record.value.error.as_ref())
        .map_or(Ok(()), |error| Err(Failure::failed(describe_error(error))))
}

fn print_move(record: &MoveRecord) {
    let (plan, mut ways, mut rests) = (&record.plan, Vec::new(), String::new());
    for (name, leg) in &plan.axes.0 {
        let label = if plan.axes.0.len() > 1 {
            format!("{name} ")
        } else {
            String::new()
        };
        ways.push(format!(
            "{label}{:.5} to {:.5} mm",
            leg.from_m * 1e3,
            leg.to_m * 1e3
        ));
        rests.extend(
            (leg.stopped_at_m).map(|at_m| format!(", {label}stopped at {:.5} mm", at_m * 1e3)),
        );
    }
    let residual =
        (record.measured_residual_m).map(|m| format!(", measured residual {:.3} µm", m * 1e6));
    say!(
        "{} {}: {}{} by {} in {:.1} ms{rests}{}",
        record.id,
        name_of(record.state),
        if record.error.is_some() {
            "was to go from "
        } else {
            ""
        },
        ways.join(", "),
        plan.method,
        plan.duration_s * 1e3,
        residual.unwrap_or_default(),
    );
    if let Some(reason) = &plan.reason {
        say!("{reason}");
    }
}
