//! Searches every octave of a recording for decays, and keeps the best fit of each mode.
//!
//! Every octave has half the rows of the one above, which keeps time and memory linear in the
//! recording's length.

use std::borrow::Cow;
use std::f64::consts::TAU;
use std::ops::Range;

use super::burst::{Band, Burst, FILTER_ROWS, Prominence};
use super::decay::{Decay, LEAST_SIGNIFICANCE, Rows};
use super::excitation;
use super::onset::{LATE_PERIODS, Tracer};
use crate::resonance::fit::decimator::Decimator;

/// Bursts to try in each octave, should a glitch be stronger than the decay.
const BURSTS: usize = 3;
/// Free stretches to try in each burst.
const STRETCHES: usize = 3;
/// The significance that a decay needs without silence before it.
const CLEAR_SIGNIFICANCE: f64 = 400.0;
/// The same amid other ringing: noise that drives a resonance has lulls that are true decays.
const CERTAIN_SIGNIFICANCE: f64 = 10_000.0;
/// A mode matters from this share of the strongest one's amplitude.
const LEAST_SIZE: f64 = 0.01;
/// Fainter ones may be aliases that the decimation let through.
const ALIAS_SIZE: f64 = 0.001;
/// A mode with less than this share of its fitted amplitude has no part in a tap.
const ABSENT_SIZE: f64 = 0.1;

/// A recording at its own rate, at half of that, and so on.
pub(super) struct Octaves<'a> {
    levels: Vec<Cow<'a, [f64]>>,
    clipped: Vec<usize>,
}

/// The decays of one fit.
struct BurstFit {
    decays: Vec<Decay>,
    /// Of the rows that were fitted.
    level: usize,
    /// In radians per row.
    frequencies: Range<f64>,
    prominence: Prominence,
}

impl BurstFit {
    fn convincing(&self) -> impl Iterator<Item = &Decay> {
        let least = match self.prominence {
            Prominence::AfterSilence => LEAST_SIGNIFICANCE,
            Prominence::StandsOut => CLEAR_SIGNIFICANCE,
            Prominence::AmidRinging => CERTAIN_SIGNIFICANCE,
        };
        self.decays
            .iter()
            .filter(move |decay| decay.significance > least && !decay.may_be_rattle)
    }
}

impl<'a> Octaves<'a> {
    pub(super) fn new(samples: &'a [f64]) -> Self {
        let halve = Decimator::new(2);
        let levels = std::iter::successors(Some(Cow::from(samples)), |level| {
            Some(Cow::from(halve.decimate(level))).filter(|level| level.len() > FILTER_ROWS)
        });
        Self {
            levels: levels.collect(),
            clipped: excitation::clipped(samples),
        }
    }

    /// The finest rows that are no more than `count`, and the samples in each.
    pub(super) fn at_most(&self, count: usize) -> (&[f64], usize) {
        let level = self
            .levels
            .iter()
            .position(|rows| rows.len() <= count)
            .unwrap_or_default();
        (&self.levels[level], 1 << level)
    }

    /// Every mode that matters, the one with the greatest area first.
    pub(super) fn decays(&self) -> Vec<Decay> {
        let octaves = (0..self.levels.len()).map(|level| (level, Band::OCTAVE));
        let bands = octaves.chain([(0, Band::TOP)]);
        let mut found: Vec<_> = bands
            .flat_map(|(level, band)| self.search(level, band))
            .collect();
        let clearest = found
            .iter()
            .flat_map(|found| found.convincing().map(move |decay| (decay, found)))
            .max_by(|a, b| a.0.significance.total_cmp(&b.0.significance));
        let Some((clearest, its_fit)) = clearest else {
            return Vec::new();
        };
        let (free_from, clearest) = (self.onset(clearest, &its_fit.decays), clearest.clone());
        for found in &mut found {
            self.confirm(found, &clearest, free_from);
        }
        let onset = |decay: &Decay| (decay.start, decay.pole.im);
        let onsets: Vec<_> = found
            .iter()
            .flat_map(BurstFit::convincing)
            .map(onset)
            .chain([(free_from, clearest.pole.im)])
            .collect();
        // A weak mode is believed if it starts together with one that is beyond doubt.
        let is_believed = |decay: &Decay| {
            onsets.contains(&onset(decay))
                || decay.significance > CLEAR_SIGNIFICANCE
                    && onsets.iter().any(|&(start, frequency)| {
                        (start - decay.start).abs() * frequency.min(decay.pole.im) < 3.0 * TAU
                    })
        };
        let mut decays = Vec::new();
        for BurstFit {
            decays: mut new, ..
        } in found
        {
            new.retain(is_believed);
            merge(&mut decays, new);
        }
        // A fit that starts at the tap tells its time better than tracing does.
        let reach = LATE_PERIODS * TAU / clearest.pole.im;
        let starts = decays.iter().map(|decay| decay.start);
        let near = starts.filter(|start| (start - free_from).abs() < reach);
        let tap = near.reduce(f64::min).unwrap_or(free_from);
        let modes = decays.clone();
        for decay in &mut decays {
            let size = self.size_at(tap, decay, &modes);
            if let Some(earlier) = self.refitted_from_onset(decay, &modes) {
                *decay = earlier;
            }
            if let Some(size) = size {
                decay.set_size(tap, size);
            }
        }
        decays.sort_by(|a, b| b.area().total_cmp(&a.area()));
        if let Some(strongest) = decays.first().cloned() {
            decays.retain(|decay| matters_beside(decay, &strongest));
        }
        decays
    }

