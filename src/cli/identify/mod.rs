//! `stillpoint identify`: the resonance from a recording, or from a daemon's probe.

mod figure;
mod report;
mod response;

use std::fmt::Display;
use std::path::PathBuf;

use super::client::{self, Remote};
use super::plan::chosen_axis;
use super::plot::svg_path;
use super::{ConfigArg, Failure};
use crate::recording::{Options, Quantity, Recording};
use crate::resonance::RingDown;
use crate::text::significant;
use report::FitReport;

/// A fit that explains less of the variance than this deserves a look at the plot.
const GOOD_FIT: f64 = 0.9;

#[derive(clap::Args)]
#[command(mut_arg("axis", |axis| {
    axis.help("The axis, if the config or the daemon has several").help_heading(None)
}))]
pub struct Args {
    /// A recorded tap or move, or - for standard input [default: have the daemon run a probe move]
    file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw the data and the fit to this SVG file
    #[arg(long, value_name = "SVG", value_parser = svg_path, requires = "file")]
    plot: Option<PathBuf>,
    /// Make the mode near this frequency the first [default: the one that rings most]
    #[arg(long, value_name = "F", value_parser = not_negative, requires = "file")]
    mode_hz: Option<f64>,
    /// Fit only from this time on, counted from the first sample
    #[arg(long, value_name = "T", value_parser = not_negative, requires = "file")]
    from_s: Option<f64>,
    /// Fit only up to this time
    #[arg(long, value_name = "T", value_parser = not_negative, requires = "file")]
    to_s: Option<f64>,
    /// What the signal measures [default: as its title says]
    #[arg(long, value_name = "QUANTITY", requires = "file")]
    signal: Option<Quantity>,
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    options: Options,
    #[command(flatten, next_help_heading = "Probing, without a file")]
    remote: Remote,
}

fn not_negative(text: &str) -> Result<f64, &'static str> {
    let value = text.trim().replace(',', ".").parse().ok();
    value
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or("must be a number, and not negative")
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Some(path) = &args.file else {
        return client::probe(&args.remote, args.json);
    };
    let config = args.config.load()?;
    let axis = chosen_axis(&config, args.remote.axis.as_deref())?;
    let refuse = |cause: &dyn Display| Failure::bad_input(format!("{}: {cause}", path.display()));
    let mut recording = Recording::read(path, &args.options).map_err(|error| refuse(&error))?;
    recording.notes.iter().for_each(note);
    let skipped_s = cut(&mut recording, args.from_s, args.to_s).map_err(|error| refuse(&error))?;
    let quantity = args.signal.or(recording.quantity);

    let decay = match args.mode_hz {
        Some(mode_hz) => RingDown::fit_near(&recording.samples, recording.rate_hz, mode_hz),
        None => RingDown::fit(&recording.samples, recording.rate_hz),
    };
    // A refusal is when the plot helps most.
    if let Some(svg) = &args.plot {
        figure::of(&recording, decay.as_ref().ok(), skipped_s).save(svg)?;
    }
    let response = response::fit(
        &recording,
        quantity,
        axis,
        decay.as_ref().ok(),
        args.mode_hz,
    );
    let mut report = match (response, &decay) {
        (Some(Ok(estimate)), _) => {
            FitReport::of_response(&recording, &estimate, decay.as_ref().ok())
        }
        (Some(Err(why)), Err(error)) => {
            return Err(refuse(&format!(
                "{error}. Nor does the response to the target give a fit: {why}"
            )));
        }
        (None, Err(error)) => return Err(refuse(error)),
        (response, Ok(fit)) => {
            let measured = quantity.unwrap_or(Quantity::Displacement);
            let mut report = FitReport::of_decay(&recording, fit, axis.model.first(), measured)
                .map_err(|error| refuse(&error))?;
            let why = response.and_then(Result::err);
            report.notes.extend(why.map(|why| {
                format!("the free decay was fitted, and not the response to the target: {why}")
            }));
            report
                .notes
                .extend(remarks(fit, quantity, args.mode_hz.is_some()));
            report
        }
    };
    report.shift(skipped_s);
    report.notes.iter().for_each(note);
    if args.json {
        report.notes.splice(..0, recording.notes);
        say!(
            "{}",
            serde_json::to_string(&report).map_err(Failure::failed)?
        );
    } else {
        report.print_fit(&recording.column);
        let name = config.has_named_axes.then_some(axis.name.as_str());
        report.print_config(args.config.config.is_some(), name);
    }
    Ok(())
}

