//! Follows the resonance through ordinary moves.

use num_complex::Complex64;

use super::Resonance;
use super::doubt::Doubt;
use super::evidence::Evidence;
use super::observation::{Estimate, History, Observation, Signal};
use super::response::{Analyser, Finding, LEAST_ROWS, Measurement, pole_of};
use super::settings::EstimatorSettings;

/// Enough to tell modes of up to eight times the frequency from the base's own.
const ROWS_PER_PERIOD: f64 = 16.0;
/// The longest stretch that is fitted. This bounds an assessment's work.
const MOST_ROWS: usize = 256;

/// What the observations up to the end of a move show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Assessment {
    /// The amplitude with which the base would ring on if the slider stood still from the newest
    /// observation; `None` if the signal cannot be believed.
    pub(crate) residual_m: Option<f64>,
    pub(crate) verdict: Verdict,
}

/// What to do about the estimate in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// Plan with this one. The tracker takes it to be in use from now on.
    Adopt(Estimate),
    /// The data agree with it, or say nothing.
    Keep,
    /// Keep it, because the data are not to be trusted.
    Reject(Doubt),
}

/// Learns stiffness and damping from a base sensor's response to whatever the slider does.
///
/// The fit takes the encoder as its input, so it needs no plan, no pause and no ringing.
#[derive(Debug)]
pub(crate) struct Tracker {
    settings: EstimatorSettings,
    commissioned: Resonance,
    current: Resonance,
    signal: Signal,
    cycle_s: f64,
    analyser: Analyser,
    history: History,
    /// Observations that no measurement has used yet.
    unused: usize,
    /// The poles of the last good fit.
    seeds: Vec<Complex64>,
    evidence: Evidence,
}

impl Tracker {
    /// A tracker that starts from `current` and stays in the band around `commissioned`.
    pub(crate) fn new(
        settings: &EstimatorSettings,
        commissioned: Resonance,
        current: Resonance,
        signal: Signal,
        cycle_s: f64,
    ) -> Self {
        let analyser = Analyser::new(current, signal, cycle_s, ROWS_PER_PERIOD);
        Self {
            settings: settings.clone(),
            commissioned,
            current,
            signal,
            cycle_s,
            history: History::new(analyser.cycles_for(MOST_ROWS), analyser.cycles_per_period()),
            analyser,
            unused: 0,
            seeds: vec![pole_of(&current)],
            evidence: Evidence::default(),
        }
    }

    /// Takes one cycle's observation.
    pub(crate) fn push(&mut self, observation: Observation) {
        self.history.push(observation);
        self.unused = self.unused.saturating_add(1);
    }

    /// Takes an estimate from outside. Earlier observations no longer count against it.
    pub(crate) fn restart(&mut self, current: Resonance) {
        let mut fresh = Self::new(
            &self.settings,
            self.commissioned,
            current,
            self.signal,
            self.cycle_s,
        );
        // They still serve to measure the residual of a short move.
        for &observation in self.history.as_slice() {
            fresh.history.push(observation);
        }
        *self = fresh;
    }

    /// Fits the observations since the last measurement. Call it as a move ends.
    pub(crate) fn assess(&mut self) -> Assessment {
        if self.signal == Signal::Force {
            // Friction hides the base while the slider moves.
            return Assessment {
                residual_m: None,
                verdict: Verdict::Keep,
            };
        }
        let finding = self.analyse();
        if finding.measurement.is_ok() {
            self.seeds = finding.poles;
        }
        // A short move borrows older observations, and then must not count a second time.
        let is_fresh = self.unused >= self.analyser.cycles_for(LEAST_ROWS);
        if is_fresh {
            self.unused = 0;
        }
        let verdict = match finding.measurement {
            _ if !self.settings.enabled => Verdict::Keep,
            Ok(measurement) if is_fresh => self.weigh(measurement).unwrap_or_else(Verdict::Reject),
            Ok(_) | Err(Doubt::TooShort { .. } | Doubt::Weak) => Verdict::Keep,
            Err(doubt) => Verdict::Reject(doubt),
        };
        Assessment {
            residual_m: finding.ringing_m,
            verdict,
        }
    }

    /// Fits all that is unused or, if something disturbed the pause before it, the move alone.
    fn analyse(&mut self) -> Finding {
        let least = self.analyser.cycles_for(LEAST_ROWS);
        let lead_in = self.analyser.cycles_for(4);
        let unused = newest(self.history.as_slice(), self.unused.max(least));
        let whole = self.analyser.analyse(unused, &self.seeds);
        let motion = newest(
            unused,
            (unused.len() - pause_in(unused) + lead_in).max(least),
        );
        if whole.measurement.is_ok_and(|m| m.bias <= m.scatter) || motion.len() == unused.len() {
            return whole;
        }
        let alone = self.analyser.analyse(motion, &self.seeds);
        let radius = |finding: &Finding| finding.measurement.map_or(f64::INFINITY, |m| m.radius());
        if radius(&alone) <= radius(&whole) {
            alone
        } else {
            whole
        }
    }

    fn weigh(&mut self, measurement: Measurement) -> Result<Verdict, Doubt> {
        self.evidence.add(measurement);
        let current = pole_of(&self.current);
        let dead_band = self.settings.dead_band;
        let Some(better) = self.evidence.better_than(current, dead_band * current.im) else {
            return Ok(Verdict::Keep);
        };
        let mut estimate = better.estimate(&self.commissioned)?;
        self.settings
            .admit(&self.commissioned, &estimate.resonance)?;
        // The base may drift through the dead band before the next estimate.
        estimate.frequency_uncertainty = estimate.frequency_uncertainty.max(dead_band);
        self.current = estimate.resonance;
        Ok(Verdict::Adopt(estimate))
    }
}

fn newest(observations: &[Observation], count: usize) -> &[Observation] {
    &observations[observations.len().saturating_sub(count)..]
}

/// The number of leading observations in which the slider has hardly left its place.
fn pause_in(observations: &[Observation]) -> usize {
    let start_m = observations.first().map_or(0.0, |first| first.position_m);
    let distances = || observations.iter().map(|o| (o.position_m - start_m).abs());
    let hardly = 1e-3 * distances().fold(0.0, f64::max);
    distances()
        .take_while(|&distance| distance <= hardly)
        .count()
}

#[cfg(test)]
mod tests;