    /// The rows with 8 to 16 in a period of this decay, or else the samples.
    fn rows_for(&self, decay: &Decay) -> Rows<'_> {
        let level = (TAU / 8.0 / decay.pole.im).log2() as usize;
        self.rows(level.min(self.levels.len() - 1))
    }

    /// The sample since which a decay has been free, and within the recorder's range.
    fn onset(&self, decay: &Decay, modes: &[Decay]) -> f64 {
        let traced = Tracer::new(self.rows_for(decay), decay, modes).onset();
        let free = self.after_clipping(traced as usize..decay.start as usize, 1);
        traced.max(free.start as f64)
    }

    /// The fit from a mode's onset on, if it had lost much by the start of its stretch. The faint
    /// end of a ringing that is not linear fits best, but says least of what a move leaves.
    fn refitted_from_onset(&self, decay: &Decay, modes: &[Decay]) -> Option<Decay> {
        let onset = self.onset(decay, modes);
        if (onset - decay.start) * decay.pole.re < 0.5 {
            return None;
        }
        let rows = self.rows_for(decay);
        let end = (decay.start + decay.length).min(onset - 5.0 / decay.pole.re);
        let frequency = decay.pole.im * rows.stride as f64;
        let band = frequency / 1.5..frequency * 1.5;
        let mut again = Decay::all_in(rows, rows.row_at(onset)..rows.row_at(end), &band);
        again.retain(|new| (new.pole - decay.pole).norm() < 0.02 * decay.pole.im);
        // A modulation can swallow the end of the tap, and then starts far too high.
        let measured = Tracer::new(rows, decay, modes).amplitude_at(onset)?;
        let agrees = |new: &Decay| (new.amplitude / measured).ln().abs() < 0.3;
        again.pop().filter(|new| again.is_empty() && agrees(new))
    }

    /// A mode's amplitude at the `tap`; none if it was only excited at another time.
    fn size_at(&self, tap: f64, decay: &Decay, modes: &[Decay]) -> Option<f64> {
        let earlier = decay.start - tap;
        if earlier.abs() * decay.pole.im < 2.0 * TAU {
            return Some(decay.amplitude * (-decay.pole.re * earlier).min(2.0).exp());
        }
        let measured = Tracer::new(self.rows_for(decay), decay, modes).amplitude_at(tap);
        measured.filter(|&size| size > ABSENT_SIZE * decay.amplitude)
    }

    fn search(&self, level: usize, band: Band) -> Vec<BurstFit> {
        let mut found = Vec::new();
        for burst in band.bursts(&self.levels[level]).take(BURSTS) {
            let has_decay = found.iter().flat_map(BurstFit::convincing).next().is_some();
            if has_decay && burst.prominence == Prominence::AmidRinging {
                break;
            }
            // A burst is found at 4 to 8 rows a period, cut at twice as many, and fitted at four times.
            let (middle, fine) = (level.saturating_sub(1), level.saturating_sub(2));
            let burst = burst.finer(1 << (level - fine));
            found.push(BurstFit {
                decays: self.fit(middle, fine, &burst),
                level: fine,
                frequencies: burst.frequencies,
                prominence: burst.prominence,
            });
        }
        found
    }

    /// A few damped sines can imitate the push of a move. So a decay that starts before
    /// `free_from`, the onset of the `clearest` one, must be found again from there on.
    fn confirm(&self, found: &mut BurstFit, clearest: &Decay, free_from: f64) {
        let is_suspect = |decay: &mut Decay| {
            // A much faster mode, or that of an earlier tap, may have faded by then.
            let is_apart =
                decay.pole.im > 2.0 * clearest.pole.im || decay.start + decay.length < free_from;
            (free_from - decay.start) * decay.pole.im > TAU / 4.0
                && !(is_apart && decay.significance > CERTAIN_SIGNIFICANCE)
        };
        let suspects: Vec<_> = found.decays.extract_if(.., is_suspect).collect();
        let Some(first) = suspects.first() else {
            return;
        };
        let rows = self.rows(found.level);
        let row = |sample: f64| sample as usize / rows.stride;
        let stretch = row(free_from)..row(first.start + first.length).min(rows.values.len());
        let again = Decay::all_in(rows, stretch, &found.frequencies);
        let is_confirmed = |old: &Decay| {
            again
                .iter()
                .any(|new| (new.pole - old.pole).norm() < 0.02 * old.pole.im)
        };
        let confirmed: Vec<_> = suspects.into_iter().filter(is_confirmed).collect();
        merge(&mut found.decays, confirmed);
        merge(&mut found.decays, again);
    }

    fn rows(&self, level: usize) -> Rows<'_> {
        Rows {
            values: &self.levels[level],
            stride: 1 << level,
        }
    }

    /// The decays in the stretch of a burst that fixes them best.
    fn fit(&self, middle: usize, fine: usize, burst: &Burst) -> Vec<Decay> {
        let rows = self.rows(fine);
        let end = burst.end.min(rows.values.len());
        let Some(start) = excitation::release(&rows.values[..end], burst) else {
            return Vec::new();
        };
        let factor = 1 << (middle - fine);
        let between = &self.levels[middle];
        let parts =
            excitation::free_stretches(between, start / factor..between.len().min(end / factor));
        let mut parts = parts
            .into_iter()
            .map(|part| part.start * factor..part.end * factor)
            .peekable();
        // The cuts may be false, so the whole is tried too, unless a part is nearly the same.
        let is_nearly_whole = |part: &Range<usize>| 50 * part.len() > 49 * (end - start);
        let whole = (!parts.peek().is_some_and(is_nearly_whole)).then_some(start..end);
        let fit = |stretch: Range<usize>| Decay::all_in(rows, stretch, &burst.frequencies);
        let imprecision =
            |decays: &[Decay]| strongest(decays).map_or(f64::INFINITY, Decay::imprecision);
        let best = whole
            .into_iter()
            .chain(parts.take(STRETCHES))
            .map(|stretch| fit(self.after_clipping(stretch, rows.stride)))
            .min_by(|a, b| imprecision(a).total_cmp(&imprecision(b)))
            .unwrap_or_default();

        // A gentle hand makes no jump, but steepens the decay at the end. Friction does so all along.
        let before_touch = strongest(&best).and_then(|decay| {
            let variation = decay
                .variation
                .filter(|v| v.ends[1].re < 2.5 * v.ends[0].re)?;
            let row = |sample: f64| sample as usize / rows.stride;
            Some(fit(
                row(decay.start)..row(decay.start + 0.75 * variation.duration)
            ))
        });
        let is_even = |decay: &Decay| {
            decay.significance > CERTAIN_SIGNIFICANCE
                && !decay.variation.is_some_and(|v| v.decay_varies())
        };
        before_touch
            .filter(|decays| strongest(decays).is_some_and(is_even))
            .unwrap_or(best)
    }

    /// What is left of a stretch of rows after the last peak that the recorder cut off.
    fn after_clipping(&self, stretch: Range<usize>, stride: usize) -> Range<usize> {
        let earlier = self
            .clipped
            .partition_point(|&sample| sample < stretch.end * stride);
        let first_free = self.clipped[..earlier]
            .last()
            .map_or(0, |last| last / stride + 1);
        stretch.start.max(first_free)..stretch.end
    }
}

