//! Measures the resonance with a small move, out and back, that is made to ring.

use std::time::Instant;

use super::handle::{Pending, Reply};
use super::planning::Wish;
use super::{Client, Code, Error, MoveRecord, ResonanceView, Service, Source};
use crate::plan::Method;
use crate::resonance::Signal;
use crate::resonance::one_mode::{Observation, Probe, fit_response};

/// Bounds the record, should the moves never end.
const MAX_OBSERVATIONS: usize = 1 << 20;

pub struct ProbeRun {
    signal: Signal,
    observations: Vec<Observation>,
    moves_left: usize,
    /// The estimate's revision when the probe began.
    revision: u64,
    reply: Reply<ResonanceView>,
}

impl ProbeRun {
    pub fn record(&mut self, observation: Observation) {
        if self.observations.len() < MAX_OBSERVATIONS {
            self.observations.push(observation);
        }
    }
}

impl Service {
    pub(super) fn start_probe(&mut self, client: &Client) -> Result<Pending<ResonanceView>, Error> {
        self.check_control(client)?;
        self.check_idle()?;
        self.check_position_is_trusted()?;
        let signal = self.probe_signal()?;

        let scale = self.parameters.scale;
        let home_counts = self.tail_counts();
        let home_m = scale.metres(home_counts);
        let (room_below_m, room_above_m) = (
            home_m - self.config.axes[0].travel_m.0,
            self.config.axes[0].travel_m.1 - home_m,
        );
        let direction = if room_above_m >= room_below_m {
            1.0
        } else {
            -1.0
        };
        let limits = self.config.axes[0].limits;
        let probe = Probe::design(
            &self.estimate.resonance,
            limits.velocity_m_per_s,
            limits.acceleration_m_per_s2,
            limits.jerk_m_per_s3,
            room_above_m.max(room_below_m),
        );
        let wish = |to_m| Wish {
            to_m,
            method: Method::SCurve,
            caps: limits,
            dwell_s: probe.listen_s,
            is_jog: false,
        };
        let out = self.prepare(
            None,
            wish(home_m + direction * probe.distance_m),
            home_counts,
            Instant::now(),
        )?;
        let back = self.prepare(None, wish(home_m), out.planned.to_counts, Instant::now())?;

        let (reply, pending) = Pending::new();
        self.probe = Some(ProbeRun {
            signal,
            observations: Vec::new(),
            moves_left: 2,
            revision: self.estimate.revision,
            reply,
        });
        self.take_control(client);
        tracing::info!(%client, distance_m = direction * probe.distance_m, "probing the resonance");
        self.enqueue(out, None)?;
        self.enqueue(back, None)?;
        Ok(pending)
    }

    fn probe_signal(&self) -> Result<Signal, Error> {
        let has_force = self
            .axis
            .measurement
            .is_none_or(|measured| measured.force_per_mille.is_some());
        match self.config.axes[0].base_signal() {
            Some((signal, _)) => Ok(signal),
            None if has_force && self.config.axes[0].newtons_per_mille().is_some() => Ok(Signal::Force),
            None => Err(Code::NotSupported.because(
                "a probe needs a base sensor in [sensor], or drive.rated_force_n and a drive that maps 0x6077",
            )),
        }
    }

    pub(super) fn abandon_probe(&mut self, cause: &Error) {
        if let Some(probe) = self.probe.take() {
            let _ = probe.reply.send(Err(cause.clone()));
        }
    }

    /// Call this as each of the probe's moves ends.
    pub(super) fn continue_probe(&mut self, ended: &MoveRecord) {
        if let Some(cause) = &ended.error {
            return self.abandon_probe(cause);
        }
        let finished = self.probe.take_if(|probe| {
            probe.moves_left -= 1;
            probe.moves_left == 0
        });
        let Some(ProbeRun {
            signal,
            observations,
            revision,
            reply,
            ..
        }) = finished
        else {
            return;
        };
        let guess = self.estimate.resonance;
        let cycle_s = self.parameters.cycle_s;
        // If the worker refuses, the dropped reply tells the client.
        let _ = self.solver.run(
            move || {
                fit_response(&observations, &guess, signal, cycle_s)
                    .map_err(|error| error.to_string())
            },
            move |service, fitted| {
                let outcome = match fitted {
                    Ok(_)
                        if service.estimate.revision != revision
                            && service.estimate.source != Source::Estimator =>
                    {
                        Err(Code::IdentifyFailed
                            .because("a newer estimate came in during the probe"))
                    }
                    Ok(found) => {
                        service.adopt(found.resonance, found.frequency_uncertainty, Source::Probe)
                    }
                    Err(cause) => Err(Code::IdentifyFailed.because(cause)),
                };
                if let Err(error) = &outcome {
                    tracing::warn!("keeping the resonance estimate, as the probe failed: {error}");
                }
                let _ = reply.send(outcome);
            },
        );
    }
}
