//! Still moves a minute through the whole daemon, against a ZV shaper for each true mode.
//!
//! The daemon gets one move at a time over HTTP. All time is the virtual machine's, so the figures
//! do not depend on the host, nor on the build's profile.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod gantry;
#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/daemon/harness.rs"]
mod harness;
mod machine;
mod run;
mod timing;

use clap::{Parser, ValueEnum};
use stillpoint::plan::Method;

use machine::Machine;
use run::{Contender, Series, twelve_lengths};

/// The share by which a drifting stiffness changes over a run.
const DRIFT: f64 = 0.1;
/// 2 % of the force for full acceleration.
const FRICTION_N: f64 = 10.0;

#[derive(Parser)]
struct Args {
    /// The cases to run; all if none is named
    cases: Vec<Case>,
    /// How many random machines
    #[arg(long, default_value_t = 100)]
    machines: u64,
    /// The seed of the first of them; the next has the next seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How often the twelve lengths are run
    #[arg(long, default_value_t = 2)]
    rounds: usize,
    /// Likewise, while the machine drifts
    #[arg(long, default_value_t = 20)]
    drift_rounds: usize,
    /// Start each move as soon as the machine is still, and count all of the time
    #[arg(long)]
    back_to_back: bool,
    /// `axis.overshoot_m`, in place of its default; `inf` lifts the bound
    #[arg(long)]
    overshoot_m: Option<f64>,
    /// Show each move, and each new model beside the true one
    #[arg(long, short)]
    verbose: bool,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Case {
    OneMode,
    TwoModes,
    Typical,
    PlainDrive,
    Soft,
    /// "typical", with its modes drifting apart and together
    Drift,
    /// "typical", with friction
    Friction,
    /// One mode, friction and drift, with and without a base sensor
    NoSensor,
    Random,
    Gantry,
    /// Every method on the paper's machine, back to back
    Methods,
}

fn main() {
    let args = Args::parse();
    let is_wanted = |case: &Case| args.cases.is_empty() || args.cases.contains(case);
    let cases = Case::value_variants().iter().copied().filter(is_wanted);
    let (tables, rows): (Vec<_>, Vec<_>) =
        cases.partition(|case| matches!(case, Case::Random | Case::Gantry | Case::Methods));
    if !rows.is_empty() {
        println!(
            "| machine | `auto` | a ZV each | ratio | `auto` as a share |\n|---|--:|--:|--:|---|"
        );
    }
    for case in rows.into_iter().chain(tables) {
        args.run(case);
    }
}

impl Args {
    fn run(&self, case: Case) {
        let one_mode = Machine::pick_and_place();
        let two_modes = one_mode.clone().with_mode(44.0, 0.84);
        let typical = two_modes.clone().with_servo(120.0, Some(1.05));
        let with_friction = |machine| Machine {
            friction_n: FRICTION_N,
            ..machine
        };
        // Each optimum is from an independent linear program that knows the closed loop.
        let against_optimum = |name, machine, optimum| {
            self.row(name, &machine, 0.0, Some(("of the optimum", optimum)));
        };
        match case {
            Case::OneMode => against_optimum("one mode", one_mode, 504.0),
            Case::TwoModes => against_optimum("two modes", two_modes, 496.0),
            Case::Typical => against_optimum("typical", typical, 433.0),
            Case::PlainDrive => {
                against_optimum("plain drive", one_mode.with_servo(120.0, None), 435.0)
            }
            Case::Soft => {
                let soft = two_modes.with_mode(71.0, 0.6).with_servo(60.0, Some(1.05));
                against_optimum("soft", soft, 367.0);
            }
            Case::Drift => {
                let steady = self
                    .series(self.drift_rounds, 0.0)
                    .moves_per_minute(&typical, Contender::Auto);
                let basis = Some(("of that without drift", steady));
                self.row("typical, modes drifting apart", &typical, -DRIFT, basis);
                self.row("typical, modes drifting together", &typical, DRIFT, basis);
            }
            Case::Friction => {
                self.row("typical, friction", &with_friction(typical), 0.0, None);
            }
            Case::NoSensor => {
                let mut machine = with_friction(one_mode.with_servo(120.0, Some(1.05)));
                let sensed = self.row("one mode, 120 Hz, friction, drift", &machine, -DRIFT, None);
                machine.has_sensor = false;
                let basis = Some(("of that with a sensor", sensed));
                self.row("the same with no base sensor", &machine, -DRIFT, basis);
            }
            Case::Random => self.random_machines(),
            Case::Gantry => {
                println!();
                gantry::compare(&self.axis_keys());
            }
            Case::Methods => self.methods(),
        }
    }

