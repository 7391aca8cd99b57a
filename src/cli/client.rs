//! The commands for a running daemon.

use serde_json::{Value, json};

pub use super::remote::Remote;
use super::remote::{describe_error, number, text};
use super::resonance_keys::{print_ringing_keys, print_spring_comment};
use super::{Failure, Length};
use crate::plan::Method;
use crate::text::significant;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show a running daemon's state
    Status(Common),
    /// Give the drive torque
    Enable(Common),
    /// Halt, then take the drive's torque
    Disable(Common),
    /// Let the drive find its reference
    Home(Common),
    /// Move to a position, or by a distance
    Move(MoveArgs),
    /// Move a short way slowly, also before homing
    Jog(JogArgs),
    /// Stop short and still, and empty the queue
    Halt(Common),
    /// Halt, and refuse motion until a reset
    Stop(Common),
    /// Clear a fault, or the lock of a stop
    Reset(Common),
    /// Show or set the estimate of the resonance
    Resonance(ResonanceArgs),
}

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    remote: Remote,
    /// Print the daemon's answer as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct MoveArgs {
    /// The target with its unit, as in 128mm
    length: Length,
    /// Take the length as a distance from the last target
    #[arg(long, short)]
    relative: bool,
    /// How to plan it [default: the config's]
    #[arg(long, short)]
    method: Option<Method>,
    /// A name for the move; repeating it moves nothing
    #[arg(long)]
    id: Option<String>,
    /// Halt the running move and drop the queued ones first
    #[arg(long)]
    aborting: bool,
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

#[derive(clap::Args)]
pub struct JogArgs {
    /// The distance with its unit, as in -5mm
    distance: Length,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct ResonanceArgs {
    /// Set the stiffness
    #[arg(long, value_parser = finite, conflicts_with = "frequency_hz")]
    stiffness_n_per_m: Option<f64>,
    /// Set the damping that goes with it
    #[arg(long, value_parser = finite, requires = "stiffness_n_per_m")]
    damping_ns_per_m: Option<f64>,
    /// Set the damped frequency
    #[arg(long, value_parser = finite)]
    frequency_hz: Option<f64>,
    /// Set the damping that goes with it
    #[arg(long, value_parser = finite, requires = "frequency_hz")]
    damping_ratio: Option<f64>,
    #[command(flatten)]
    common: Common,
}

/// JSON would turn a NaN into null, which the daemon reads as "not given".
fn finite(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .ok_or_else(|| "not a finite number".into())
}

pub fn run(command: Command) -> Result<(), Failure> {
    let act = |common: Common, route| {
        show(
            &common.remote.post(route, &json!({}))?,
            common.json,
            print_state,
        );
        Ok(())
    };
    match command {
        Command::Status(common) => {
            show(&common.remote.get("/v1/status")?, common.json, print_status);
            Ok(())
        }
        Command::Enable(common) => act(common, "/v1/enable"),
        Command::Disable(common) => act(common, "/v1/disable"),
        Command::Home(common) => act(common, "/v1/home"),
        Command::Halt(common) => act(common, "/v1/halt"),
        Command::Stop(common) => act(common, "/v1/stop"),
        Command::Reset(common) => act(common, "/v1/reset"),
        Command::Move(args) => run_move(&args),
        Command::Jog(JogArgs { distance, common }) => report_move(
            &common
                .remote
                .post("/v1/jog", &json!({ "distance_m": distance.0 }))?,
            common.json,
        ),
        Command::Resonance(args) => run_resonance(&args),
    }
}

/// Has the daemon measure its resonance with a probe move.
pub fn probe(remote: &Remote, json: bool) -> Result<(), Failure> {
    show(
        &remote.post("/v1/identify", &json!({}))?,
        json,
        print_resonance,
    );
    Ok(())
}

fn run_move(args: &MoveArgs) -> Result<(), Failure> {
    let request = json!({
        if args.relative { "distance_m" } else { "position_m" }: args.length.0,
        "id": args.id,
        "method": args.method,
        "mode": if args.aborting { "aborting" } else { "buffered" },
        "velocity_m_per_s": args.velocity_m_per_s,
        "acceleration_m_per_s2": args.acceleration_m_per_s2,
        "jerk_m_per_s3": args.jerk_m_per_s3,
    });
    let route = format!("/v1/moves?wait={}", !args.no_wait);
    report_move(
        &args.common.remote.post(&route, &request)?,
        args.common.json,
    )
}

fn run_resonance(args: &ResonanceArgs) -> Result<(), Failure> {
    let remote = &args.common.remote;
    let request = json!({
        "stiffness_n_per_m": args.stiffness_n_per_m,
        "damping_ns_per_m": args.damping_ns_per_m,
        "frequency_hz": args.frequency_hz,
        "damping_ratio": args.damping_ratio,
    });
    let estimate = match args.stiffness_n_per_m.or(args.frequency_hz) {
        Some(_) => remote.put("/v1/resonance", &request)?,
        None => remote.get("/v1/resonance")?,
    };
    show(&estimate, args.common.json, print_resonance);
    Ok(())
}

fn report_move(record: &Value, json: bool) -> Result<(), Failure> {
    show(record, json, print_move);
    match &record["error"] {
        Value::Null => Ok(()),
        error => Err(Failure::failed(describe_error(error))),
    }
}

fn show(answer: &Value, json: bool, for_people: fn(&Value)) {
    if json {
        say!("{answer}")
    } else {
        for_people(answer)
    }
}

fn print_state(status: &Value) {
    let remarks = [
        (status["referenced"] == false, ", not referenced"),
        (status["locked"] == true, ", locked until reset"),
        (
            status["negative_limit_switch"] == true,
            ", on the negative limit switch",
        ),
        (
            status["positive_limit_switch"] == true,
            ", on the positive limit switch",
        ),
    ];
    let remarks: String = remarks
        .iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, remark)| *remark)
        .collect();
    let position_mm = number(&status["position_m"]) * 1e3;
    match (text(&status["state"]), status["bus"]["online"] == true) {
        ("offline", _) => say!("offline"),
        (state, true) => say!("{state} at {position_mm:.5} mm{remarks}"),
        (state, false) => say!("{state}, last seen at {position_mm:.5} mm{remarks}"),
    }
    if !status["error"].is_null() {
        say!("cause      {}", describe_error(&status["error"]));
    }
}