/// Keeps the stretch that the user chose, and returns the time that was dropped before it.
fn cut(recording: &mut Recording, from_s: Option<f64>, to_s: Option<f64>) -> Result<f64, String> {
    let (count, rate_hz) = (recording.samples.len(), recording.rate_hz);
    if from_s.is_none() && to_s.is_none() {
        return Ok(0.0);
    }
    let row = |time_s: f64| ((time_s * rate_hz).round() as usize).min(count);
    let rows = from_s.map_or(0, row)..to_s.map_or(count, row);
    if rows.is_empty() {
        return Err(format!(
            "no sample lies between `--from-s` and `--to-s`: they count from the first sample, and the record lasts {} s",
            significant(count as f64 / rate_hz, 4)
        ));
    }
    recording.keep(rows.clone());
    Ok(rows.start as f64 / rate_hz)
}

/// What the user should know before trusting a free decay.
fn remarks(fit: &RingDown, quantity: Option<Quantity>, is_chosen: bool) -> Vec<String> {
    let mut remarks = Vec::new();
    if let Some(change) = fit.nonlinearity {
        let [first_hz, last_hz] = change.frequency_hz.map(|hz| significant(hz, 5));
        let [first, last] = change.decay_per_s.map(|decay| significant(decay, 2));
        let changes = [
            ("frequency", first_hz, last_hz, "Hz"),
            ("decay", first, last, "/s"),
        ];
        let told = changes
            .into_iter()
            .filter(|(_, first, last, _)| first != last);
        let told: String = told
            .map(|(what, first, last, unit)| {
                format!(" Its {what} goes from {first} to {last} {unit}.")
            })
            .collect();
        remarks.push(format!(
            "the ringing is not quite linear.{told} The results are averages, and the uncertainties \
             include the change; `--from-s` and `--to-s` choose the amplitudes that matter"
        ));
    }
    if fit.explained < GOOD_FIT {
        remarks.push(format!(
            "the fit explains only {:.0} % of the variance; `--plot` shows why",
            100.0 * fit.explained
        ));
    }
    let (derivatives, condition) = match quantity {
        Some(Quantity::Displacement) => (0, ""),
        Some(Quantity::Velocity) => (1, ""),
        Some(Quantity::Acceleration | Quantity::Force) => (2, ""),
        None => (2, "if the signal is an acceleration, "),
    };
    let displacements = fit.further_modes.iter().map(|mode| {
        (
            mode.relative_amplitude * (fit.frequency_hz / mode.frequency_hz).powi(derivatives),
            mode.frequency_hz,
        )
    });
    let slower =
        displacements.filter(|&(size, hz)| size > 1.0 && hz < fit.frequency_hz / 1.2 && !is_chosen);
    if let Some((_, hz)) = slower.max_by(|a, b| a.0.total_cmp(&b.0)) {
        let hz = significant(hz, 4);
        remarks.push(format!("{condition}the mode at {hz} Hz moves the base most: `--mode-hz {hz}` makes it the first"));
    }
    if quantity.is_none() && !fit.further_modes.is_empty() {
        remarks.push(
            "the shares take the signal for a displacement; `--signal` changes that".to_owned(),
        );
    }
    remarks
}

fn note(text: impl Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "note: {text}");
}