    /// What the arguments add to each axis's table.
    fn axis_keys(&self) -> String {
        (self.overshoot_m).map_or_else(String::new, |bound_m| format!("overshoot_m = {bound_m:?}"))
    }

    fn series(&self, rounds: usize, drift: f64) -> Series {
        Series {
            lengths_m: twelve_lengths(rounds),
            drift,
            axis_keys: self.axis_keys(),
            is_back_to_back: self.back_to_back,
            is_verbose: self.verbose,
        }
    }

    /// The moves a minute of `auto`, and of its peer.
    fn race(&self, machine: &Machine, drift: f64) -> [f64; 2] {
        let rounds = if drift == 0.0 {
            self.rounds
        } else {
            self.drift_rounds
        };
        let series = self.series(rounds, drift);
        [Contender::Auto, Contender::ZvEach]
            .map(|contender| series.moves_per_minute(machine, contender))
    }

    /// Prints a race, and returns the figure of `auto`.
    fn row(&self, name: &str, machine: &Machine, drift: f64, basis: Option<(&str, f64)>) -> f64 {
        let [auto, peer] = self.race(machine, drift);
        let share = basis.map_or_else(String::new, |(what, figure)| {
            format!("{:.1} % {what}, {figure:.0}", 100.0 * auto / figure)
        });
        println!(
            "| {name} | {auto:.1} | {peer:.1} | {:.3} | {share} |",
            auto / peer
        );
        auto
    }

    fn random_machines(&self) {
        println!(
            "\n| seed | modes | servo | `auto` | a ZV each | ratio |\n|--:|--:|--:|--:|--:|--:|"
        );
        let race = |seed| {
            let machine = Machine::random(seed);
            let [auto, peer] = self.race(&machine, 0.0);
            let (modes, loop_hz) = (machine.modes.len(), machine.velocity_loop_hz.unwrap());
            let ratio = auto / peer;
            println!("| {seed} | {modes} | {loop_hz:.0} Hz | {auto:.1} | {peer:.1} | {ratio:.3} |");
            (ratio, seed)
        };
        let mut ratios: Vec<_> = (self.seed..self.seed + self.machines).map(race).collect();
        ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((worst, seed)) = ratios.first() {
            let count = ratios.len();
            let median = ratios[(count - 1) / 2].0.midpoint(ratios[count / 2].0);
            let behind = ratios.iter().filter(|(ratio, _)| *ratio < 1.0).count();
            println!(
                "\nMedian ratio {median:.3}, worst {worst:.3} (seed {seed}); behind on {behind} of {count}."
            );
        }
    }

    fn methods(&self) {
        println!(
            "\n| method | nominal | nominal, learning | drift | drift, learning |\n|---|--:|--:|--:|--:|"
        );
        let machine = Machine {
            feed_forward: None,
            ..Machine::pick_and_place()
        };
        // From 1 to 300 mm, evenly on a logarithmic scale.
        let mut random = fastrand::Rng::with_seed(1);
        let lengths_m: Vec<_> = (0..500).map(|_| 1e-3 * 300f64.powf(random.f64())).collect();
        for method in Method::ALL.map(Method::name) {
            let cell = |(drift, learns)| {
                let series = Series {
                    axis_keys: self.axis_keys(),
                    lengths_m: lengths_m.clone(),
                    drift,
                    is_back_to_back: true,
                    is_verbose: self.verbose,
                };
                let contender = Contender::Commissioned { method, learns };
                format!("{:.1}", series.moves_per_minute(&machine, contender))
            };
            let cells = [(0.0, false), (0.0, true), (-DRIFT, false), (-DRIFT, true)].map(cell);
            println!("| `{method}` | {} |", cells.join(" | "));
        }
    }
}
