//! Random commands and faults. `STILLPOINT_SOAK_CYCLES` scales it, `STILLPOINT_SEED` varies it.

mod actions;
mod checks;

use std::collections::BTreeMap;

use crate::axes::GANTRY;
use crate::harness::*;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// An axis, and how far its targets have been checked.
struct Watched {
    name: &'static str,
    /// Velocity, acceleration and jerk.
    limits: [f64; 3],
    travel_m: (f64, f64),
    /// The least and the greatest frequency that it is told.
    frequency_hz: (f64, f64),
    further_modes_hz: Vec<f64>,
    /// The last rows checked, as time and target, while the drive was told to follow.
    tail: Vec<(f64, f64)>,
    checked_s: f64,
}

impl Watched {
    fn new(name: &'static str, limits: [f64; 3], travel_m: (f64, f64), frequency_hz: f64) -> Self {
        Self {
            name,
            limits,
            travel_m,
            frequency_hz: (0.9 * frequency_hz, 1.1 * frequency_hz),
            further_modes_hz: Vec::new(),
            tail: Vec::new(),
            checked_s: 0.0,
        }
    }

    fn with_further_modes(self, frequencies_hz: &[f64]) -> Self {
        Self {
            further_modes_hz: frequencies_hz.into(),
            ..self
        }
    }

    fn route(&self, rest: &str) -> String {
        format!("/v1/axes/{}/{rest}", self.name)
    }
}

struct Soak {
    daemon: Daemon,
    axes: Vec<Watched>,
    modbus: String,
    random: fastrand::Rng,
    counts: BTreeMap<&'static str, u64>,
}

impl Soak {
    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }
}

fn soak(machine: &str, changes: &str, axes: Vec<Watched>, default_cycles: u64) {
    let cycles = setting("STILLPOINT_SOAK_CYCLES", default_cycles);
    let mut daemon = Daemon::start_on(
        machine,
        &format!("modbus.listen = '127.0.0.1:0'\n{changes}"),
    );
    daemon.pause();
    let (modbus, random) = (
        daemon.listening_on("modbus"),
        fastrand::Rng::with_seed(setting("STILLPOINT_SEED", 1)),
    );
    let mut soak = Soak {
        daemon,
        axes,
        modbus,
        random,
        counts: BTreeMap::new(),
    };
    let (mut resident_kb, mut done) = (BTreeMap::new(), 0);
    while done < cycles {
        soak.act();
        let pause = 1 << soak.random.u32(0..10);
        let bus = &soak.daemon.advance(soak.random.u64(0..=pause))["bus"];
        done = bus["cycles"].as_u64().unwrap();
        if number(&bus["time_s"]) > soak.axes[0].checked_s + 2.0 {
            (0..soak.axes.len()).for_each(|axis| soak.check_targets(axis));
            resident_kb.insert(4 * done / cycles, soak.resident_kb());
        }
    }

    soak.daemon.request("POST", "/v1/stop", "");
    soak.daemon.advance(2000);
    for index in 0..soak.axes.len() {
        soak.check_targets(index);
        let axis = &soak.axes[index];
        let totals = &soak.daemon.get(&axis.route("status"))["totals"];
        println!("{}: {totals}", axis.name);
        assert!(totals["moves_done"] != 0 && totals["moves_failed"] != 0);
        let records = soak.daemon.get(&axis.route("moves"));
        assert!(
            records
                .as_array()
                .unwrap()
                .iter()
                .all(|record| record["ended_s"].is_number()),
            "a move has no ending"
        );
    }
    println!(
        "checked {:?}; resident kB after each quarter: {resident_kb:?}",
        soak.counts
    );
    assert!(soak.counts["targets"] > cycles / 4 && soak.counts["stops"] > 0);
    assert!(resident_kb[&3] < resident_kb[&1] + 4096, "memory grows");
}

fn x() -> Watched {
    Watched::new("x", [1.5, 20.0, 800.0], (-0.1, 0.5), 27.0)
}

#[test]
fn random_commands_and_faults_break_no_invariant_of_one_axis() {
    let changes = "estimator.enabled = true\naxis.max_queued_moves = 8\naxis.kept_moves = 100";
    soak(PICK_AND_PLACE, changes, vec![x()], 300_000);
}

#[test]
fn random_commands_and_faults_break_no_invariant_of_a_gantry() {
    soak_gantry([&[44.0], &[], &[90.0]]);
}

#[test]
fn random_commands_and_faults_break_no_invariant_of_lines_of_nine_modes() {
    soak_gantry([&[44.0, 71.0], &[12.0, 58.0], &[90.0, 130.0]]);
}

fn soak_gantry([x_hz, y_hz, z_hz]: [&[f64]; 3]) {
    let axes = vec![
        x().with_further_modes(x_hz),
        Watched::new("y", [1.5, 25.0, 1200.0], (-0.1, 0.3), 35.0).with_further_modes(y_hz),
        Watched::new("z", [1.0, 30.0, 2000.0], (-0.05, 0.1), 52.0).with_further_modes(z_hz),
    ];
    let each = |axis: &Watched| {
        let mode = |hz| format!("{{ frequency_hz = {hz}, damping_ratio = 0.02, share = 0.6 }}");
        format!(
            "[axes.{}]
             estimator.enabled = true\nmax_queued_moves = 8\nkept_moves = 100
             fault_stops_all = {}\nresonance.further_modes = [{}]\n",
            axis.name,
            axis.name == "x",
            Vec::from_iter(axis.further_modes_hz.iter().map(mode)).join(", ")
        )
    };
    soak(
        GANTRY,
        &axes.iter().map(each).collect::<String>(),
        axes,
        200_000,
    );
}
