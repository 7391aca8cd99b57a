//! `stillpoint demo`: the real daemon on the virtual machine, commanded over HTTP.

use serde::de::IgnoredAny;
use serde_json::json;

use super::Failure;
use super::remote::{Remote, describe_error};
use crate::config::{Config, DEFAULT_CONFIG};
use crate::daemon::{self, Daemon};
use crate::service::{MoveRecord, MoveRequest, ResonanceView, StatusBody, name_of};

const TYPICAL_CONFIG: &str = include_str!("../../config/typical.toml");
const DISTANCE_M: f64 = 0.1;
/// Long enough for the ringing of one move to be gone before the next.
const PAUSE_S: f64 = 2.5;
const MAX_LEARNING_MOVES: usize = 6;

pub fn run() -> Result<(), Failure> {
    play(DEFAULT_CONFIG, Demo::show_one_mode)?;
    play(TYPICAL_CONFIG, Demo::show_typical_machine)?;
    say!("\nRinging is the amplitude that the virtual machine was truly left with.");
    Ok(())
}

/// Starts a daemon on the machine that `config` describes, for the length of one `scene`.
fn play(config: &str, scene: fn(&mut Demo) -> Result<(), Failure>) -> Result<(), Failure> {
    let mut config = Config::parse(config).map_err(Failure::failed)?;
    config.http.listen.set_port(0);
    config.state_directory = None;
    config.sim.speed = 0.0;

    let runtime = daemon::runtime()?;
    let daemon = runtime.block_on(Daemon::start(&config))?;
    let remote = Remote {
        url: format!("http://{}", daemon.http_address),
        token_file: None,
        axis: None,
    };
    let mut demo = Demo {
        remote,
        config,
        direction: 1.0,
    };
    let shown = (demo.remote.post::<StatusBody>("/v1/enable", &())).and_then(|_| scene(&mut demo));
    runtime.block_on(daemon.shut_down())?;
    shown
}

struct Demo {
    remote: Remote,
    config: Config,
    direction: f64,
}

impl Demo {
    fn show_one_mode(&mut self) -> Result<(), Failure> {
        let tolerance_m = self.config.axes[0].axis.tolerance_m;
        say!(
            "The daemon at {} drives a virtual pick-and-place machine over EtherCAT.",
            self.remote.url
        );
        say!(
            "Each move is {} mm. The base counts as still below {} µm.\n",
            DISTANCE_M * 1e3,
            tolerance_m * 1e6
        );
        say!(
            "{:<38}{:<9}{:<22}{:>9}{:>13}",
            "",
            "method",
            "planned for",
            "time",
            "ringing"
        );

        self.run_move("A move that ignores the base", "s-curve")?;
        self.run_move("The same move, planned around it", "ocp-j")?;

        let softer = self.spring(0.8);
        self.remote
            .put::<IgnoredAny>("/v1/sim/resonance", &softer)?;
        self.run_move("The stiffness drops by 20 %", "ocp-j")?;
        self.remote.put::<IgnoredAny>("/v1/resonance", &softer)?;
        self.run_move("The daemon gets the new estimate", "ocp-j")?;

        self.remote
            .put::<IgnoredAny>("/v1/sim/resonance", &self.spring(0.95))?;
        self.run_move("It changes again, and nobody tells", "ocp-j")?;
        for _ in 0..MAX_LEARNING_MOVES {
            if self.run_move("The daemon finds the change by itself", "ocp-j")? < tolerance_m {
                return Ok(());
            }
        }
        Err(Failure::failed(
            "the daemon did not learn the new resonance",
        ))
    }

    fn show_typical_machine(&mut self) -> Result<(), Failure> {
        say!("\nA typical machine has a second mode, and a servo that feels the base.\n");
        self.run_move("Told only a rough first mode", "ocp-s")?;
        let found: ResonanceView = self.remote.post("/v1/identify", &())?.value;
        say!("One probe finds");
        let further = found
            .further_modes
            .iter()
            .map(|mode| (mode.frequency_hz, mode.damping_ratio));
        for (frequency_hz, damping_ratio) in [(found.frequency_hz, found.damping_ratio)]
            .into_iter()
            .chain(further)
        {
            say!(
                "    a mode at {:.2} Hz, with a damping ratio of {:.3}",
                frequency_hz,
                damping_ratio
            );
        }
        for pole in found.servo_poles {
            say!("    a servo pole at {:.0} /s", pole.decay_per_s);
        }
        self.pause()?;
        let ringing_m = self.run_move("The same move, planned around them", "ocp-s")?;
        match ringing_m < self.config.axes[0].axis.tolerance_m {
            true => Ok(()),
            false => Err(Failure::failed("the probe did not find every mode")),
        }
    }

    fn pause(&self) -> Result<(), Failure> {
        let cycles = (PAUSE_S / self.config.bus.cycle_s()) as u64;
        (self
            .remote
            .post::<IgnoredAny>("/v1/sim/advance", &json!({ "cycles": cycles })))
        .map(drop)
    }

    fn spring(&self, stiffness_factor: f64) -> serde_json::Value {
        json!({
            "stiffness_n_per_m": self.config.axes[0].model.first().stiffness_n_per_m() * stiffness_factor,
            "damping_ns_per_m": self.config.axes[0].model.first().damping_ns_per_m(),
        })
    }

    /// Makes one move, prints its row, and returns the ringing that it left.
    fn run_move(&mut self, story: &str, method: &str) -> Result<f64, Failure> {
        let estimate: ResonanceView = self.remote.get("/v1/resonance")?.value;
        let request = MoveRequest {
            distance_m: Some(self.direction * DISTANCE_M),
            method: Some(method.parse().map_err(Failure::failed)?),
            ..MoveRequest::default()
        };
        self.direction = -self.direction;
        let record: MoveRecord = self.remote.post("/v1/moves?wait=true", &request)?.value;
        if let Some(error) = &record.error {
            return Err(Failure::failed(describe_error(error)));
        }
        #[derive(serde::Deserialize)]
        struct Truth {
            ringing_m: f64,
        }
        let Truth { ringing_m } = self.remote.get("/v1/sim")?.value;
        let planned_for = match method {
            "s-curve" => "nothing".into(),
            _ => format!(
                "{:.2} Hz ({})",
                estimate.frequency_hz,
                name_of(estimate.source)
            ),
        };
        say!(
            "{story:<38}{method:<9}{planned_for:<22}{:>6.1} ms{:>10.3} µm",
            record.plan.duration_s * 1e3,
            ringing_m * 1e6,
        );
        self.pause()?;
        Ok(ringing_m)
    }
}
