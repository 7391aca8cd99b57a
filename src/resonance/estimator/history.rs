//! What is measured each cycle, and an unbroken history of it.

use std::collections::VecDeque;

/// What is known of an axis in one cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Observation {
    /// The bus cycle; lost frames leave gaps.
    pub cycle: u64,
    /// The setpoint latched at that cycle's pulse.
    pub target_m: f64,
    /// The encoder's reading.
    pub position_m: f64,
    /// The base sensor's reading, in m or m/s².
    pub base: Option<f64>,
    pub force_n: Option<f64>,
    /// Whether another axis of the machine may be shaking this one's sensor.
    pub is_disturbed: bool,
}

impl Observation {
    pub(super) fn lag_m(&self) -> f64 {
        self.target_m - self.position_m
    }
}

/// The newest observations, one for every cycle.
#[derive(Clone, Debug)]
pub(super) struct History {
    observations: VecDeque<Observation>,
    capacity: usize,
    longest_gap: u64,
}

impl History {
    /// Keeps `capacity` cycles, and bridges gaps that are short against the period.
    pub(super) fn new(capacity: usize, cycles_per_period: f64) -> Self {
        Self {
            observations: VecDeque::with_capacity(capacity),
            capacity,
            longest_gap: (cycles_per_period / 8.0).clamp(2.0, 64.0) as u64,
        }
    }

    /// Appends an observation, and returns the number of cycles that this adds. After a gap that
    /// cannot be bridged, the history starts anew.
    pub(super) fn push(&mut self, new: Observation) -> usize {
        let readings = [
            Some(new.target_m),
            Some(new.position_m),
            new.base,
            new.force_n,
        ];
        // The bound also keeps sums of squares finite.
        if !readings.iter().flatten().all(|value| value.abs() < 1e30) {
            return 0;
        }
        let mut newest = self.observations.iter().rev().copied();
        let (last, before) = (newest.next(), newest.next());
        let step = last.and_then(|last| new.cycle.checked_sub(last.cycle));
        let added = match (before, last, step) {
            (_, _, Some(0)) => return 0,
            (_, _, Some(1)) => 1,
            (Some(before), Some(last), Some(step)) if step - 1 <= self.longest_gap => {
                self.bridge(before, last, new);
                step as usize
            }
            _ => {
                self.clear();
                1
            }
        };
        self.append(new);
        added
    }

    /// Fills a gap. Positions follow a parabola, as a straight line would look like a jolt of the
    /// slider. Sensors follow a straight line, which does not amplify their noise.
    fn bridge(&mut self, before: Observation, last: Observation, new: Observation) {
        let span = (new.cycle - last.cycle) as f64;
        for cycle in last.cycle + 1..new.cycle {
            let since = (cycle - last.cycle) as f64;
            let parabola = |before: f64, last: f64, new: f64| {
                let slope = (new - last) / span;
                let bend = (slope - (last - before)) / (span + 1.0);
                last + since * (slope + bend * (since - span))
            };
            let line = |(last, new): (f64, f64)| last + (new - last) * since / span;
            self.append(Observation {
                cycle,
                target_m: parabola(before.target_m, last.target_m, new.target_m),
                position_m: parabola(before.position_m, last.position_m, new.position_m),
                base: last.base.zip(new.base).map(line),
                force_n: last.force_n.zip(new.force_n).map(line),
                is_disturbed: last.is_disturbed || new.is_disturbed,
            });
        }
    }

    fn append(&mut self, observation: Observation) {
        if self.observations.len() >= self.capacity {
            self.observations.pop_front();
        }
        self.observations.push_back(observation);
    }

    pub(super) fn clear(&mut self) {
        self.observations.clear();
    }

    /// All that is kept, oldest first.
    pub(super) fn as_slice(&mut self) -> &[Observation] {
        self.observations.make_contiguous()
    }
}

/// The last `count` observations, or all if there are fewer.
pub(super) fn newest(observations: &[Observation], count: usize) -> &[Observation] {
    &observations[observations.len().saturating_sub(count)..]
}

/// The number of observations at the end that all have the newest target.
pub(super) fn cycles_at_rest(observations: &[Observation]) -> usize {
    let runs = observations.chunk_by(|a, b| a.target_m == b.target_m);
    runs.rev().map(<[_]>::len).next().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accelerating(cycle: u64) -> Observation {
        Observation {
            cycle,
            position_m: (cycle * cycle) as f64,
            base: Some(3.0 * cycle as f64),
            ..Observation::default()
        }
    }

    fn kept(cycles: &[u64]) -> Vec<Observation> {
        let mut history = History::new(8, 32.0);
        for &cycle in cycles {
            history.push(accelerating(cycle));
        }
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
