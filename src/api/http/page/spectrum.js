// The base's amplitude spectrum, with the model's modes on it.

const LEAST_SPECTRUM_ROWS = 32;
/** The share of a Tukey window's length that tapers at each end. Hann's would hide a short decay. */
const TAPER = 0.1;
/** Zero padding makes the curve smooth, and the peak's place precise. */
const LEAST_FFT_SIZE = 1 << 15;

/**
 * The radix-2 FFT by decimation in time, in place.
 * @param {Float64Array} real Its length is a power of 2.
 * @param {Float64Array} imaginary
 */
function fft(real, imaginary) {
  const size = real.length;
  for (let index = 1, reversed = 0; index < size; index++) {
    let bit = size;
    do reversed ^= bit >>= 1;
    while (!(reversed & bit));
    if (index > reversed) continue;
    for (const part of [real, imaginary]) [part[index], part[reversed]] = [part[reversed], part[index]];
  }
  for (let half = 1; half < size; half *= 2) {
    for (let offset = 0; offset < half; offset++) {
      const [cos, sin] = [Math.cos((Math.PI * offset) / half), -Math.sin((Math.PI * offset) / half)];
      for (let even = offset; even < size; even += 2 * half) {
        const odd = even + half;
        const turnedReal = real[odd] * cos - imaginary[odd] * sin;
        const turnedImaginary = real[odd] * sin + imaginary[odd] * cos;
        real[odd] = real[even] - turnedReal;
        imaginary[odd] = imaginary[even] - turnedImaginary;
        real[even] += turnedReal;
        imaginary[even] += turnedImaginary;
      }
    }
  }
}

/**
 * A steady sine shows with its amplitude. A lost cycle counts as the mean.
 * @param {Row[]} rows Each has a `base`.
 * @param {number} cycle_s
 */
function baseSpectrum(rows, cycle_s) {
  const cycles = rows.map((row) => Math.round((row.t_s - rows[0].t_s) / cycle_s));
  const length = cycles[cycles.length - 1];
  const size = Math.max(2 ** Math.ceil(Math.log2(length + 1)), LEAST_FFT_SIZE);
  const weights = cycles.map((cycle) => Math.sin((Math.PI / 2) * Math.min(Math.min(cycle, length - cycle) / (TAPER * length), 1)) ** 2);
  const weight = weights.reduce((sum, each) => sum + each);
  const mean = rows.reduce((sum, row, at) => sum + row.base * weights[at], 0) / weight;
  const [real, imaginary] = [new Float64Array(size), new Float64Array(size)];
  rows.forEach((row, at) => (real[cycles[at]] = (row.base - mean) * weights[at]));
  fft(real, imaginary);
  const amplitudes = Array.from({ length: size / 2 }, (_, bin) => (2 * Math.hypot(real[bin], imaginary[bin])) / weight);
  return { amplitudes, bin_hz: 1 / (size * cycle_s) };
}

/**
 * @param {AxisStatus} axis
 * @returns {[unit: string, factor: number]}
 */
const baseUnit = (axis) => (axis.base_signal === "acceleration" ? ["mm/s²", 1e3] : ["µm", 1e6]);

/**
 * @param {AxisStatus} axis
 * @param {Row[]} rows
 * @param {string} where Which stretch of time those are.
 */
function drawSpectrum(axis, rows, where) {
  const [svg, [unit, factor]] = [$("spectrum"), baseUnit(axis)];
  const measured = rows.filter((row) => Number.isFinite(row.base));
  setText($("spectrum-caption"), listed(`Base spectrum, ${unit} over Hz`, where));
  if (!axis.base_signal) return showEmpty(svg, "there is no base sensor");
  if (measured.length < LEAST_SPECTRUM_ROWS) return showEmpty(svg, "too few cycles");

  const modes_hz = [axis.resonance, ...axis.resonance.further_modes].map((mode) => mode.frequency_hz);
  const { amplitudes, bin_hz } = baseSpectrum(measured, axis.bus.cycle_s);
  const firstBin = Math.ceil(Math.min(...modes_hz) / 8 / bin_hz);
  const shown = amplitudes.slice(firstBin).map((amplitude) => amplitude * factor);
  const frequencies_hz = shown.map((_, at) => (firstBin + at) * bin_hz);
  const [, peak] = extremes(shown);

  const { across, up, baseline } = plotArea(svg);
  const x = logScale(extremes(frequencies_hz), across);
  const y = linearScale([0, peak * 1.25 || 1], up, 25);
  const modes = modes_hz.flatMap((mode_hz, index) => [
    verticalLine(x.pixel(mode_hz), up, "second"),
    shape("text", { x: x.pixel(mode_hz) - 4, y: up[1] + 12 * (index + 1), "text-anchor": "end", class: "second" }, `model ${significant(mode_hz, 4)}`),
  ]);
  svg.replaceChildren(...grid(x, y), ...labelsAlong(x, baseline), ...modes, curve(x, y, frequencies_hz, shown, "first"));
  if (peak > 0) {
    const label = `peak at ${significant(frequencies_hz[shown.indexOf(peak)], 3)} Hz`;
    svg.append(shape("text", { x: across[1] - 4, y: up[1] + 12, "text-anchor": "end", class: "first" }, label));
  }
}
