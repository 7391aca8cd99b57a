// Scales, grids and curves in SVG, whose units are CSS pixels.

/** @typedef {{ ticks: number[], pixel: (value: number) => number, pixels: Span }} Scale */

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * The least and the greatest value, NaN aside. Of none, they are infinite.
 * @param {number[]} values
 * @returns {Span}
 */
function extremes(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

/**
 * A range that holds the values, with a margin.
 * @param {number[]} values
 * @returns {Span}
 */
function rangeAround(values) {
  const [low, high] = extremes(values);
  if (low > high) return [-1, 1];
  const margin = Math.max((high - low) * 0.08, Math.abs(high) * 1e-6) || 1;
  return [low - margin, high + margin];
}

/**
 * @param {Span} range
 * @param {Span} pixels
 * @param {number} spacing The least number of pixels between ticks.
 * @returns {Scale}
 */
function linearScale([low, high], pixels, spacing) {
  const [from, to] = pixels;
  const leastStep = (high - low) / Math.max(Math.abs(to - from) / spacing, 2);
  const power = 10 ** Math.floor(Math.log10(leastStep));
  const step = power * ([1, 2, 5].find((factor) => power * factor >= leastStep) ?? 10);
  const ticks = [];
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) ticks.push(+(tick * step).toPrecision(10));
  return { ticks, pixels, pixel: (value) => from + ((value - low) / (high - low)) * (to - from) };
}

/**
 * @param {Span} range
 * @param {Span} pixels
 * @returns {Scale}
 */
function logScale([low, high], pixels) {
  const [from, to] = pixels;
  const ticks = [0.1, 1, 10, 100, 1000].flatMap((power) => [power, 2 * power, 5 * power]).filter((tick) => low <= tick && tick <= high);
  return { ticks, pixels, pixel: (value) => from + (Math.log(value / low) / Math.log(high / low)) * (to - from) };
}

/**
 * @param {number} across
 * @param {Span} pixels
 * @param {string} className
 */
const verticalLine = (across, [y1, y2], className = "") => shape("line", { x1: across, x2: across, y1, y2, class: className });

/**
 * The grid, with the vertical scale's labels.
 * @param {Scale} x
 * @param {Scale} y
 */
function grid(x, y) {
  const [x1, x2] = x.pixels;
  return [
    ...x.ticks.map((tick) => verticalLine(x.pixel(tick), y.pixels)),
    ...y.ticks.flatMap((tick) => [
      shape("line", { x1, x2, y1: y.pixel(tick), y2: y.pixel(tick) }),
      shape("text", { x: x1 - 5, y: y.pixel(tick) + 4, "text-anchor": "end" }, String(tick)),
    ]),
    shape("rect", { x: x1, y: y.pixels[1], width: x2 - x1, height: y.pixels[0] - y.pixels[1], class: "frame" }),
  ];
}

/**
 * @param {Scale} x
 * @param {number} baseline
 * @param {string} unit
 */
const labelsAlong = (x, baseline, unit = "") =>
  x.ticks.map((tick) => shape("text", { x: x.pixel(tick), y: baseline, "text-anchor": "middle" }, `${tick} ${unit}`));

/**
 * A line, broken at NaN. Where points crowd it keeps each pixel's extremes, so no spike is lost.
 * @param {Scale} x
 * @param {Scale} y
 * @param {number[]} across Rising.
 * @param {number[]} up
 * @param {string} className
 */
function curve(x, y, across, up, className) {
  let [path, pen] = ["", "M"];
  for (let first = 0, end = 0; first < across.length; first = end) {
    const column = x.pixel(across[first]);
    do end++;
    while (end < across.length && x.pixel(across[end]) < column + 1);
    const [low, high] = extremes(up.slice(first, end));
    if (low > high) {
      pen = "M";
      continue;
    }
    const [entry, exit] = up[first] > up[end - 1] ? [high, low] : [low, high];
    path += `${pen}${column.toFixed(1)} ${y.pixel(entry).toFixed(1)}V${y.pixel(exit).toFixed(1)}`;
    pen = "L";
  }
  return shape("path", { d: path, class: className });
}

/**
 * Where the curves of a small plot go.
 * @param {Element} svg
 * @returns {{ across: Span, up: Span, baseline: number }}
 */
const plotArea = ({ clientWidth, clientHeight }) => ({ across: [52, clientWidth - 14], up: [clientHeight - 20, 6], baseline: clientHeight - 5 });

/**
 * @param {Element} svg
 * @param {string} why
 */
function showEmpty(svg, why) {
  svg.replaceChildren(shape("text", { x: "50%", y: "50%", "text-anchor": "middle" }, why));
}
