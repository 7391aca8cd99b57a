//! `stillpoint move`, `jog` and `settle`.

use std::str::FromStr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde_json::{Map, Value, json};

use super::common::{Common, finite, show};
use crate::cli::length::Length;
use crate::cli::remote::{describe_error, number, text};
use crate::failure::Failure;
use crate::plan::Method;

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
    #[arg(long, value_parser = ["line", "free"], default_value = "line")]
    path: String,
    /// When the move is done; `still` waits until slider and base are within the tolerance
    #[arg(long, value_parser = ["in_position", "still"], default_value = "in_position")]
    until: String,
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
    #[command(flatten)]
    common: Common,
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

/// The key of the request that holds the targets, and its value.
fn lengths(targets: &[Target], is_relative: bool) -> Result<(&'static str, Value), Failure> {
    if let [Target { axis: None, length }] = targets {
        return Ok((
            if is_relative {
                "distance_m"
            } else {
                "position_m"
            },
            length.0.into(),
        ));
    }
    let mut by_axis = Map::new();
    for Target { axis, length } in targets {
        let unnamed = || Failure::bad_input("name the axis of each target, as in x=200mm y=80mm");
        let axis = axis.as_ref().ok_or_else(unnamed)?;
        if by_axis.insert(axis.clone(), length.0.into()).is_some() {
            return Err(Failure::bad_input(format!("{axis} has two targets")));
        }
    }
    Ok((
        if is_relative {
            "distances_m"
        } else {
            "positions_m"
        },
        by_axis.into(),
    ))
}

pub fn run_move(args: &MoveArgs) -> Result<(), Failure> {
    let (key, lengths) = lengths(&args.targets, args.relative)?;
    let request = json!({
        key: lengths,
        "run": args.run,
        "path": args.path,
        "until": args.until,
        "id": args.id,
        "method": args.method,
        "mode": if args.aborting { "aborting" } else { "buffered" },
        "velocity_m_per_s": args.velocity_m_per_s,
        "acceleration_m_per_s2": args.acceleration_m_per_s2,
        "jerk_m_per_s3": args.jerk_m_per_s3,
    });
    let route = format!("/v1/moves?wait={}", !args.no_wait);
    let (record, is_repeat) = args.common.remote.submit(&route, &request)?;
    if is_repeat {
        use std::io::Write;
        let _ = writeln!(
            std::io::stderr(),
            "note: a repeat: this id was known, so nothing moved, and this is the first move's record"
        );
    }
    report(&record, args.common.json)
}

pub fn run_jog(args: &JogArgs) -> Result<(), Failure> {
    let jog = |velocity_m_per_s: Option<f64>| {
        let distance_m = args.distance.map(|distance| distance.0);
        let request = json!({ "distance_m": distance_m, "velocity_m_per_s": velocity_m_per_s });
        args.common.remote.post("/v1/jog", &request)
    };
    let mut record = jog(args.velocity_m_per_s)?;
    if !args.hold {
        return report(&record, args.common.json);
    }
    let (release, released) = mpsc::channel();
    std::thread::spawn(move || release.send(std::io::stdin().read_line(&mut String::new())));
    let id = record["id"].clone();
    let is_running = |record: &Value| matches!(text(&record["state"]), "queued" | "moving");
    while is_running(&record) && record["id"] == id {
        if !matches!(
            released.recv_timeout(JOG_REPEAT),
            Err(RecvTimeoutError::Timeout)
        ) {
            break;
        }
        record = jog(args.velocity_m_per_s)?;
    }
    let was_running = is_running(&record);
    let ending = jog(Some(0.0));
    if was_running {
        record = ending?;
    }
    if record["id"] != id {
        return Err(Failure::failed(
            "the jog ended, because its requests came further apart than axis.jog_timeout_ms",
        ));
    }
    if was_running && record["error"]["code"] == "halted" {
        show(&record, args.common.json, |record| {
            say!(
                "released at {:.5} mm",
                number(&record["stopped_at_m"]) * 1e3
            )
        });
        return Ok(());
    }
    report(&record, args.common.json)
}

pub fn run_settle(common: &Common) -> Result<(), Failure> {
    report(&common.remote.post("/v1/settle", &json!({}))?, common.json)
}

fn report(record: &Value, json: bool) -> Result<(), Failure> {
    show(record, json, print_move);
    match &record["error"] {
        Value::Null => Ok(()),
        error => Err(Failure::failed(describe_error(error))),
    }
}

fn print_move(record: &Value) {
    let millimetres = |value: &Value| value.as_f64().map(|metres| format!("{:.5}", metres * 1e3));
    let legs: Vec<_> = match record["axes"].as_object().filter(|axes| axes.len() > 1) {
        Some(axes) => axes
            .iter()
            .map(|(name, leg)| (format!("{name} "), leg))
            .collect(),
        None => vec![(String::new(), record)],
    };
    let way = |(label, leg): &(String, &Value)| {
        Some(format!(
            "{label}{} to {} mm",
            millimetres(&leg["from_m"])?,
            millimetres(&leg["to_m"])?
        ))
    };
    let rest = |(label, leg): &(String, &Value)| {
        Some(format!(
            ", {label}stopped at {} mm",
            millimetres(&leg["stopped_at_m"])?
        ))
    };
    let residual = record["measured_residual_m"]
        .as_f64()
        .map(|residual| format!(", measured residual {:.3} µm", residual * 1e6));
    let was_cut_short = !record["error"].is_null();
    say!(
        "{} {}: {}{} by {} in {:.1} ms{}{}",
        text(&record["id"]),
        text(&record["state"]),
        if was_cut_short { "was to go from " } else { "" },
        Vec::from_iter(legs.iter().filter_map(way)).join(", "),
        text(&record["method"]),
        number(&record["duration_s"]) * 1e3,
        String::from_iter(legs.iter().filter_map(rest)),
        residual.unwrap_or_default(),
    );
    if let Some(reason) = record["reason"].as_str() {
        say!("{reason}");
    }
}
