//! `stillpoint check`: validates a config and says what it means.

use super::{ConfigArg, Failure};
use crate::config::Config;
use crate::text::significant;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The config, as an alternative to --config
    #[arg(conflicts_with = "config")]
    file: Option<std::path::PathBuf>,
    /// Do not look for the bearer token, which may be a credential that only the daemon gets
    #[arg(long)]
    skip_token: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = ConfigArg {
        config: args.file.or(args.config.config),
    }
    .load()?;
    let has_token = !args.skip_token && config.http.token().map_err(Failure::bad_input)?.is_some();
    if args.json {
        say!("{}", as_json(&config));
    } else {
        describe(&config, has_token);
    }
    Ok(())
}

fn as_json(config: &Config) -> serde_json::Value {
    serde_json::json!({
        "limits": config.axes[0].limits,
        "frequency_hz": config.axes[0].model.first().frequency_hz(),
        "damping_ratio": config.axes[0].model.first().damping_ratio(),
        "stiffness_n_per_m": config.axes[0].model.first().stiffness_n_per_m(),
        "damping_ns_per_m": config.axes[0].model.first().damping_ns_per_m(),
        "travel_min_m": config.axes[0].travel_m.0,
        "travel_max_m": config.axes[0].travel_m.1,
        "method": config.axes[0].axis.method,
        "interface": config.bus.interface,
        "cycle_us": config.bus.cycle_us,
        "counts_per_m": config.axes[0].counts_per_m,
    })
}

fn describe(config: &Config, has_token: bool) {
    let (limits, resonance, bus) = (
        config.axes[0].limits,
        config.axes[0].model.first(),
        &config.bus,
    );
    let reference = match &config.axes[0].drive.homing {
        Some(homing) => format!("homing by the drive's method {}", homing.method),
        None => "an absolute encoder".into(),
    };
    let learning = match (
        config.axes[0].base_signal(),
        config.axes[0].estimator.enabled,
    ) {
        (None, _) => "off: there is no base sensor",
        (_, false) => "off",
        (_, true) => "on",
    };
    say!("The config is valid.");
    say!(
        "  limits     {} m/s, {} m/s², {} m/s³",
        limits.velocity_m_per_s,
        limits.acceleration_m_per_s2,
        significant(limits.jerk_m_per_s3, 6)
    );
    say!(
        "  resonance  {:.3} Hz, damping ratio {:.4}",
        resonance.frequency_hz(),
        resonance.damping_ratio()
    );
    say!(
        "  travel     {} to {} m, referenced by {reference}",
        config.axes[0].travel_m.0,
        config.axes[0].travel_m.1
    );
    say!("  method     {}", config.axes[0].axis.method);
    say!(
        "  bus        {} at {} µs, {:e} counts/m",
        bus.interface,
        bus.cycle_us,
        config.axes[0].counts_per_m
    );
    say!("  learning   {learning}");
    say!(
        "  http       {}{}",
        config.http.listen,
        if has_token { ", with a token" } else { "" }
    );
    say!(
        "  modbus     {}",
        config
            .modbus
            .as_ref()
            .map_or("off".into(), |modbus| modbus.listen.to_string())
    );
    say!(
        "  state      {}",
        config
            .state_directory
            .as_ref()
            .map_or("not saved, except under systemd".into(), |path| path
                .display()
                .to_string())
    );
}
