//! `stillpoint compare`: what each method costs in time, and leaves in ringing.

use std::path::PathBuf;
use std::str::FromStr;

use serde::Serialize;

use super::plan::{AxisArgs, AxisPlanner, frequencies, print_csv, print_json};
use super::plot::{self, Figure, Panel, short};
use super::{Failure, Length};
use crate::plan::{Method, Plan};
use crate::resonance::{Mode, Model};

/// With fewer lengths than this, the plot makes its own sweep up to the longest.
const LENGTHS_FOR_A_CURVE: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    axis: AxisArgs,
    /// The methods, separated by commas [default: all but auto]
    #[arg(long = "method", short, alias = "methods", value_delimiter = ',')]
    methods: Vec<Method>,
    /// How wrong the frequency may be, such as 2% [default: the config's uncertainty]
    #[arg(long, short = 'e', visible_alias = "error", value_name = "PERCENT")]
    frequency_error: Option<Percentage>,
    /// Compare evenly spaced lengths, as in --sweep 1mm 300mm
    #[arg(long, num_args = 2, value_names = ["FROM", "TO"], conflicts_with = "lengths")]
    #[arg(action = clap::ArgAction::Set)]
    sweep: Vec<Length>,
    /// How many lengths a sweep has
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u16).range(2..=10_000))]
    points: u16,
    /// Print a line of JSON for each length and method
    #[arg(long)]
    json: bool,
    /// Print a row of CSV for each length and method
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Draw duration against distance, and the last length's residual against frequency error.
    /// A sweep then prints no table
    #[arg(long, value_name = "FILE.svg", value_parser = plot::svg_path)]
    plot: Option<PathBuf>,
    /// Distances with their unit, such as 128mm
    #[arg(
        value_name = "LENGTH",
        required_unless_present = "sweep",
        allow_negative_numbers = true
    )]
    lengths: Vec<Length>,
}

/// A share, written with its percent sign.
#[derive(Clone, Copy)]
struct Percentage(f64);

impl FromStr for Percentage {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = (text.trim().strip_suffix('%'))
            .ok_or("a bare number is ambiguous: add a percent sign, as in 2%")?;
        match number.trim().replace(',', ".").parse::<f64>() {
            Ok(percent) if (0.0..=90.0).contains(&percent) => Ok(Self(percent / 100.0)),
            _ => Err("it must be from 0% to 90%, and is applied in both directions"),
        }
    }
}

#[derive(Serialize)]
struct Row {
    distance_m: f64,
    requested_method: Method,
    method: Method,
    duration_s: f64,
    cycles: u64,
    predicted_residual_m: f64,
    frequency_error: f64,
    /// With every true frequency lower by that error.
    residual_low_m: f64,
    residual_high_m: f64,
}

/// The question that the user asked.
struct Comparison {
    planner: AxisPlanner,
    methods: Vec<Method>,
    frequency_error: f64,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let planner = args.axis.load()?;
    let comparison = Comparison {
        frequency_error: args
            .frequency_error
            .map_or(planner.axis.frequency_uncertainty, |error| error.0),
        methods: match args.methods[..] {
            [] => Method::ALL
                .into_iter()
                .filter(|&method| method != Method::Auto)
                .collect(),
            _ => args.methods,
        },
        planner,
    };
    let distances_m = match args.sweep[..] {
        [from, to] => evenly(from.0, to.0, args.points),
        _ => args.lengths.iter().map(|length| length.0).collect(),
    };
    let rows = comparison.rows(&distances_m)?;
    if let Some(path) = &args.plot {
        comparison
            .figure(&distances_m, &rows, args.points)?
            .save(path)?;
    }
    if args.csv {
        print_csv(rows.iter())
    } else if args.json {
        rows.iter().try_for_each(print_json)
    } else {
        match args.plot.filter(|_| !args.sweep.is_empty()) {
            Some(path) => say!("drew {} lengths in {}", distances_m.len(), path.display()),
            None => comparison.print_table(&rows),
        }
        Ok(())
    }
}

fn evenly(from: f64, to: f64, count: u16) -> Vec<f64> {
    let last = f64::from(count - 1);
    let at = |index: f64| (from * (last - index) + to * index) / last;
    // A sweep through zero must not stumble over its own rounding there.
    let tidy = |value: f64| {
        if value.abs() < 1e-14 * from.abs() {
            0.0
        } else {
            value
        }
    };
    (0..count).map(|index| tidy(at(index.into()))).collect()
}

impl Comparison {
    /// For each distance, a row for each method.
    fn rows(&self, distances_m: &[f64]) -> Result<Vec<Row>, Failure> {
        let mut rows = Vec::new();
        for &distance_m in distances_m {
            for &requested_method in &self.methods {
                let plan = self.planner.decide(distance_m, requested_method)?.plan;
                rows.push(Row {
                    distance_m,
                    requested_method,
                    method: plan.method(),
                    duration_s: plan.duration_s(),
                    cycles: plan.cycles(self.planner.cycle_s),
                    predicted_residual_m: plan.predicted_residual_m(),
                    frequency_error: self.frequency_error,
                    residual_low_m: self.residual_m(&plan, -self.frequency_error)?,
                    residual_high_m: self.residual_m(&plan, self.frequency_error)?,
                });
            }
        }
        Ok(rows)
    }

