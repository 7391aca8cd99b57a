//! Prints the state of one axis or of several, and their faults.

use super::resonance::describe_resonance;
use crate::cli::remote::describe_error;
use crate::service::{BusStatus, FaultRecord, State, Status, StatusBody, name_of};
use crate::text::significant;

/// The status of each axis, after what to put before its line if it is one of several.
fn axes_of(status: &StatusBody) -> Vec<(String, &Status)> {
    match status {
        StatusBody::Machine(machine) => (machine.axes.values())
            .map(|axis| (format!("{}: ", axis.axis), axis))
            .collect(),
        StatusBody::Axis(axis) => vec![(String::new(), axis)],
    }
}

pub fn print_states(status: &StatusBody) {
    for (label, axis) in axes_of(status) {
        print_state(&label, axis);
    }
}

fn print_state(label: &str, status: &Status) {
    let remarks = [
        (!status.referenced, ", not referenced"),
        (status.override_factor == 0.0, ", paused by the override"),
        (status.locked, ", locked until reset"),
        (
            status.negative_limit_switch,
            ", on the negative limit switch",
        ),
        (
            status.positive_limit_switch,
            ", on the positive limit switch",
        ),
    ];
    let remarks = remarks
        .into_iter()
        .filter_map(|(applies, remark)| applies.then_some(remark));
    let (remarks, state) = (String::from_iter(remarks), name_of(status.state));
    let position_mm = status.position_m * 1e3;
    match (status.state, status.bus.online) {
        (State::Offline, _) => say!("{label}offline"),
        (_, true) => say!("{label}{state} at {position_mm:.5} mm{remarks}"),
        (_, false) => say!("{label}{state}, last seen at {position_mm:.5} mm{remarks}"),
    }
    if let Some(error) = &status.error {
        say!("cause      {}", describe_error(error));
    }
}

pub fn print_status(status: &StatusBody) {
    let axes = axes_of(status);
    for (label, axis) in &axes {
        print_state(label, axis);
        print_details(axis);
        if !label.is_empty() {
            say!();
        }
    }
    if let Some((_, any)) = axes.first() {
        print_bus(&any.bus);
    }
}

fn print_details(status: &Status) {
    let totals = status.totals;
    say!(
        "moves      {} queued, {} done, {} aborted, {} failed",
        status.queued_moves,
        totals.moves_done,
        totals.moves_aborted,
        totals.moves_failed
    );
    print_override("", status);
    say!("resonance  {}", describe_resonance(&status.resonance));
    for mode in &status.resonance.further_modes {
        say!(
            "           {:.3} Hz, damping ratio {:.4}, share {:.2}",
            mode.frequency_hz,
            mode.damping_ratio,
            mode.share
        );
    }
    if let Some(doubt) = &status.sensor_doubt {
        say!("sensor     in doubt: {doubt}");
    }
    if status.bus.online {
        say!(
            "drive      status word {:#06x}, error code {:#06x}",
            status.status_word,
            status.drive_error_code
        );
    }
    if let Some(client) = &status.controlled_by {
        say!("control    {client}");
    }
}

fn print_bus(bus: &BusStatus) {
    say!("bus        {}", bus.detail);
    say!(
        "cycles     {} run, {} missed; {} lost frames, {} working-counter errors",
        bus.cycles,
        bus.missed_cycles,
        bus.lost_frames,
        bus.working_counter_errors
    );
    let [median, high, worst] =
        [bus.lateness_s.p50, bus.lateness_s.p99, bus.lateness_s.max].map(|s| s * 1e6);
    say!("lateness   median {median:.0} µs, 99 % {high:.0} µs, worst {worst:.0} µs");
}

pub fn print_overrides(status: &StatusBody) {
    for (label, axis) in axes_of(status) {
        print_override(&label, axis);
    }
}

fn print_override(label: &str, status: &Status) {
    let percent = |factor: f64| significant(factor * 100.0, 4);
    let gentler = (status.acceleration_factor < 1.0)
        .then(|| format!(", acceleration {} %", percent(status.acceleration_factor)));
    say!(
        "{label}override   {} %{}",
        percent(status.override_factor),
        gentler.unwrap_or_default()
    );
}

pub fn print_new_zero(status: &StatusBody) {
    print_states(status);
    for (_, axis) in axes_of(status) {
        say!(
            "This holds until the next homing or restart. With an absolute encoder, make it last with\n\
             zero_counts = {}  # in [axis], or in [axes.{}]",
            axis.zero_counts,
            axis.axis,
        );
    }
}

pub fn print_faults(faults: &[FaultRecord]) {
    if faults.is_empty() {
        say!("no faults since the daemon started");
    }
    for fault in faults {
        say!(
            "{} {} at {:.5} mm, status word {:#06x}: {}",
            fault.time,
            fault.axis,
            fault.position_m * 1e3,
            fault.status_word,
            describe_error(&fault.error)
        );
        for emergency in &fault.emergencies {
            say!(
                "  emergency {:#06x} at {:.4} s, error register {:#04x}, vendor's data {}",
                emergency.error_code,
                emergency.time_s,
                emergency.error_register,
                format!("{:?}", emergency.vendor_data).replace(' ', "")
            );
        }
    }
}
