//! Recognises recordings that hold an excitation, but no free decay.

use std::f64::consts::{PI, TAU};

use super::statistics::{quantile, spectrum};

/// A longer recording is looked at after decimation.
pub(super) const MOST_ROWS: usize = 1 << 19;
/// A sweep moves the same way through at least this many frames. Noise does so once in 20,000 runs.
const LEAST_FRAMES: usize = 8;

/// The strongest line in a frame's spectrum.
#[derive(Clone, Copy)]
struct Tone {
    frequency: f64,
    power: f64,
}

/// Finds a tone that glides as no free ringing does. Returns its first frequency, that of the
/// greatest response, and its last, in radians per row.
pub(super) fn sweep(rows: &[f64]) -> Option<[f64; 3]> {
    [64, 24, 256].into_iter().find_map(|frames| {
        let length = (rows.len() / frames).max(64);
        let tones: Vec<_> = rows.chunks_exact(length).map(tone).collect();
        let direction = |index: usize| {
            let step = (tones[index + 1]?.frequency / tones[index]?.frequency).ln();
            (5e-4..0.5).contains(&step.abs()).then_some(step > 0.0)
        };
        let steps: Vec<_> = (0..tones.len().saturating_sub(1)).collect();
        let glides =
            steps.chunk_by(|&a, &b| direction(a).is_some() && direction(a) == direction(b));
        let glide = glides
            .max_by_key(|glide| glide.len())
            .filter(|glide| glide.len() >= LEAST_FRAMES)?;
        let tones: Vec<Tone> = tones[glide[0]..=glide[0] + glide.len()]
            .iter()
            .flatten()
            .copied()
            .collect();
        let peak = (0..tones.len()).max_by(|&a, &b| tones[a].power.total_cmp(&tones[b].power))?;
        let frequencies = [0, peak, tones.len() - 1].map(|frame| tones[frame].frequency);
        let span = (frequencies[2] / frequencies[0]).ln().abs();
        // The frequency of a nonlinear ringing glides too, but its amplitude never builds up.
        (span > 0.5 || span > 0.03 && peak >= 3).then_some(frequencies)
    })
}

/// The tone in a frame, if one stands out.
fn tone(frame: &[f64]) -> Option<Tone> {
    let count = frame.len() as f64;
    let mean = frame.iter().sum::<f64>() / count;
    let hann =
        |(row, value): (usize, &f64)| (value - mean) * (PI * row as f64 / count).sin().powi(2);
    let windowed: Vec<f64> = frame.iter().enumerate().map(hann).collect();
    let lines: Vec<_> = spectrum(&windowed)
        .filter(|line| line.0 * count > TAU)
        .collect();
    let top = (0..lines.len()).max_by(|&a, &b| lines[a].1.total_cmp(&lines[b].1))?;
    let &[below, (frequency, power), above] = lines.get(top.checked_sub(1)?..top + 2)? else {
        return None;
    };
    // The vertex of a parabola through the logarithms.
    let (left, right) = ((below.1 / power).ln(), (above.1 / power).ln());
    let offset = 0.5 * (left - right) / (left + right) * (above.0 - frequency);
    let floor = quantile(lines.iter().map(|line| line.1).collect(), 0.5);
    (power > 30.0 * floor).then_some(Tone {
        frequency: frequency + offset,
        power,
    })
}

/// The row of a pulse that stands far above the noise, and swings only a few times.
pub(super) fn knock(rows: &[f64]) -> Option<usize> {
    let level = quantile(rows.to_vec(), 0.5);
    let sizes: Vec<f64> = rows.iter().map(|value| (value - level).abs()).collect();
    let top = (0..rows.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]))?;
    // Eight standard deviations, were the noise normal.
    let limit = (12.0 * quantile(sizes.clone(), 0.5)).max(0.02 * sizes[top]);
    let loud: Vec<usize> = (0..rows.len()).filter(|&row| sizes[row] > limit).collect();
    let pulse = loud
        .chunk_by(|a, b| b - a < rows.len() / 10)
        .find(|pulse| pulse.contains(&top))?;
    let half_waves = pulse
        .chunk_by(|&a, &b| (rows[a] > level) == (rows[b] > level))
        .count();
    let is_inside = pulse[0] > 0 && pulse[pulse.len() - 1] + 1 < rows.len();
    (is_inside && half_waves < 6 && 5 * loud.len() < rows.len()).then_some(top)
}
