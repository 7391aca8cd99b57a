//! `stillpoint plan`: plans moves without running them.

use std::path::PathBuf;

use serde::Serialize;

use super::plot::{self, Figure, Panel, short};
use super::{ConfigArg, Failure, Length};
use crate::config::Config;
use crate::plan::{Decision, JerkStep, Method, Plan, PlanError, Stillness};
use crate::resonance::Resonance;

/// The plot and the CSV go on for this many periods after the move, to show what still rings.
const PERIODS_AFTER: f64 = 3.0;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// One or several, separated by commas, of ocp-j, ocp-j-paper, s-curve, zv, zvd, fir, ocp-s,
    /// robust and auto [default: the config's]
    #[arg(long = "method", short, value_name = "METHOD", value_delimiter = ',')]
    methods: Vec<Method>,
    /// Print a line of JSON for each move, with its jerk steps
    #[arg(long)]
    json: bool,
    /// Print the setpoints and the base's deflection as CSV, a row for each cycle
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Draw position, velocity, acceleration, jerk and the base's deflection
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path)]
    plot: Option<PathBuf>,
    /// Signed distances with their unit, such as 128mm or -0.3m
    #[arg(value_name = "LENGTH", required = true, allow_negative_numbers = true)]
    lengths: Vec<Length>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load()?;
    let methods = match args.methods[..] {
        [] => vec![config.axes[0].axis.method],
        _ => args.methods,
    };
    let mut decisions = Vec::new();
    for length in &args.lengths {
        for &method in &methods {
            decisions.push(decide(&config, length.0, method)?);
        }
    }
    let (resonance, cycle_s) = (&config.axes[0].model.first(), config.bus.cycle_s());
    if let Some(path) = &args.plot {
        figure(&decisions, resonance).save(path)?;
    }
    if args.csv {
        let rows = decisions
            .iter()
            .flat_map(|decision| rows(&decision.plan, resonance, cycle_s));
        return print_csv(rows);
    }
    for (decision, &method) in decisions.iter().zip(methods.iter().cycle()) {
        if args.json {
            print_json(&Summary::of(decision, cycle_s))?;
        } else {
            describe(decision, method, cycle_s);
        }
    }
    Ok(())
}

/// Plans one move as the daemon would with this config.
pub(super) fn decide(
    config: &Config,
    distance_m: f64,
    method: Method,
) -> Result<Decision, Failure> {
    let stillness = Stillness {
        tolerance_m: config.axes[0].axis.tolerance_m,
        frequency_uncertainty: config.axes[0].frequency_uncertainty,
    };
    let planner = crate::plan::Planner::with_model(config.axes[0].limits, config.axes[0].model);
    planner
        .and_then(|planner| planner.decide(distance_m, method, stillness))
        .map_err(|error| match error {
            PlanError::Uncertified { .. } => Failure::failed(error),
            _ => Failure::bad_input(error),
        })
}

pub(super) fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    say!("{}", serde_json::to_string(value).map_err(Failure::failed)?);
    Ok(())
}

/// Prints a header and rows, for as long as somebody reads them.
pub(super) fn print_csv(mut rows: impl Iterator<Item = impl Serialize>) -> Result<(), Failure> {
    let mut writer = csv::Writer::from_writer(std::io::stdout().lock());
    let written = rows.try_for_each(|row| writer.serialize(row));
    match written.and_then(|()| Ok(writer.flush()?)) {
        Err(error) if !is_closed_pipe(&error) => Err(Failure::failed(error)),
        _ => Ok(()),
    }
}

fn is_closed_pipe(error: &csv::Error) -> bool {
    matches!(error.kind(), csv::ErrorKind::Io(cause) if cause.kind() == std::io::ErrorKind::BrokenPipe)
}

#[derive(Serialize)]
struct Summary<'a> {
    method: Method,
    distance_m: f64,
    duration_s: f64,
    cycles: u64,
    predicted_residual_m: f64,
    reach_m: (f64, f64),
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    jerk_steps: Vec<JerkStep>,
}

impl<'a> Summary<'a> {
    fn of(Decision { plan, reason, .. }: &'a Decision, cycle_s: f64) -> Self {
        Self {
            method: plan.method(),
            distance_m: plan.distance_m(),
            duration_s: plan.duration_s(),
            cycles: plan.cycles(cycle_s),
            predicted_residual_m: plan.predicted_residual_m(),
            reach_m: plan.reach_m(),
            reason: reason.as_deref(),
            jerk_steps: plan.jerk_steps().collect(),
        }
    }
}

