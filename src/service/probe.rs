//! Measures the resonance with a small move, out and back, that is made to ring.

use std::time::Instant;

use super::estimate::setup;
use super::handle::{Pending, Reply};
use super::planning::Wish;
use super::{Client, Code, Error, MoveRecord, ResonanceView, Service, Source};
use crate::plan::Method;
use crate::resonance::{Observation, Probe, Signal, fit_probe};

/// Bounds the record, should the moves never end.
const MAX_OBSERVATIONS: usize = 1 << 20;

pub struct ProbeRun {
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
        self.probe_signal()?;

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
        let guess = self.estimate.resonance.into();
        let probe = Probe::design(&setup(&self.config), &guess, room_above_m.max(room_below_m));
        let (mut legs, mut from_counts) = (Vec::new(), home_counts);
        for leg in &probe.moves {
            let mut caps = limits;
            caps.velocity_m_per_s = leg.velocity_m_per_s;
            let wish = Wish {
                to_m: home_m + direction * leg.offset_m,
                method: Method::SCurve,
                caps,
                dwell_s: leg.listen_s,
                is_jog: false,
            };
            let prepared = self.prepare(None, wish, from_counts, Instant::now())?;
            from_counts = prepared.planned.to_counts;
            legs.push(prepared);
        }

        let (reply, pending) = Pending::new();
        self.probe = Some(ProbeRun {
            observations: Vec::new(),
            moves_left: legs.len(),
            revision: self.estimate.revision,
            reply,
        });
        self.take_control(client);
        tracing::info!(%client, distance_m = direction * probe.moves[0].offset_m, "probing the resonance");
        for leg in legs {
            self.enqueue(leg, None)?;
        }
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
            observations,
            revision,
            reply,
            ..
        }) = finished
        else {
            return;
        };
        let guess = self.estimate.resonance;
        let setup = setup(&self.config);
        // If the worker refuses, the dropped reply tells the client.
        let _ = self.solver.run(
            move || {
                fit_probe(&setup, &guess.into(), &observations).map_err(|error| error.to_string())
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
                    Ok(found) => service.adopt(
                        found.model.first(),
                        found.frequency_uncertainty,
                        Source::Probe,
                    ),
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
