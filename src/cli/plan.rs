//! `stillpoint plan`: plans moves without running them.

use std::path::PathBuf;

use serde::Serialize;

use super::plot::{self, Figure, Panel, short};
use super::{ConfigArg, Failure, Length};
use crate::config::{AxisConfig, Config};
use crate::plan::{Decision, JerkStep, Method, Plan, PlanError, Planner, Stillness};
use crate::resonance::{Mode, Model};

/// The plot and the CSV go on for this many of the longest periods after the move, to show what still rings.
const PERIODS_AFTER: f64 = 3.0;

/// The axis to plan for.
#[derive(clap::Args)]
pub(super) struct AxisArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// The axis's name, if the config has several
    #[arg(long = "axis", value_name = "NAME")]
    name: Option<String>,
}

/// Plans moves as the daemon would for one axis of a config.
pub(super) struct AxisPlanner {
    pub axis: AxisConfig,
    pub cycle_s: f64,
    planner: Planner,
}

/// The axis that `--axis` names, or the only one.
pub(super) fn chosen_axis<'a>(
    config: &'a Config,
    name: Option<&str>,
) -> Result<&'a AxisConfig, Failure> {
    let found = match (name, &config.axes[..]) {
        (None, [only]) => Ok(only),
        (None, _) => Err("the config has several axes".to_owned()),
        (Some(name), axes) => (axes.iter().find(|axis| axis.name == name))
            .ok_or_else(|| format!("the config has no axis {name:?}")),
    };
    let names: Vec<_> = config.axes.iter().map(|axis| axis.name.as_str()).collect();
    found.map_err(|cause| Failure::bad_input(format!("{cause}: --axis takes {}", names.join(", "))))
}

impl AxisArgs {
    pub fn load(&self) -> Result<AxisPlanner, Failure> {
        let config = self.config.load()?;
        let axis = chosen_axis(&config, self.name.as_deref())?.clone();
        Ok(AxisPlanner {
            planner: Planner::with_model(axis.limits, axis.model)
                .and_then(|planner| planner.with_overshoot(axis.axis.overshoot_m))
                .map_err(Failure::bad_input)?,
            cycle_s: config.bus.cycle_s(),
            axis,
        })
    }
}

impl AxisPlanner {
    pub fn decide(&self, distance_m: f64, method: Method) -> Result<Decision, Failure> {
        let stillness = Stillness {
            tolerance_m: self.axis.axis.tolerance_m,
            frequency_uncertainty: self.axis.frequency_uncertainty,
        };
        (self.planner.decide(distance_m, method, stillness)).map_err(|error| match error {
            PlanError::Uncertified { .. } => Failure::failed(error),
            _ => Failure::bad_input(error),
        })
    }
}

/// The modes' frequencies, as in "26.9 and 44.0 Hz".
pub(super) fn frequencies(model: &Model) -> String {
    let mut each: Vec<_> = model
        .modes()
        .map(|mode| format!("{:.1}", mode.frequency_hz))
        .collect();
    let last = each.pop().unwrap_or_default();
    match each.is_empty() {
        true => format!("{last} Hz"),
        false => format!("{} and {last} Hz", each.join(", ")),
    }
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    axis: AxisArgs,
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
    let planner = args.axis.load()?;
    let methods = match args.methods[..] {
        [] => vec![planner.axis.axis.method],
        _ => args.methods,
    };
    let mut decisions = Vec::new();
    for length in &args.lengths {
        for &method in &methods {
            decisions.push(planner.decide(length.0, method)?);
        }
    }
    let (model, cycle_s) = (&planner.axis.model, planner.cycle_s);
    if let Some(path) = &args.plot {
        figure(&decisions, model).save(path)?;
    }
    if args.csv {
        let rows = decisions
            .iter()
            .flat_map(|decision| rows(&decision.plan, model, cycle_s));
        return print_csv(rows);
    }
    for (decision, &method) in decisions.iter().zip(methods.iter().cycle()) {
        if args.json {
            print_json(&Summary::of(decision, model, cycle_s))?;
        } else {
            describe(decision, method, model, cycle_s);
        }
    }
    Ok(())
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
    /// Its parts, in the order of the modes.
    mode_residuals_m: Vec<f64>,
    predicted_tail_m: f64,
    reach_m: (f64, f64),
    overshoot_m: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    jerk_steps: Vec<JerkStep>,
}

impl<'a> Summary<'a> {
    fn of(Decision { plan, reason, .. }: &'a Decision, model: &Model, cycle_s: f64) -> Self {
        Self {
            method: plan.method(),
            distance_m: plan.distance_m(),
            duration_s: plan.duration_s(),
            cycles: plan.cycles(cycle_s),
            predicted_residual_m: plan.predicted_residual_m(),
            mode_residuals_m: plan.residuals_m(model).collect(),
            predicted_tail_m: plan.predicted_tail_m(),
            reach_m: plan.reach_m(),
            overshoot_m: plan.overshoot_m(),
            reason: reason.as_deref(),
            jerk_steps: plan.jerk_steps().collect(),
        }
    }
}

