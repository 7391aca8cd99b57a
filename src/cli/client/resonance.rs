//! `stillpoint resonance`, and the probe of `stillpoint identify`.

use super::common::{Common, finite};
use crate::cli::remote::Remote;
use crate::cli::resonance_keys::{
    print_further_modes, print_ringing_keys, print_servo_poles, print_spring_comment,
};
use crate::failure::Failure;
use crate::resonance::{Mode, ServoPole};
use crate::service::{ResonanceRequest, ResonanceView, name_of};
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
    let request = ResonanceRequest {
        stiffness_n_per_m: args.stiffness_n_per_m,
        damping_ns_per_m: args.damping_ns_per_m,
        frequency_hz: args.frequency_hz,
        damping_ratio: args.damping_ratio,
        frequency_uncertainty: None,
        further_modes: args
            .further_modes
            .map(|list| list.0.into_iter().map(mode).collect()),
        servo_poles: args
            .servo_poles
            .map(|list| list.0.into_iter().map(pole).collect()),
    };
    let Common { remote, json } = &args.common;
    let answer = match request == ResonanceRequest::default() {
        true => remote.get("/v1/resonance"),
        false => remote.put("/v1/resonance", &request),
    };
    answer.map(|it| it.show(*json, print_resonance))
}

/// Has the daemon measure its resonance with a probe move.
pub fn probe(remote: &Remote, json: bool) -> Result<(), Failure> {
    (remote.post("/v1/identify", &())).map(|it| it.show(json, print_resonance))
}

pub fn describe_resonance(estimate: &ResonanceView) -> String {
    format!(
        "{:.3} Hz ± {} %, damping ratio {:.4} (revision {}, source: {})",
        estimate.frequency_hz,
        significant(estimate.frequency_uncertainty * 100.0, 2),
        estimate.damping_ratio,
        estimate.revision,
        name_of(estimate.source),
    )
}

fn print_resonance(estimate: &ResonanceView) {
    say!(
        "{}\n\nFor [resonance] in the config, in place of all but the masses:",
        describe_resonance(estimate)
    );
    print_ringing_keys(
        estimate.frequency_hz,
        estimate.damping_ratio,
        estimate.frequency_uncertainty,
    );
    print_further_modes(&estimate.further_modes);
    print_servo_poles(&estimate.servo_poles);
    print_spring_comment(estimate.stiffness_n_per_m, estimate.damping_ns_per_m);
}
