// What the scope can show, and the lane that each channel is drawn in.

const COLOURS = ["first", "second"];
const LINE_HEIGHT = 13;

/**
 * @typedef {object} Channel
 * @property {string} name
 * @property {string} unit
 * @property {((rows: Row[]) => number[])[]} series With two, the setpoint's and the actual one.
 * @property {number} [decimals]
 * @property {Patterns} [patterns] For a word, which is drawn as a logic analyser draws a bus.
 * @property {boolean} [isOffAtFirst]
 */

/**
 * @param {string} key
 * @param {number} factor
 * @returns {(rows: Row[]) => number[]}
 */
const column = (key, factor) => (rows) => rows.map((row) => row[key] * factor);

/**
 * The central difference.
 * @param {string} key
 * @param {number} factor
 * @returns {(rows: Row[]) => number[]}
 */
const slope = (key, factor) => (rows) =>
  rows.map((row, at) => {
    const [before, after] = [rows[at - 1] ?? row, rows[at + 1] ?? row];
    return (factor * (after[key] - before[key])) / (after.t_s - before.t_s);
  });

/**
 * While the drive is not told to follow, the setpoint only trails the encoder, and may jump.
 * @param {Row[]} rows
 */
const followed = (rows) => rows.map((row) => ((row.control_word & 0x0f) === 0x0f ? row : { ...row, target_m: NaN }));

/**
 * @param {[unit: string, factor: number]} base
 * @returns {Channel[]}
 */
const channelsWith = ([unit, factor]) => [
  { name: "Position", unit: "mm", decimals: 4, series: [column("target_m", 1e3), column("position_m", 1e3)] },
  { name: "Velocity", unit: "mm/s", decimals: 1, series: [(rows) => slope("target_m", 1e3)(followed(rows)), slope("position_m", 1e3)] },
  { name: "Lag", unit: "µm", decimals: 2, series: [column("lag_m", 1e6)] },
  { name: "Force", unit: "N", decimals: 1, series: [column("force_n", 1)] },
  { name: "Base", unit, decimals: 3, series: [column("base", factor)] },
  { name: "Lateness", unit: "µs", decimals: 0, series: [column("lateness_s", 1e6)], isOffAtFirst: true },
  { name: "Control word", unit: "", patterns: DRIVE_COMMANDS, series: [column("control_word", 1)] },
  { name: "Status word", unit: "", patterns: DRIVE_STATES, series: [column("status_word", 1)] },
];

/**
 * @typedef {object} Lane
 * @property {Scale} x
 * @property {Span} up Its bottom and top, in pixels.
 * @property {Row[]} rows Those in view.
 * @property {number[]} times Theirs, in the scale's unit.
 * @property {number[]} cursors The index of each one's row, or -1 if it is out of view.
 */

/**
 * One line of the readout beside a lane.
 * @param {Lane} lane
 * @param {number} line
 * @param {string} label
 * @param {string[]} values One for each series.
 */
function readout({ x, up }, line, label, values) {
  const [left, y] = [x.pixels[1] + 8, up[1] + LINE_HEIGHT * (line + 1) - 2];
  const cells = values.map((value, index) => shape("tspan", { x: left + 88 + 66 * index, "text-anchor": "end", class: COLOURS[index] }, ` ${value}`));
  return shape("text", { x: left, y }, label, ...cells);
}

/**
 * @param {Channel} channel
 * @param {Lane} lane
 */
function drawSignal({ name, unit, series, decimals = 0 }, lane) {
  const { x, up, rows, times, cursors } = lane;
  const values = series.map((of) => of(rows));
  const y = linearScale(rangeAround(values.flatMap(extremes).filter(Number.isFinite)), up, 20);
  /** @type {[string, (of: number[]) => number][]} */
  const readings = cursors.length
    ? [["A", (of) => of[cursors[0]]], ["B", (of) => of[cursors[1]]], ["B−A", (of) => of[cursors[1]] - of[cursors[0]]]]
    : [["max", (of) => extremes(of)[1]], ["min", (of) => extremes(of)[0]]];
  const print = (/** @type {number} */ value) => (Number.isFinite(value) ? fixed(value, 1, decimals) : "–");
  const lines = readings.map(([label, pick]) => /** @type {[string, string[]]} */ ([label, values.map(pick).map(print)]));
  if (series.length > 1) lines.unshift(["", ["setpoint", "actual"]]);
  const title = values[0].some(Number.isFinite) ? `${name}, ${unit}` : `${name}: not reported`;
  return [
    ...grid(x, y),
    ...values.map((of, index) => curve(x, y, times, of, COLOURS[index])).reverse(),
    shape("text", { x: x.pixels[1] + 8, y: up[1] + LINE_HEIGHT - 2, class: "title" }, title),
    ...lines.map(([label, cells], index) => readout(lane, index + 1, label, cells)),
  ];
}

/**
 * @param {Channel} channel
 * @param {Patterns} patterns
 * @param {Lane} lane
 */
function drawWord({ name, series }, patterns, { x, up: [bottom, top], rows, times, cursors }) {
  const words = series[0](rows);
  const starts = [...words.keys()].filter((at) => words[at] !== words[at - 1]);
  const boxes = starts.map((start, index) => {
    const left = x.pixel(times[start]);
    const width = x.pixel(times[starts[index + 1] ?? times.length - 1]) - left;
    // An inner svg clips the label to its box.
    const label = shape("text", { x: 4, y: (bottom - top) / 2 + 4, class: "title" }, width > 50 ? describeWord(patterns, words[start]) : "");
    return shape("svg", { x: left, y: top, width, height: bottom - top }, label, shape("rect", { width, height: bottom - top, class: "shade" }));
  });
  const atCursors = cursors.map((at, index) => `${"AB"[index]} ${at < 0 ? "–" : hex(words[at])}`).join(" ");
  const y = (bottom + top) / 2 + 4;
  return [
    ...boxes,
    ...starts.slice(1).map((start) => verticalLine(x.pixel(times[start]), [bottom, top], "cursor")),
    shape("text", { x: x.pixels[0] - 5, y, "text-anchor": "end", class: "title" }, name.split(" ")[0]),
    shape("text", { x: x.pixels[1] + 8, y, class: "first" }, atCursors),
  ];
}