    /// The residual if every true frequency is off by a share, at the same damping ratio.
    fn residual_m(&self, plan: &Plan, error: f64) -> Result<f64, Failure> {
        let (model, factor) = (&self.planner.axis.model, 1.0 + error);
        let detuned = |&mode: &Mode| Mode {
            frequency_hz: factor * mode.frequency_hz,
            ..mode
        };
        let further: Vec<_> = model.further_modes().iter().map(detuned).collect();
        let first = model.first();
        let model = (first.with_frequency(factor * first.frequency_hz(), first.damping_ratio()))
            .and_then(|first| Model::new(first, &further, &[]))
            .map_err(Failure::bad_input)?;
        Ok(plan.residuals_m(&model).sum())
    }

    fn print_table(&self, rows: &[Row]) {
        let percent = short(100.0 * self.frequency_error);
        let (low, high) = (format!("at -{percent} %"), format!("at +{percent} %"));
        let model = &self.planner.axis.model;
        let mut nominal = format!("at {:.2} Hz", model.first().frequency_hz());
        if !model.further_modes().is_empty() {
            say!(
                "Each residual is the sum over the modes at {}.",
                frequencies(model)
            );
            nominal = "as modelled".to_owned();
        }
        say!(
            "{:>10}  {:<20}{:>10}{:>15}",
            "distance",
            "method",
            "duration",
            "residual (µm)"
        );
        say!(
            "{:>10}  {:<20}{:>10}{nominal:>15}{low:>12}{high:>12}",
            "(mm)",
            "",
            "(ms)"
        );
        for row in rows {
            let method = if row.method == row.requested_method {
                row.method.to_string()
            } else {
                format!("{} ({})", row.requested_method, row.method)
            };
            say!(
                "{:>10}  {method:<20}{:>10.2}{:>15.3}{:>12.3}{:>12.3}",
                short(1e3 * row.distance_m),
                1e3 * row.duration_s,
                1e6 * row.predicted_residual_m,
                1e6 * row.residual_low_m,
                1e6 * row.residual_high_m,
            );
        }
    }

    fn figure(&self, distances_m: &[f64], rows: &[Row], points: u16) -> Result<Figure, Failure> {
        let mut panels = if distances_m.len() >= LENGTHS_FOR_A_CURVE {
            self.duration_panels(rows)?
        } else {
            let longest_m = distances_m
                .iter()
                .fold(1e-6, |longest, m| m.abs().max(longest));
            let sweep_m = evenly(longest_m / f64::from(points), longest_m, points);
            self.duration_panels(&self.rows(&sweep_m)?)?
        };
        panels.push(self.residual_panel(distances_m.last().copied().unwrap_or_default())?);
        Ok(Figure {
            title: format!(
                "The methods on a base that rings at {}",
                frequencies(&self.planner.axis.model)
            ),
            legend: self.methods.iter().map(Method::to_string).collect(),
            panel_height: 220,
            panels,
        })
    }

    /// The durations, and since they lie close together, their excess over the S-curve's.
    fn duration_panels(&self, rows: &[Row]) -> Result<Vec<Panel>, Failure> {
        let mut whole = Panel {
            y_label: "duration (ms)".into(),
            lines: vec![Vec::new(); self.methods.len()],
            ..Panel::default()
        };
        let mut excess = Panel {
            x_label: "distance (mm)".into(),
            y_label: "beyond the S-curve (ms)".into(),
            lines: whole.lines.clone(),
            ..Panel::default()
        };
        let mut by_distance: Vec<_> = rows.iter().zip((0..self.methods.len()).cycle()).collect();
        by_distance.sort_by(|a, b| a.0.distance_m.total_cmp(&b.0.distance_m));
        for (row, line) in by_distance {
            let least_s = self
                .planner
                .decide(row.distance_m, Method::SCurve)?
                .plan
                .duration_s();
            let distance_mm = 1e3 * row.distance_m;
            whole.lines[line].push((distance_mm, 1e3 * row.duration_s));
            excess.lines[line].push((distance_mm, 1e3 * (row.duration_s - least_s)));
        }
        Ok(vec![whole, excess])
    }

    fn residual_panel(&self, distance_m: f64) -> Result<Panel, Failure> {
        let widest = self.frequency_error.max(0.1);
        let mut lines = Vec::new();
        for &method in &self.methods {
            let plan = self.planner.decide(distance_m, method)?.plan;
            let point = |error| Ok((100.0 * error, 1e6 * self.residual_m(&plan, error)?));
            let line: Result<Vec<_>, Failure> = evenly(-widest, widest, 301)
                .into_iter()
                .map(point)
                .collect();
            lines.push(line?);
        }
        let highest = lines
            .iter()
            .flatten()
            .map(|point| point.1)
            .fold(1e-3, f64::max);
        Ok(Panel {
            x_label: format!(
                "error of the true frequency (%), for {} mm",
                short(1e3 * distance_m)
            ),
            y_label: "residual (µm)".into(),
            log_floor: Some(10_f64.powf(highest.log10().floor() - 3.0)),
            lines,
        })
    }
}
