//! `stillpoint check`: validates a config and says what it means.

use serde_json::{Value, json};

use super::{ConfigArg, Failure};
use crate::config::{AxisConfig, Config};
use crate::service::{configured_quick_stop_s, overrun_m};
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
    crate::bus::check_esi(&config).map_err(Failure::bad_input)?;
    if config.bus.is_virtual() {
        match crate::daemon::wire::virtual_drive(&config) {
            Ok(_) => {}
            // The daemon looks for the image from its own working directory.
            Err(_) if let Some(image) = missing_image(&config) => {
                eprintln!(
                    "warning: sim.eeprom {} is not found from here",
                    image.display()
                );
            }
            Err(failure) => return Err(failure),
        }
    }
    if args.json {
        say!("{}", as_json(&config));
    } else {
        describe(&config, has_token);
    }
    Ok(())
}

fn missing_image(config: &Config) -> Option<&std::path::Path> {
    let mut images = config
        .axes
        .iter()
        .flat_map(|axis| axis.sim.eeprom.as_deref());
    images.find(|image| !image.exists())
}

/// The first axis's keys also stand at the top, where a config without `[axes]` has them.
fn as_json(config: &Config) -> Value {
    let of_axis = |axis: &AxisConfig| {
        let first = axis.model.first();
        json!({
            "limits": axis.limits,
            "frequency_hz": first.frequency_hz(),
            "damping_ratio": first.damping_ratio(),
            "stiffness_n_per_m": first.stiffness_n_per_m(),
            "damping_ns_per_m": first.damping_ns_per_m(),
            "further_modes": axis.model.further_modes(),
            "servo_poles": axis.model.servo_poles(),
            "travel_min_m": axis.travel_m.0,
            "travel_max_m": axis.travel_m.1,
            "overrun_m": overrun_m(axis, &config.bus, configured_quick_stop_s(axis)),
            "method": axis.axis.method,
            "counts_per_m": axis.counts_per_m,
        })
    };
    let mut whole = of_axis(&config.axes[0]);
    whole["interface"] = json!(config.bus.interface);
    whole["cycle_us"] = config.bus.cycle_us.into();
    whole["axes"] = config
        .axes
        .iter()
        .map(|axis| (&axis.name, of_axis(axis)))
        .collect();
    whole
}

fn describe_axis(axis: &AxisConfig, config: &Config) {
    let limits = axis.limits;
    say!(
        "  limits     {} m/s, {} m/s², {} m/s³",
        limits.velocity_m_per_s,
        limits.acceleration_m_per_s2,
        significant(limits.jerk_m_per_s3, 6)
    );
    let first = axis.model.first();
    say!(
        "  resonance  {:.3} Hz, damping ratio {:.4}",
        first.frequency_hz(),
        first.damping_ratio()
    );
    for mode in axis.model.further_modes() {
        say!(
            "             {:.3} Hz, damping ratio {:.4}, share {}",
            mode.frequency_hz,
            mode.damping_ratio,
            mode.share
        );
    }
    for pole in axis.model.servo_poles() {
        say!("  servo pole {} /s, share {}", pole.decay_per_s, pole.share);
    }
    let reference = match &axis.drive.homing {
        Some(homing) => format!("homing by the drive's method {}", homing.method),
        None => "an absolute encoder".into(),
    };
    say!(
        "  travel     {} to {} m, referenced by {reference}",
        axis.travel_m.0,
        axis.travel_m.1
    );
    let stop_s = configured_quick_stop_s(axis);
    let (allowed_ms, overrun_m) = (
        axis.drive.quick_stop_ms,
        overrun_m(axis, &config.bus, stop_s),
    );
    let basis = match stop_s.map(|stop_s| significant(stop_s * 1e3, 4)) {
        None => format!("if the quick stop takes all {allowed_ms} ms of drive.quick_stop_ms"),
        Some(ms) if ms > allowed_ms.into() => format!(
            "but the ramp in drive.startup_sdos takes {ms} ms and drive.quick_stop_ms allows {allowed_ms}, so enabling will be refused"
        ),
        Some(ms) => format!("with the {ms} ms quick stop that drive.startup_sdos sets"),
    };
    say!(
        "  overrun    leave {} mm past each end for a fault at full speed, {basis}",
        significant(overrun_m * 1e3, 4)
    );
    say!("  method     {}", axis.axis.method);
    say!("  encoder    {:e} counts/m", axis.counts_per_m);
    let learning = match (axis.estimator.enabled, axis.base_signal()) {
        (false, _) => "off",
        (true, Some(_)) => "on",
        (true, None) => "on, from the drive's lag and force: there is no base sensor",
    };
    say!("  learning   {learning}");
}

fn describe(config: &Config, has_token: bool) {
    say!("The config is valid.");
    for axis in &config.axes {
        if config.has_named_axes {
            say!("Axis {}", axis.name);
        }
        describe_axis(axis, config);
    }
    if config.has_named_axes {
        say!("The machine");
    }
    say!(
        "  bus        {} at {} µs",
        config.bus.interface,
        config.bus.cycle_us
    );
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
