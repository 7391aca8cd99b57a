//! One daemon on one machine, through a series of moves.

use serde_json::{Value, json};

use crate::harness::Daemon;
use crate::machine::Machine;
use crate::timing::{Axis, time_back_to_back, time_from_rest};

/// What plans the moves, and what it knows.
#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    /// `auto`, told a rough first mode, after one probe, and learning as it goes.
    Auto,
    /// `zv`, told the closed loop's true modes before every move.
    ZvEach,
    /// A method that is told the true modes at the start.
    Commissioned { method: &'static str, learns: bool },
}

#[derive(Clone)]
pub struct Series {
    pub lengths_m: Vec<f64>,
    /// The change of the stiffnesses by the last move.
    pub drift: f64,
    /// Lines for the `[axis]` table.
    pub axis_keys: String,
    pub is_back_to_back: bool,
    /// Prints each move and each new model.
    pub is_verbose: bool,
}

/// Twelve lengths in geometric steps from 1 to 300 mm, shuffled anew for each round.
pub fn twelve_lengths(rounds: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut round: [f64; 12] = std::array::from_fn(|step| 1e-3 * 300f64.powf(step as f64 / 11.0));
    let shuffled = |_| {
        random.shuffle(&mut round);
        round
    };
    (0..rounds).flat_map(shuffled).collect()
}

impl Series {
    pub fn moves_per_minute(&self, machine: &Machine, contender: Contender) -> f64 {
        let (method, model, learns) = match contender {
            Contender::Auto => ("auto", machine.rough_model(), true),
            Contender::ZvEach => ("zv", machine.exact_model(), false),
            Contender::Commissioned { method, learns } => (method, machine.exact_model(), learns),
        };
        let changes = format!(
            "estimator.enabled = {learns}\n[axis]\nmethod = '{method}'\n{}",
            self.axis_keys
        );
        let daemon = &Daemon::start_on(&machine.config(model), &changes);
        daemon.act("enable");
        if contender == Contender::Auto {
            probe(daemon);
        }
        let routes = "/v1".into();
        let axis = [Axis { daemon, routes }];
        let (mut position_m, mut total_s, mut shown) = (0.0, 0.0, Value::Null);
        for (index, length_m) in self.lengths_m.iter().enumerate() {
            let now =
                machine.drifted(self.drift * (index + 1) as f64 / self.lengths_m.len() as f64);
            if self.drift != 0.0 {
                daemon.put("/v1/sim/resonance", now.truth());
                if contender == Contender::ZvEach {
                    daemon.put("/v1/resonance", now.exact_model());
                }
            }
            if self.is_verbose && contender == Contender::Auto {
                show_new_model(daemon, &now, &mut shown);
            }
            // Towards the middle of the travel.
            position_m += length_m.copysign(0.2 - position_m);
            let request = json!({ "id": index.to_string(), "position_m": position_m });
            let time_s = match self.is_back_to_back {
                true => time_back_to_back(&axis[0], request, fastest_decay_per_s(&now)),
                false => time_from_rest(&axis, request),
            };
            if self.is_verbose {
                show_move(&daemon.record(&index.to_string()), time_s);
            }
            total_s += time_s;
        }
        self.lengths_m.len() as f64 * 60.0 / total_s
    }
}

/// A probe that fails leaves the daemon with its rough model, and the run goes on from there.
fn probe(daemon: &Daemon) {
    let (status, answer) = daemon.request("POST", "/v1/identify", "");
    if status != 200 {
        eprintln!("the probe failed: {answer}");
    }
    daemon.advance(5_000);
}

fn fastest_decay_per_s(machine: &Machine) -> f64 {
    let decays = machine.closed_loop().into_iter().map(|mode| -mode.pole.re);
    decays.fold(0.0, f64::max)
}

fn show_new_model(daemon: &Daemon, machine: &Machine, shown: &mut Value) {
    let model = daemon.get("/v1/resonance");
    if model != *shown {
        eprintln!("  true  {}\n  model {model}", machine.exact_model());
        *shown = model;
    }
}

fn show_move(record: &Value, time_s: f64) {
    let milli = |key: &str| record[key].as_f64().unwrap_or(f64::NAN) * 1e3;
    eprintln!(
        "{:8.2} mm {:9} planned {:6.1} ms, still {:7.1} ms, measured {:6.3} µm, over by {:6.1} µm {}",
        milli("distance_m"),
        record["method"].as_str().unwrap_or_default(),
        milli("duration_s"),
        time_s * 1e3,
        milli("measured_residual_m") * 1e3,
        milli("overshoot_m") * 1e3,
        record["reason"].as_str().unwrap_or_default(),
    );
}