fn describe(Decision { plan, reason, .. }: &Decision, asked: Method, model: &Model, cycle_s: f64) {
    let (distance_m, cycles) = (plan.distance_m(), plan.cycles(cycle_s));
    say!(
        "{} mm by {}: {:.2} ms ({cycles} cycles, {} ms), residual {:.3} µm",
        short(1e3 * distance_m),
        plan.method(),
        1e3 * plan.duration_s(),
        short(1e3 * cycle_s * cycles as f64),
        1e6 * plan.predicted_residual_m(),
    );
    if model.modes().count() + model.servo_poles().len() > 1 {
        let modes = model.modes().zip(plan.residuals_m(model));
        let part = |(mode, residual_m): (Mode, f64)| {
            format!("{:.3} µm at {:.1} Hz", 1e6 * residual_m, mode.frequency_hz)
        };
        let mut parts: Vec<_> = modes.map(part).collect();
        if !model.servo_poles().is_empty() {
            parts.push(format!(
                "a servo tail of {:.3} µm",
                1e6 * plan.predicted_tail_m()
            ));
        }
        say!("  it leaves {}", parts.join(", "));
    }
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
    /// The parts of `base_m`, where there are several.
    #[serde(skip_serializing_if = "Option::is_none")]
    mode_1_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode_2_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode_3_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode_4_m: Option<f64>,
}

impl Row {
    fn at(plan: &Plan, model: &Model, t_s: f64) -> Self {
        let setpoint = plan.sample(t_s);
        let parts_m: Vec<_> = plan.deflections_m(model, t_s).collect();
        let [mode_1_m, mode_2_m, mode_3_m, mode_4_m]: [_; Model::MAX_MODES] =
            std::array::from_fn(|index| parts_m.get(index).copied().filter(|_| parts_m.len() > 1));
        Self {
            method: plan.method(),
            distance_m: plan.distance_m(),
            t_s,
            position_m: setpoint.position_m,
            velocity_m_per_s: setpoint.velocity_m_per_s,
            acceleration_m_per_s2: setpoint.acceleration_m_per_s2,
            jerk_m_per_s3: setpoint.jerk_m_per_s3,
            base_m: parts_m.iter().sum(),
            mode_1_m,
            mode_2_m,
            mode_3_m,
            mode_4_m,
        }
    }
}

fn time_after_s(model: &Model) -> f64 {
    let times_s = model.modes().map(|mode| PERIODS_AFTER / mode.frequency_hz);
    times_s.fold(0.0, f64::max)
}

fn rows(plan: &Plan, model: &Model, cycle_s: f64) -> impl Iterator<Item = Row> {
    let end_s = plan.duration_s() + time_after_s(model);
    let cycles = (end_s / cycle_s).ceil() as u64;
    (0..=cycles).map(move |cycle| Row::at(plan, model, cycle as f64 * cycle_s))
}

fn figure(decisions: &[Decision], model: &Model) -> Figure {
    let plans = || decisions.iter().map(|decision| &decision.plan);
    let end_s = plans().map(Plan::duration_s).fold(0.0, f64::max) + time_after_s(model);
    let traces: Vec<_> = plans().map(|plan| trace(plan, model, end_s)).collect();
    let panel = |y_label: &str, value: &dyn Fn(&Row) -> f64| Panel {
        x_label: String::new(),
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
    let mut panels = vec![
        panel("position (mm)", &|row| 1e3 * row.position_m),
        panel("velocity (m/s)", &|row| row.velocity_m_per_s),
        panel("accel. (m/s²)", &|row| row.acceleration_m_per_s2),
        panel("jerk (m/s³)", &|row| row.jerk_m_per_s3),
    ];
    if !model.further_modes().is_empty() {
        panels.extend(model.modes().enumerate().map(|(index, mode)| {
            let part_m =
                |row: &Row| [row.mode_1_m, row.mode_2_m, row.mode_3_m, row.mode_4_m][index];
            let label = format!("{:.1} Hz (µm)", mode.frequency_hz);
            panel(&label, &|row| 1e6 * part_m(row).unwrap_or_default())
        }));
    }
    panels.push(Panel {
        x_label: "time (ms)".into(),
        ..panel("base (µm)", &|row| 1e6 * row.base_m)
    });
    Figure {
        title: format!(
            "The slider, and its base that rings at {}",
            frequencies(model)
        ),
        legend: plans().map(name).collect(),
        panel_height: 135,
        panels,
    }
}

/// Evenly spaced rows, and one on each side of every jerk step so that its edge is upright.
fn trace(plan: &Plan, model: &Model, end_s: f64) -> Vec<Row> {
    const POINTS: u16 = 380;
    let even = (0..=POINTS).map(|index| end_s * f64::from(index) / f64::from(POINTS));
    let edges = plan
        .jerk_steps()
        .flat_map(|step| [step.t_s.next_down(), step.t_s]);
    let mut times_s: Vec<_> = even.chain(edges).collect();
    times_s.sort_by(f64::total_cmp);
    times_s
        .into_iter()
        .map(|t_s| Row::at(plan, model, t_s))
        .collect()
}
