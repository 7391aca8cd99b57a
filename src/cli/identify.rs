//! `stillpoint identify`: the resonance from a recorded ring-down, or from a daemon's probe.

mod figure;

use std::fmt::Display;
use std::path::PathBuf;

use serde::Serialize;

use super::client::{self, Remote};
use super::plot::svg_path;
use super::resonance_keys::{print_ringing_keys, print_spring_comment};
use super::{ConfigArg, Failure};
use crate::recording::{Options, Recording};
use crate::resonance::{Resonance, RingDown};
use crate::text::significant;

/// The config's `frequency_uncertainty` is a half-width of about three standard deviations.
const DEVIATIONS_IN_CONFIG: f64 = 3.0;
/// A fit that explains less of the variance than this deserves a look at the plot.
const GOOD_FIT: f64 = 0.9;

#[derive(clap::Args)]
pub struct Args {
    /// A recorded ring-down, or - for standard input [default: have the daemon run a probe move]
    file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw the data and the fit to this SVG file
    #[arg(long, value_name = "SVG", value_parser = svg_path, requires = "file")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArg,
    #[command(flatten)]
    options: Options,
    #[command(flatten, next_help_heading = "Probing, without a file")]
    remote: Remote,
}

/// What `--json` prints. Each uncertainty is one standard deviation.
#[derive(Serialize)]
struct Report<'a> {
    frequency_hz: f64,
    frequency_uncertainty_hz: f64,
    decay_per_s: f64,
    decay_uncertainty_per_s: f64,
    damping_ratio: f64,
    damping_ratio_uncertainty: f64,
    stiffness_n_per_m: f64,
    damping_ns_per_m: f64,
    explained: f64,
    amplitude: f64,
    start_s: f64,
    end_s: f64,
    other_frequencies_hz: &'a [f64],
    samples: usize,
    rate_hz: f64,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Some(path) = &args.file else {
        return client::probe(&args.remote, args.json);
    };
    let masses = args.config.load()?.axes[0].model.first();
    let refuse = |cause: &dyn Display| Failure::bad_input(format!("{}: {cause}", path.display()));
    let recording = Recording::read(path, &args.options).map_err(|error| refuse(&error))?;
    recording.notes.iter().for_each(note);
    let fit = RingDown::fit(&recording.samples, recording.rate_hz);
    // A refusal is when the plot helps most.
    if let Some(svg) = &args.plot {
        figure::of(&recording, fit.as_ref().ok()).save(svg)?;
    }
    let fit = fit.map_err(|error| refuse(&error))?;
    let resonance = masses
        .with_frequency(fit.frequency_hz, fit.damping_ratio())
        .map_err(|error| refuse(&error))?;
    if fit.explained < GOOD_FIT {
        note(format!(
            "the fit explains only {:.0} % of the variance; `--plot` shows why",
            100.0 * fit.explained
        ));
    }
    if args.json {
        let report = report(&recording, &fit, &resonance);
        say!(
            "{}",
            serde_json::to_string(&report).map_err(Failure::failed)?
        );
    } else {
        print_fit(&recording, &fit);
        print_config(&fit, &resonance, args.config.config.is_some());
    }
    Ok(())
}

fn note(text: impl Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "note: {text}");
}

fn report<'a>(recording: &Recording, fit: &'a RingDown, resonance: &Resonance) -> Report<'a> {
    Report {
        frequency_hz: fit.frequency_hz,
        frequency_uncertainty_hz: fit.frequency_uncertainty_hz,
        decay_per_s: fit.decay_per_s,
        decay_uncertainty_per_s: fit.decay_uncertainty_per_s,
        damping_ratio: fit.damping_ratio(),
        damping_ratio_uncertainty: fit.damping_ratio_uncertainty(),
        stiffness_n_per_m: resonance.stiffness_n_per_m(),
        damping_ns_per_m: resonance.damping_ns_per_m(),
        explained: fit.explained,
        amplitude: fit.amplitude,
        start_s: fit.start_s,
        end_s: fit.end_s,
        other_frequencies_hz: &fit.other_frequencies_hz,
        samples: recording.samples.len(),
        rate_hz: recording.rate_hz,
    }
}

fn print_fit(recording: &Recording, fit: &RingDown) {
    let (count, rate_hz) = (recording.samples.len(), significant(recording.rate_hz, 6));
    say!(
        "signal         {}, {count} samples at {rate_hz} Hz",
        recording.column
    );
    say!(
        "frequency      {} Hz",
        plus_minus(fit.frequency_hz, fit.frequency_uncertainty_hz)
    );
    say!(
        "decay          {} /s",
        plus_minus(fit.decay_per_s, fit.decay_uncertainty_per_s)
    );
    say!(
        "damping ratio  {}",
        plus_minus(fit.damping_ratio(), fit.damping_ratio_uncertainty())
    );
    say!(
        "fit            explains {:.1} % of the variance from {} s to {} s",
        100.0 * fit.explained,
        significant(fit.start_s, 4),
        significant(fit.end_s, 4)
    );
    for &frequency_hz in &fit.other_frequencies_hz {
        say!("also rings at  {} Hz", significant(frequency_hz, 4));
    }
}

fn print_config(fit: &RingDown, resonance: &Resonance, has_config: bool) {
    let uncertainty = DEVIATIONS_IN_CONFIG * fit.frequency_uncertainty_hz / fit.frequency_hz;
    let whose = if has_config {
        ""
    } else {
        " # the example's masses: put in your own"
    };
    say!("\n[resonance]");
    say!("slider_mass_kg = {:?}{whose}", resonance.slider_mass_kg());
    say!("base_mass_kg = {:?}", resonance.base_mass_kg());
    print_ringing_keys(fit.frequency_hz, fit.damping_ratio(), uncertainty);
    print_spring_comment(resonance.stiffness_n_per_m(), resonance.damping_ns_per_m());
}

/// A value and its uncertainty, to the uncertainty's second digit.
fn plus_minus(value: f64, uncertainty: f64) -> String {
    let decimals = (1.0 - uncertainty.max(1e-8 * value).log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$} ± {uncertainty:.decimals$}")
}
