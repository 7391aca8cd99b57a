//! Prints the state of one axis or of several, and their faults.

use serde_json::Value;

use super::resonance::describe_resonance;
use crate::cli::remote::{describe_error, items, number, text};
use crate::text::significant;

/// The status of each axis, after what to put before its line if it is one of several.
fn axes_of(status: &Value) -> Vec<(String, &Value)> {
    match status["axes"].as_object() {
        Some(axes) => axes
            .iter()
            .map(|(name, axis)| (format!("{name}: "), axis))
            .collect(),
        None => vec![(String::new(), status)],
    }
}

pub fn print_states(status: &Value) {
    for (label, axis) in axes_of(status) {
        print_state(&label, axis);
    }
}

fn print_state(label: &str, status: &Value) {
    let remarks = [
        (status["referenced"] == false, ", not referenced"),
        (status["override"] == 0.0, ", paused by the override"),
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
        ("offline", _) => say!("{label}offline"),
        (state, true) => say!("{label}{state} at {position_mm:.5} mm{remarks}"),
        (state, false) => say!("{label}{state}, last seen at {position_mm:.5} mm{remarks}"),
    }
    if !status["error"].is_null() {
        say!("cause      {}", describe_error(&status["error"]));
    }
}

pub fn print_status(status: &Value) {
    for (label, axis) in axes_of(status) {
        print_state(&label, axis);
        print_details(axis);
        if !label.is_empty() {
            say!();
        }
    }
    print_bus(&status["bus"]);
}

fn print_details(status: &Value) {
    let (totals, resonance) = (&status["totals"], &status["resonance"]);
    say!(
        "moves      {} queued, {} done, {} aborted, {} failed",
        status["queued_moves"],
        totals["moves_done"],
        totals["moves_aborted"],
        totals["moves_failed"],
    );
    print_override("", status);
    say!("resonance  {}", describe_resonance(resonance));
    for mode in items(&resonance["further_modes"]) {
        say!(
            "           {:.3} Hz, damping ratio {:.4}, share {:.2}",
            number(&mode["frequency_hz"]),
            number(&mode["damping_ratio"]),
            number(&mode["share"])
        );
    }
    if let Some(doubt) = status["sensor_doubt"].as_str() {
        say!("sensor     in doubt: {doubt}");
    }
    if status["bus"]["online"] == true {
        say!(
            "drive      status word {}, error code {}",
            hex(&status["status_word"]),
            hex(&status["drive_error_code"])
        );
    }
    if let Some(client) = status["controlled_by"].as_str() {
        say!("control    {client}");
    }
}

fn print_bus(bus: &Value) {
    let lateness_us = |percentile: &str| number(&bus["lateness_s"][percentile]) * 1e6;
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
}

pub fn print_overrides(status: &Value) {
    for (label, axis) in axes_of(status) {
        print_override(&label, axis);
    }
}

fn print_override(label: &str, status: &Value) {
    say!(
        "{label}override   {} %",
        significant(number(&status["override"]) * 100.0, 4)
    );
}

pub fn print_new_zero(status: &Value) {
    print_states(status);
    // The answer for a machine of several axes never gets here: the daemon asks for an axis.
    for (_, axis) in axes_of(status) {
        say!(
            "This holds until the next homing or restart. With an absolute encoder, make it last with\n\
             zero_counts = {}  # in [axis], or in [axes.{}]",
            axis["zero_counts"],
            text(&axis["axis"]),
        );
    }
}

pub fn print_faults(faults: &Value) {
    if items(faults).is_empty() {
        say!("no faults since the daemon started");
    }
    for fault in items(faults) {
        say!(
            "{} {} at {:.5} mm, status word {}: {}",
            text(&fault["time"]),
            text(&fault["axis"]),
            number(&fault["position_m"]) * 1e3,
            hex(&fault["status_word"]),
            describe_error(&fault["error"]),
        );
        for emergency in items(&fault["emergencies"]) {
            say!(
                "  emergency {} at {:.4} s, error register {:#04x}, vendor's data {}",
                hex(&emergency["error_code"]),
                number(&emergency["time_s"]),
                emergency["error_register"].as_u64().unwrap_or_default(),
                emergency["vendor_data"],
            );
        }
    }
}

fn hex(word: &Value) -> String {
    word.as_u64()
        .map_or("?".into(), |word| format!("{word:#06x}"))
}