fn print_status(status: &Value) {
    let (bus, totals, resonance) = (&status["bus"], &status["totals"], &status["resonance"]);
    let lateness_us = |percentile: &str| number(&bus["lateness_s"][percentile]) * 1e6;
    print_state(status);
    say!(
        "moves      {} queued, {} done, {} aborted, {} failed",
        status["queued_moves"],
        totals["moves_done"],
        totals["moves_aborted"],
        totals["moves_failed"],
    );
    say!("resonance  {}", describe_resonance(resonance));
    say!("bus        {}", text(&bus["detail"]));
    say!(
        "cycles     {} run, {} missed; {} lost frames, {} working-counter errors",
        bus["cycles"],
        bus["missed_cycles"],
        bus["lost_frames"],
        bus["working_counter_errors"],
    );
    say!(
        "lateness   median {:.0} µs, 99 % {:.0} µs, worst {:.0} µs",
        lateness_us("p50"),
        lateness_us("p99"),
        lateness_us("max")
    );
    if let Some(client) = status["controlled_by"].as_str() {
        say!("control    {client}");
    }
}

fn print_move(record: &Value) {
    let ringing = record["measured_residual_m"]
        .as_f64()
        .map(|residual| format!(", ringing {:.3} µm", residual * 1e6));
    let was_cut_short = !record["error"].is_null();
    say!(
        "{} {}: {}{:.5} to {:.5} mm by {} in {:.1} ms{}",
        text(&record["id"]),
        text(&record["state"]),
        if was_cut_short { "was to go from " } else { "" },
        number(&record["from_m"]) * 1e3,
        number(&record["to_m"]) * 1e3,
        text(&record["method"]),
        number(&record["duration_s"]) * 1e3,
        ringing.unwrap_or_default(),
    );
    if let Some(reason) = record["reason"].as_str() {
        say!("{reason}");
    }
}

fn describe_resonance(estimate: &Value) -> String {
    format!(
        "{:.3} Hz ± {} %, damping ratio {:.4} (revision {}, source: {})",
        number(&estimate["frequency_hz"]),
        significant(number(&estimate["frequency_uncertainty"]) * 100.0, 2),
        number(&estimate["damping_ratio"]),
        estimate["revision"],
        text(&estimate["source"]),
    )
}

fn print_resonance(estimate: &Value) {
    say!(
        "{}\n\nFor [resonance] in the config, in place of all but the masses:",
        describe_resonance(estimate)
    );
    let field = |name: &str| number(&estimate[name]);
    print_ringing_keys(
        field("frequency_hz"),
        field("damping_ratio"),
        field("frequency_uncertainty"),
    );
    print_spring_comment(field("stiffness_n_per_m"), field("damping_ns_per_m"));
}