fn describe(Decision { plan, reason, .. }: &Decision, asked: Method, cycle_s: f64) {
    let (distance_m, cycles) = (plan.distance_m(), plan.cycles(cycle_s));
    say!(
        "{} mm by {}: {:.2} ms ({cycles} cycles, {} ms), residual {:.3} µm",
        short(1e3 * distance_m),
        plan.method(),
        1e3 * plan.duration_s(),
        short(1e3 * cycle_s * cycles as f64),
        1e6 * plan.predicted_residual_m(),
    );
    match reason {
        Some(reason) => say!("  {reason}"),
        None if plan.method() != asked => say!("  {asked} has no usable move within these limits"),
        None => {}
    }
    let (least_m, greatest_m) = plan.reach_m();
    if least_m < distance_m.min(0.0) || greatest_m > distance_m.max(0.0) {
        say!(
            "  the path reaches from {} to {} mm",
            short(1e3 * least_m),
            short(1e3 * greatest_m)
        );
    }
}

#[derive(Serialize)]
struct Row {
    t_s: f64,
    position_m: f64,
    velocity_m_per_s: f64,
    acceleration_m_per_s2: f64,
    jerk_m_per_s3: f64,
    base_m: f64,
    distance_m: f64,
    method: Method,
}

impl Row {
    fn at(plan: &Plan, resonance: &Resonance, t_s: f64) -> Self {
        let setpoint = plan.sample(t_s);
        Self {
            method: plan.method(),
            distance_m: plan.distance_m(),
            t_s,
            position_m: setpoint.position_m,
            velocity_m_per_s: setpoint.velocity_m_per_s,
            acceleration_m_per_s2: setpoint.acceleration_m_per_s2,
            jerk_m_per_s3: setpoint.jerk_m_per_s3,
            base_m: plan.deflection_m(resonance, t_s),
        }
    }
}

fn rows(plan: &Plan, resonance: &Resonance, cycle_s: f64) -> impl Iterator<Item = Row> {
    let end_s = plan.duration_s() + PERIODS_AFTER / resonance.frequency_hz();
    let cycles = (end_s / cycle_s).ceil() as u64;
    (0..=cycles).map(move |cycle| Row::at(plan, resonance, cycle as f64 * cycle_s))
}

fn figure(decisions: &[Decision], resonance: &Resonance) -> Figure {
    let plans = || decisions.iter().map(|decision| &decision.plan);
    let end_s = plans().map(Plan::duration_s).fold(0.0, f64::max)
        + PERIODS_AFTER / resonance.frequency_hz();
    let traces: Vec<_> = plans().map(|plan| trace(plan, resonance, end_s)).collect();
    let panel = |x_label: &str, y_label: &str, value: fn(&Row) -> f64| Panel {
        x_label: x_label.into(),
        y_label: y_label.into(),
        log_floor: None,
        lines: (traces.iter())
            .map(|trace| {
                trace
                    .iter()
                    .map(|row| (1e3 * row.t_s, value(row)))
                    .collect()
            })
            .collect(),
    };
    let name = |plan: &Plan| {
        let (distance_mm, duration_ms) = (short(1e3 * plan.distance_m()), 1e3 * plan.duration_s());
        format!("{distance_mm} mm by {}, {duration_ms:.1} ms", plan.method())
    };
    Figure {
        title: format!(
            "The slider, and its base that rings at {:.1} Hz",
            resonance.frequency_hz()
        ),
        legend: plans().map(name).collect(),
        panel_height: 135,
        panels: vec![
            panel("", "position (mm)", |row| 1e3 * row.position_m),
            panel("", "velocity (m/s)", |row| row.velocity_m_per_s),
            panel("", "accel. (m/s²)", |row| row.acceleration_m_per_s2),
            panel("", "jerk (m/s³)", |row| row.jerk_m_per_s3),
            panel("time (ms)", "base (µm)", |row| 1e6 * row.base_m),
        ],
    }
}

/// Evenly spaced rows, and one on each side of every jerk step so that its edge is upright.
fn trace(plan: &Plan, resonance: &Resonance, end_s: f64) -> Vec<Row> {
    const POINTS: u16 = 380;
    let even = (0..=POINTS).map(|index| end_s * f64::from(index) / f64::from(POINTS));
    let edges = plan
        .jerk_steps()
        .flat_map(|step| [step.t_s.next_down(), step.t_s]);
    let mut times_s: Vec<_> = even.chain(edges).collect();
    times_s.sort_by(f64::total_cmp);
    times_s
        .into_iter()
        .map(|t_s| Row::at(plan, resonance, t_s))
        .collect()
}
