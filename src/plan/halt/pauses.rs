//! Where a stop should pause its braking, so that its ringing cancels what a blend still leaves.
//!
//! Each mode's step sum is the integral of the velocity against a sinusoid. So the linear
//! program's prices (its dual solution) make one switching function, and the slider should be fast
//! where that is positive. The limits make the velocity lag a pause, so the pause starts earlier by
//! that lag.

use arrayvec::ArrayVec;
use num_complex::Complex64;

use super::plain::Pauses;
use super::search::StopSearch;
use crate::plan::contract::MAX_MODES;
use crate::plan::knot::decay;
use crate::plan::pole::Pole;

/// The most cells of time in which the switching function is sampled.
const MAX_CELLS: usize = 192;
/// How much of a long stop may pause, in periods of the slowest mode.
const SPAN_PERIODS: f64 = 2.0;
/// The share of the extra time that may be spent pausing.
const PAUSED_SHARE: f64 = 0.8;

/// Proposes pauses for one search.
pub(super) struct PausePlanner {
    cell_s: f64,
    /// The start of the window at the beginning of the stop, and of the one at its end.
    starts_s: [f64; 2],
    /// The length of a window if the stop may take no extra time. It can be negative.
    window_s: f64,
    waves: ArrayVec<Wave, MAX_MODES>,
}

/// One mode's part of the switching function, for a price of 1.
struct Wave {
    /// In the first cell of each window.
    first: [Complex64; 2],
    /// The factor from one cell to the next.
    ratio: Complex64,
}

impl PausePlanner {
    pub fn new<'a>(search: &StopSearch, modes: impl Iterator<Item = &'a Pole> + Clone) -> Self {
        let (brake, longest_s) = (&search.brake, search.longest_period_s());
        let shortest_s = modes.clone().map(Pole::period_s).fold(longest_s, f64::min);
        // More modes blend more stops, which on coarser cells share more of their steps.
        let cells_per_period = (24.0 / modes.clone().count() as f64).max(3.0);
        let cell_s = (shortest_s / cells_per_period).max(longest_s / 48.0);
        let forced_s = if brake.coasts {
            search.first_pause_s()
        } else {
            search.forced_s()
        };
        let plain_s = search.plain.end_s - brake.t_s;
        let span_s = (plain_s - forced_s).min(SPAN_PERIODS * longest_s);
        let starts_s = [forced_s, (plain_s - span_s).max(forced_s)];

        // The lag is half a period where the jerk limit binds, a quarter and a ramp where the
        // acceleration limit does, and half the time to stop where the velocity does.
        let speed = brake.pause_velocity_m_per_s.abs();
        let (acceleration, jerk) = (
            brake.limits.acceleration_m_per_s2,
            brake.limits.jerk_m_per_s3,
        );
        let half_stop_s = (speed / jerk).sqrt().max(0.5 * speed / acceleration);
        let lag_s = |period_s: f64| {
            let limited_s = (0.5 * period_s).min(0.25 * period_s + acceleration / jerk);
            limited_s.min(half_stop_s)
        };
        let direction = brake.pause_velocity_m_per_s.signum();
        let wave = |mode: &Pole| {
            let (s, lead_s) = (mode.exponent, 0.5 * cell_s + lag_s(mode.period_s()));
            let by_velocity = -direction * (s / s.norm_sqr().sqrt()).powu(3);
            Wave {
                first: starts_s.map(|start_s| by_velocity * decay(s, plain_s - start_s - lead_s)),
                ratio: decay(s, -cell_s),
            }
        };
        Self {
            cell_s,
            starts_s,
            window_s: span_s - 2.0 * lag_s(longest_s),
            waves: modes.map(wave).collect(),
        }
    }

    /// Pauses that lengthen the stop by about `extra_s`. There are two `prices` for each mode.
    /// Even rounds pause near the stop's start, and odd ones near its end.
    ///
    /// The lags are only estimates, so each of the `misses` in a row tries another phase.
    pub fn propose(&self, prices: &[f64], extra_s: f64, round: usize, misses: usize) -> Pauses {
        const SHIFTS_RAD: [f64; 7] = [0.0, 0.0, 0.7, -0.7, 0.0, 1.4, -1.4];
        let shift = Complex64::cis(SHIFTS_RAD[misses % SHIFTS_RAD.len()]);
        let (window, cells_in) = (round % 2, |time_s: f64| (time_s / self.cell_s) as usize + 1);
        let count = cells_in((self.window_s + extra_s).max(0.5 * extra_s)).min(MAX_CELLS);
        let priced = |(wave, price): (&Wave, &[f64])| {
            let value = shift * wave.first[window] * Complex64::new(price[0], -price[1]);
            (value, wave.ratio)
        };
        let waves = self.waves.iter().zip(prices.chunks(2));
        let mut waves: ArrayVec<_, MAX_MODES> = waves.map(priced).collect();
        let mut next = || {
            let values = waves
                .iter_mut()
                .map(|(now, ratio)| std::mem::replace(now, *now * *ratio));
            values.map(|value| value.re).sum()
        };
        let switching: ArrayVec<f64, MAX_CELLS> = (0..count).map(|_| next()).collect();

        let paused = cells_in(PAUSED_SHARE * extra_s).min(count - 1);
        let mut ranked = switching.clone();
        let (_, threshold, _) = ranked.select_nth_unstable_by(paused, |a, b| b.total_cmp(a));
        let time_s = |cell: usize| self.starts_s[window] + cell as f64 * self.cell_s;
        let mut pauses = Pauses::new();
        for cell in (0..count).filter(|&cell| switching[cell] > threshold.max(0.0)) {
            match pauses.last_mut() {
                Some(last) if last.end == time_s(cell) => last.end = time_s(cell + 1),
                _ => _ = pauses.try_push(time_s(cell)..time_s(cell + 1)),
            }
        }
        pauses
    }
}
