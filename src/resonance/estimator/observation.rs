//! What is measured each cycle, and an unbroken history of it.

use std::collections::VecDeque;

use crate::resonance::Resonance;

/// What shows the base's motion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    /// A sensor of the base's deflection, in m.
    Displacement,
    /// An accelerometer on the base, in m/s².
    Acceleration,
    /// The drive's force, `m_s·(ẍ + z̈)` plus friction, in N.
    Force,
}

impl Signal {
    /// The signal's amplitude when the base rings by one metre at this angular frequency.
    pub(super) fn per_metre(self, masses: &Resonance, natural_rad_per_s: f64) -> f64 {
        match self {
            Self::Displacement => 1.0,
            Self::Acceleration => natural_rad_per_s.powi(2),
            Self::Force => masses.slider_mass_kg() * natural_rad_per_s.powi(2),
        }
    }
}

/// The encoder and the signal, sampled at one instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observation {
    /// The bus cycle; lost frames leave gaps.
    pub(crate) cycle: u64,
    /// The slider's position on the base, from the encoder.
    pub(crate) position_m: f64,
    /// In the unit of its [`Signal`].
    pub(crate) signal: f64,
}

/// A resonance that measurements support.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Estimate {
    /// The configured masses, on the spring and damper that were found.
    pub(crate) resonance: Resonance,
    /// The relative half-width, about three standard deviations, of the frequency.
    pub(crate) frequency_uncertainty: f64,
}

/// The newest observations, one for every cycle.
#[derive(Debug)]
pub(super) struct History {
    observations: VecDeque<Observation>,
    capacity: usize,
    longest_gap: u64,
}

impl History {
    /// Keeps `capacity` cycles, and bridges gaps that are short against the period.
    pub(super) fn new(capacity: usize, cycles_per_period: f64) -> Self {
        Self {
            observations: VecDeque::new(),
            capacity,
            longest_gap: (cycles_per_period / 8.0).clamp(1.0, 64.0) as u64,
        }
    }

    /// Appends an observation. After a gap that cannot be bridged, the history starts anew.
    pub(super) fn push(&mut self, new: Observation) {
        if !(new.position_m.is_finite() && new.signal.is_finite()) {
            return;
        }
        let mut newest = self.observations.iter().rev().copied();
        let (last, before) = (newest.next(), newest.next());
        let step = last.and_then(|last| new.cycle.checked_sub(last.cycle));
        match (before, last, step) {
            (_, _, Some(0)) => return,
            (_, _, Some(1)) => {}
            (Some(before), Some(last), Some(step)) if step - 1 <= self.longest_gap => {
                self.bridge(before, last, new);
            }
            _ => self.observations.clear(),
        }
        self.append(new);
    }

    /// Fills a gap along a parabola: a straight line would look like a jolt of the slider.
    fn bridge(&mut self, before: Observation, last: Observation, new: Observation) {
        let span = (new.cycle - last.cycle) as f64;
        for cycle in last.cycle + 1..new.cycle {
            let since = (cycle - last.cycle) as f64;
            let between = |before: f64, last: f64, new: f64| {
                let slope = (new - last) / span;
                let bend = (slope - (last - before)) / (span + 1.0);
                last + since * (slope + bend * (since - span))
            };
            self.append(Observation {
                cycle,
                position_m: between(before.position_m, last.position_m, new.position_m),
                signal: between(before.signal, last.signal, new.signal),
            });
        }
    }

    fn append(&mut self, observation: Observation) {
        if self.observations.len() >= self.capacity {
            self.observations.pop_front();
        }
        self.observations.push_back(observation);
    }

    /// All that is kept, oldest first.
    pub(super) fn as_slice(&mut self) -> &[Observation] {
        self.observations.make_contiguous()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accelerating(cycle: u64) -> Observation {
        Observation {
            cycle,
            position_m: (cycle * cycle) as f64,
            signal: 3.0 * cycle as f64,
        }
    }

    fn kept(cycles: &[u64]) -> Vec<Observation> {
        let mut history = History::new(8, 32.0);
        cycles
            .iter()
            .for_each(|&cycle| history.push(accelerating(cycle)));
        history.as_slice().to_vec()
    }

    #[test]
    fn a_short_gap_is_bridged_and_the_oldest_cycles_leave() {
        assert_eq!(
            kept(&[1, 2, 3, 3, 7, 8, 9, 10]),
            (3..=10).map(accelerating).collect::<Vec<_>>()
        );
    }

    #[test]
    fn a_long_gap_or_a_step_back_starts_anew() {
        assert_eq!(kept(&[1, 2, 3, 9]), [accelerating(9)]);
        assert_eq!(kept(&[5, 6, 7, 2]), [accelerating(2)]);
    }
}
