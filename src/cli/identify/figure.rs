//! Draws a recording and the fit to it.

use crate::cli::plot::{Figure, Panel, short};
use crate::recording::Recording;
use crate::resonance::RingDown;

/// Longer lines are thinned to about this many points.
const POINTS: usize = 2000;
/// The length of the close-up.
const PERIODS: f64 = 10.0;

/// The whole recording and, if there is a fit, a close-up of its start. Its first sample
/// is drawn at `skipped_s`.
pub fn of(recording: &Recording, fit: Option<&RingDown>, skipped_s: f64) -> Figure {
    let panel = |from_s: f64, to_s: f64| {
        let is_shown = |point: &(f64, f64)| (from_s..=to_s).contains(&point.0);
        let timed = |(index, &value): (usize, &f64)| (index as f64 / recording.rate_hz, value);
        let data = outline(|| {
            recording
                .samples
                .iter()
                .enumerate()
                .map(timed)
                .filter(is_shown)
        });
        let fitted = fit.map(|fit| outline(|| fit.curve().filter(is_shown)));
        let shifted =
            |line: Vec<(f64, f64)>| line.into_iter().map(|(t, y)| (t + skipped_s, y)).collect();
        Panel {
            x_label: "time from the first sample (s)".into(),
            y_label: recording.column.replace('`', ""),
            lines: fitted.into_iter().chain([data]).map(shifted).collect(),
            ..Panel::default()
        }
    };
    let is_long = |fit: &&RingDown| {
        recording.samples.len() as f64 / recording.rate_hz * fit.frequency_hz > 2.0 * PERIODS
    };
    let close_up = fit.filter(is_long).map(|fit| {
        let period_s = fit.frequency_hz.recip();
        panel(fit.start_s - period_s, fit.start_s + PERIODS * period_s)
    });
    let title = |fit: &RingDown| {
        format!(
            "{} Hz, decay {} /s",
            short(fit.frequency_hz),
            short(fit.decay_per_s)
        )
    };
    Figure {
        title: fit.map_or_else(|| "No decay found".into(), title),
        legend: fit
            .map(|_| "fit")
            .into_iter()
            .chain(["data"])
            .map(Into::into)
            .collect(),
        panel_height: 240,
        panels: [panel(0.0, f64::INFINITY)]
            .into_iter()
            .chain(close_up)
            .collect(),
    }
}

/// The lowest and the highest point of each stretch, so that thinning hides no peak.
fn outline<I: Iterator<Item = (f64, f64)>>(points: impl Fn() -> I) -> Vec<(f64, f64)> {
    let stretch = (2 * points().count()).div_ceil(POINTS);
    let (mut outline, mut points) = (Vec::new(), points());
    while let Some(first) = points.next() {
        let widen = |[low, high]: [(f64, f64); 2], point: (f64, f64)| {
            [
                if point.1 < low.1 { point } else { low },
                if point.1 > high.1 { point } else { high },
            ]
        };
        let mut extremes = points.by_ref().take(stretch - 1).fold([first; 2], widen);
        extremes.sort_by(|a, b| a.0.total_cmp(&b.0));
        outline.extend(extremes);
    }
    outline.dedup();
    outline
}
