//! Measures an axis's model with a few small moves that are made to ring.

use crate::config::AxisConfig;
use crate::motion::MAX_AXES;
use crate::plan::Method;
use crate::resonance::{Estimate, Model, Observation, Probe, RejectReason, Setup, fit_probe};
use crate::service::axis::{AxisView, MachineView, checks};
use crate::service::effects::{Effect, Effects};
use crate::service::jobs::Job;
use crate::service::learning::{Learning, MAX_OBSERVATIONS};
use crate::service::protocol::{
    BufferMode, Code, Error, MoveKind, Pending, Reply, ResonanceView, Source,
};
use crate::service::queue::{Admission, Ending, MoveSpec, Ticket};

/// Each axis's probe, from its first move until its fit is back.
#[derive(Default)]
pub struct Probes([Option<ProbeRun>; MAX_AXES]);

struct ProbeRun {
    /// Its moves that have not ended.
    tickets: Vec<Ticket>,
    observations: Vec<Observation>,
    /// The estimate's revision when the probe began.
    revision: u64,
    reply: Reply<ResonanceView>,
}

/// What a probe has seen, ready to be fitted.
pub struct ProbeRecording {
    setup: Setup,
    guess: Model,
    observations: Vec<Observation>,
}

impl ProbeRecording {
    pub fn fit(&self) -> Result<Estimate, RejectReason> {
        fit_probe(&self.setup, &self.guess, &self.observations)
    }
}

fn can_probe(axis: &AxisView) -> Result<(), Error> {
    checks::ready_to_measure(axis)?;
    let maps_force = (axis.snapshot.measurement).is_none_or(|it| it.force_per_mille.is_some());
    match axis.config.base_signal().is_some() || (maps_force && axis.config.rated_force_n.is_some()) {
        true => Ok(()),
        false => Err(Code::NotSupported.because(
            "a probe needs a base sensor in [sensor], or drive.rated_force_n and a drive that maps 0x6077",
        )),
    }
}

impl Probes {
    pub fn is_probing(&self, axis: usize) -> bool {
        self.0[axis].is_some()
    }

    pub fn start(&mut self, admission: &mut Admission) -> Result<Pending<ResonanceView>, Error> {
        let axis = admission.only_axis(can_probe)?;
        let (mut from_counts, from_m) = admission.start(axis, BufferMode::Buffered);
        let (below_m, above_m) = (
            from_m - axis.config.travel_m.0,
            axis.config.travel_m.1 - from_m,
        );
        let direction = if above_m >= below_m { 1.0 } else { -1.0 };
        let estimate = axis.learning.estimate();
        let probe = Probe::design(axis.learning.setup(), &estimate.model, above_m.max(below_m));
        let mut moves = Vec::new();
        for step in probe.moves {
            let to_m = from_m + direction * step.offset_m;
            let mut spec = MoveSpec::of_one_axis(MoveKind::Probe, axis.index, to_m, Method::SCurve);
            spec.caps.velocity_m_per_s = step.velocity_m_per_s;
            (spec.dwell_s, spec.is_meant_to_ring) = (step.listen_s, true);
            moves.push(admission.prepare(spec, &from_counts, None)?);
            from_counts[axis.index] = axis.counts(to_m);
        }
        tracing::info!(axis = axis.label, client = %admission.client, "probing the resonance");
        let tickets = moves.iter().map(|queued| queued.ticket).collect();
        for queued in moves {
            admission.accept(queued, BufferMode::Buffered, None)?;
        }
        let (reply, pending) = Pending::new();
        self.0[axis.index] = Some(ProbeRun {
            tickets,
            observations: Vec::new(),
            revision: estimate.revision,
            reply,
        });
        Ok(pending)
    }

    pub fn observe(&mut self, axis: usize, observation: Observation) {
        if let Some(run) = &mut self.0[axis]
            && !run.tickets.is_empty()
            && run.observations.len() < MAX_OBSERVATIONS
        {
            run.observations.push(observation);
        }
    }

    /// Has the recording fitted after a probe's last move. A move that is not done ends the probe.
    pub fn note_end(&mut self, ending: &Ending, machine: &MachineView) -> Option<Effect> {
        let axis = machine.each(ending.axes).next()?;
        let slot = &mut self.0[axis.index];
        let run = slot
            .as_mut()
            .filter(|run| run.tickets.contains(&ending.ticket))?;
        if let Some(cause) = &ending.error {
            let _ = slot.take()?.reply.send(Err(cause.clone()));
            return None;
        }
        run.tickets.retain(|&ticket| ticket != ending.ticket);
        run.tickets.is_empty().then(|| {
            let recording = ProbeRecording {
                setup: axis.learning.setup().clone(),
                guess: axis.learning.estimate().model,
                observations: std::mem::take(&mut run.observations),
            };
            Effect::Job(Job::FitProbe(axis.index, Box::new(recording)))
        })
    }

    /// Offers the fit to the axis's `learning`, and answers the client.
    pub fn finish(
        &mut self,
        axis: usize,
        fitted: Result<Box<Estimate>, RejectReason>,
        learning: &mut Learning,
        config: &AxisConfig,
    ) -> Effects {
        let Some(run) = self.0[axis].take() else {
            return Effects::new();
        };
        let adopted = match fitted {
            Ok(_) if learning.estimate().revision != run.revision => {
                Err(Code::IdentifyFailed.because("a newer estimate came in during the probe"))
            }
            Ok(found) => learning.adopt(*found, Source::Probe, config),
            Err(cause) => Err(Code::IdentifyFailed.because(cause)),
        };
        let failure = adopted.as_ref().err().cloned();
        if let Some(error) = &failure {
            let axis = learning.label();
            tracing::warn!(
                axis,
                "keeping the resonance estimate, as the probe failed: {error}"
            );
        }
        let _ = (run.reply).send(failure.map_or(Ok(learning.estimate().view()), Err));
        adopted.unwrap_or_default()
    }
}
