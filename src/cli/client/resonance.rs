//! `stillpoint resonance`, and the probe of `stillpoint identify`.

use serde::Deserialize;
use serde_json::{Value, json};

use super::common::{Common, finite, show};
use crate::cli::remote::{Remote, number, text};
use crate::cli::resonance_keys::{
    print_further_modes, print_ringing_keys, print_servo_poles, print_spring_comment,
};
use crate::failure::Failure;
use crate::resonance::{Mode, ServoPole};
use crate::text::significant;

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
    /// Set the modes beyond the first, as in 44:0.02:0.84, or none
    #[arg(long, value_name = "HZ:RATIO:SHARE,…", value_parser = list::<3>)]
    further_modes: Option<List<3>>,
    /// Set the servo's slow poles, as in 110:0.3, or none
    #[arg(long, value_name = "DECAY_PER_S:SHARE,…", value_parser = list::<2>)]
    servo_poles: Option<List<2>>,
    #[command(flatten)]
    common: Common,
}

/// Items of `N` numbers each.
#[derive(Clone)]
struct List<const N: usize>(Vec<[f64; N]>);

fn list<const N: usize>(text: &str) -> Result<List<N>, String> {
    let item = |item: &str| {
        let numbers: Vec<_> = item.split(':').map(finite).collect::<Result<_, _>>()?;
        let advice = format!(
            "{item:?} is not {N} numbers with colons between them and a point for decimals"
        );
        numbers.try_into().map_err(|_| advice)
    };
    match text {
        "none" => Ok(List(Vec::new())),
        _ => text
            .split(',')
            .map(item)
            .collect::<Result<_, _>>()
            .map(List),
    }
}

pub fn run(args: ResonanceArgs) -> Result<(), Failure> {
    let mode = |[frequency_hz, damping_ratio, share]: [f64; 3]| Mode {
        frequency_hz,
        damping_ratio,
        share,
    };
    let pole = |[decay_per_s, share]: [f64; 2]| ServoPole { decay_per_s, share };
    let request = json!({
        "stiffness_n_per_m": args.stiffness_n_per_m,
        "damping_ns_per_m": args.damping_ns_per_m,
        "frequency_hz": args.frequency_hz,
        "damping_ratio": args.damping_ratio,
        "further_modes": args.further_modes.map(|list| Vec::from_iter(list.0.into_iter().map(mode))),
        "servo_poles": args.servo_poles.map(|list| Vec::from_iter(list.0.into_iter().map(pole))),
    });
    let remote = &args.common.remote;
    let mut keys = request.as_object().into_iter().flatten();
    let estimate = match keys.all(|(_, value)| value.is_null()) {
        true => remote.get("/v1/resonance")?,
        false => remote.put("/v1/resonance", &request)?,
    };
    show(&estimate, args.common.json, print_resonance);
    Ok(())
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

pub fn describe_resonance(estimate: &Value) -> String {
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
    print_further_modes(&Vec::deserialize(&estimate["further_modes"]).unwrap_or_default());
    print_servo_poles(&Vec::deserialize(&estimate["servo_poles"]).unwrap_or_default());
    print_spring_comment(field("stiffness_n_per_m"), field("damping_ns_per_m"));
}