fn strongest(decays: &[Decay]) -> Option<&Decay> {
    decays.iter().max_by(|a, b| a.area().total_cmp(&b.area()))
}

/// Adds the decays of one fit. Of a mode that was found before, the better fit is kept.
fn merge(kept: &mut Vec<Decay>, new: Vec<Decay>) {
    let frequencies =
        |decays: &[Decay]| decays.iter().map(|decay| decay.pole.im).collect::<Vec<_>>();
    let (old_frequencies, new_frequencies) = (frequencies(kept), frequencies(&new));
    let nearest = |among: &[f64], to: f64| {
        (0..among.len()).min_by(|&a, &b| (among[a] - to).abs().total_cmp(&(among[b] - to).abs()))
    };
    for (place, decay) in new.into_iter().enumerate() {
        let is_same = |&index: &usize| {
            let old = &kept[index];
            let spread = 2.0 * (old.uncertainty().im + decay.uncertainty().im);
            (old.pole.im - decay.pole.im).abs()
                < (0.05 * old.pole.im).max(spread).max(-decay.pole.re / 2.0)
                && nearest(&new_frequencies, old_frequencies[index]) == Some(place)
        };
        match nearest(&old_frequencies, decay.pole.im).filter(is_same) {
            Some(index) if decay.imprecision() < kept[index].imprecision() => kept[index] = decay,
            Some(_) => {}
            None => kept.push(decay),
        }
    }
}

/// Whether a decay is large enough, and not just the distortion of the strongest one.
fn matters_beside(decay: &Decay, strongest: &Decay) -> bool {
    let (size, ratio) = (
        decay.size / strongest.size,
        decay.pole.im / strongest.pole.im,
    );
    let tolerance = 0.002 + 3.0 * strongest.uncertainty().im / strongest.pole.im;
    let is_harmonic = ratio > 1.5
        && size < 0.1
        && (ratio / ratio.round() - 1.0).abs() < tolerance
        && decay.pole.re / strongest.pole.re < 1.3 * ratio.round().max(3.0);
    // An accelerometer shows a slow mode weakly, however far it moves the base.
    let displacement = size / ratio.min(1.0).powi(2);
    displacement > LEAST_SIZE && size > ALIAS_SIZE && !is_harmonic
}
