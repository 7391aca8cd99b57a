// The scope: lanes on one time axis, with zoom and two cursors. Both stay as new captures come.

const MARGIN = { left: 62, right: 168, top: 14, bottom: 18 };
const LANE_GAP = 8;
const WORD_HEIGHT = 20;
const LEAST_CYCLES_IN_VIEW = 8;
/** A pointer that goes down this near a cursor takes it, and one that moves less has only tapped. */
const GRIP_PIXELS = 10;

const scope = {
  /** @type {Capture | null} */
  capture: null,
  /** @type {Span | null} */
  zoom_s: null,
  /** @type {number[]} None, A, or A and B. */
  cursors_s: [],
  /** @type {{ from_s: number, to_s: number, cursor: number } | null} With no cursor (-1), it selects what to zoom to. */
  drag: null,
};

/** @returns {Span} */
const viewSpan = () => scope.zoom_s ?? scope.capture?.fitted_s ?? [0, 1];

/** @returns {Span} */
const lanePixels = () => [MARGIN.left, Math.max($("lanes").clientWidth - MARGIN.right, MARGIN.left + 1)];

/** @param {AxisStatus} axis */
async function pollScope(axis) {
  const source = field("source").value;
  const before = scope.capture;
  const isOwn = before?.owner === ownerOf(axis);
  // What is held outlives a restart of the daemon, but is never shown under another axis's name.
  const isHeld = () => field("hold").checked && before?.axis.axis === axis.axis;
  if (before) setText($("capture"), describeCapture(before));
  if (isHeld()) return;
  const capture = await (source === "live" ? captureLive : captureLastMove)(axis, before);
  if (source !== field("source").value || isHeld()) return;
  if (capture === before && isOwn && before.axis.resonance.revision === axis.resonance.revision) return;
  scope.capture = capture && { ...capture, axis };
  drawScope();
}

/**
 * Keeps it inside the capture.
 * @param {number} from_s
 * @param {number} length_s
 */
function zoomTo(from_s, length_s) {
  if (!scope.capture) return;
  const [first_s, last_s] = scope.capture.whole_s;
  length_s = Math.min(Math.max(length_s, LEAST_CYCLES_IN_VIEW * scope.capture.axis.bus.cycle_s), last_s - first_s);
  from_s = Math.max(first_s, Math.min(from_s, last_s - length_s));
  scope.zoom_s = [from_s, from_s + length_s];
  drawScope();
}

/**
 * @param {number} factor On the length in view.
 * @param {number} shift As a share of that length.
 * @param {number} [about_s] The time that stays in its place.
 */
function zoomBy(factor, shift, about_s) {
  const [from_s, to_s] = viewSpan();
  about_s ??= (from_s + to_s) / 2;
  zoomTo(about_s + (from_s - about_s) * factor + shift * (to_s - from_s), (to_s - from_s) * factor);
}

/** @param {Capture} capture */
function describeCapture({ move, axis, origin_s }) {
  if (!move) return `The last ${LIVE_S} s`;
  const now = machine.axes.at(0);
  const age_s = now?.run === axis.run ? now.bus.time_s - origin_s : NaN;
  const age = age_s < 120 ? `${fixed(age_s, 1, 0)} s ago` : age_s ? `${fixed(age_s, 1 / 60, 0)} min ago` : "before the daemon's restart";
  const { method, to_m } = move.axes[axis.axis];
  return listed(`${move.kind} ${move.id}`, `${method} to ${fixed(to_m, 1e3, 3)} mm`, move.state, move.error?.code, age);
}

/** @param {number[]} cursors_s */
function describeCursors(cursors_s) {
  if (cursors_s.length === 0) return "Drag or Ctrl+scroll to zoom. Click to set cursors A and B.";
  const apart_s = cursors_s[1] - cursors_s[0];
  return listed(
    ...cursors_s.map((t_s, index) => `${"AB"[index]} ${fixed(t_s, 1e3, 2)} ms`),
    apart_s && `B−A ${fixed(apart_s, 1e3, 2)} ms`,
    apart_s && `1/(B−A) ${significant(1 / Math.abs(apart_s), 4)} Hz`,
  );
}

/**
 * @param {Capture} capture
 * @param {number[]} cursors_s Each on a cycle.
 */
function drawLanes(capture, cursors_s) {
  const svg = $("lanes");
  const [from_s, to_s] = viewSpan();
  const [unit, factor] = to_s - from_s > 2 ? ["s", 1] : ["ms", 1e3];
  const x = linearScale([from_s * factor, to_s * factor], lanePixels(), 70);
  const rows = rowsWithin(capture, [from_s, to_s]);
  const times = rows.map((row) => (row.t_s - capture.origin_s) * factor);
  const cursors = cursors_s.map((t_s) => times.findIndex((time) => Math.abs(time / factor - t_s) < capture.axis.bus.cycle_s / 2));

  const channels = channelsWith(baseUnit(capture.axis)).filter(({ name }) => field(`show ${name}`).checked);
  const words = channels.filter((channel) => channel.patterns).length;
  const floor = svg.clientHeight - MARGIN.bottom;
  const signalHeight = (floor - MARGIN.top - words * WORD_HEIGHT - (channels.length - 1) * LANE_GAP) / (channels.length - words);
  let top = MARGIN.top;
  const lanes = channels.map((channel) => {
    const bottom = top + (channel.patterns ? WORD_HEIGHT : signalHeight);
    /** @type {Lane} */
    const lane = { x, up: [bottom, top], rows, times, cursors };
    top = bottom + LANE_GAP;
    const drawn = channel.patterns ? drawWord(channel, channel.patterns, lane) : drawSignal(channel, lane);
    return shape("g", { "data-channel": channel.name }, ...drawn);
  });
  svg.replaceChildren(...lanes, ...labelsAlong(x, floor + 14, unit));

  cursors_s.forEach((t_s, index) => {
    if (t_s < from_s || t_s > to_s) return;
    const across = x.pixel(t_s * factor);
    svg.append(verticalLine(across, [MARGIN.top, floor], "cursor"), shape("text", { x: across, y: 10, "text-anchor": "middle", class: "title" }, "AB"[index]));
  });
  if (scope.drag?.cursor === -1) {
    const [left, right] = extremes([scope.drag.from_s, scope.drag.to_s].map((t_s) => x.pixel(t_s * factor)));
    svg.append(shape("rect", { x: left, width: right - left, y: MARGIN.top, height: floor - MARGIN.top, class: "shade" }));
  }
}

function drawScope() {
  const { capture } = scope;
  setText($("capture"), capture ? describeCapture(capture) : "");
  $("download").toggleAttribute("disabled", !capture?.rows.length);
  if (!capture?.rows.length) {
    for (const id of ["lanes", "spectrum"]) showEmpty($(id), capture ? "the daemon has no cycles from that time" : "no move yet");
    return;
  }
  const { cycle_s } = capture.axis.bus;
  const cursors_s = scope.cursors_s.map((t_s) => Math.round(t_s / cycle_s) * cycle_s);
  drawLanes(capture, cursors_s);
  setText($("cursors"), describeCursors(cursors_s));
  if (scope.drag) return;
  /** @type {[Span, string]} */
  const [span_s, where] =
    cursors_s.length === 2 ? [extremes(cursors_s), "from A to B"] : capture.rest_s ? [capture.rest_s, "after the move"] : [viewSpan(), "in view"];
  drawSpectrum(capture.axis, rowsWithin(capture, span_s), where);
}

function secondsPerPixel() {
  const [[from_s, to_s], [left, right]] = [viewSpan(), lanePixels()];
  return (to_s - from_s) / (right - left);
}

/** @param {MouseEvent} event */
function timeAt(event) {
  const [from_s, to_s] = viewSpan();
  const t_s = from_s + (event.clientX - $("lanes").getBoundingClientRect().left - MARGIN.left) * secondsPerPixel();
  return Math.max(from_s, Math.min(t_s, to_s));
}

/** @param {number} t_s */
function nearestCursor(t_s) {
  const distances_s = scope.cursors_s.map((cursor_s) => Math.abs(cursor_s - t_s));
  return distances_s.indexOf(Math.min(...distances_s));
}

$("lanes").onpointerdown = (event) => {
  if (event.button !== 0) return;
  const t_s = timeAt(event);
  const nearest = nearestCursor(t_s);
  const isGripped = Math.abs(scope.cursors_s[nearest] - t_s) <= GRIP_PIXELS * secondsPerPixel();
  scope.drag = { from_s: t_s, to_s: t_s, cursor: isGripped ? nearest : -1 };
  $("lanes").setPointerCapture(event.pointerId);
};
$("lanes").onpointermove = (event) => {
  if (!scope.drag) return;
  scope.drag.to_s = timeAt(event);
  if (scope.drag.cursor >= 0) scope.cursors_s[scope.drag.cursor] = scope.drag.to_s;
  drawScope();
};
$("lanes").onpointerup = $("lanes").onpointercancel = (event) => {
  const { drag, cursors_s } = scope;
  scope.drag = null;
  if (drag?.cursor === -1 && event.type === "pointerup") {
    const [from_s, to_s] = extremes([drag.from_s, drag.to_s]);
    if (to_s - from_s > GRIP_PIXELS * secondsPerPixel()) return zoomTo(from_s, to_s - from_s);
    cursors_s[cursors_s.length < 2 ? cursors_s.length : nearestCursor(drag.to_s)] = drag.to_s;
  }
  drawScope();
};
$("lanes").onwheel = (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  zoomBy(1.25 ** Math.sign(event.deltaY), 0, timeAt(event));
};

/** @param {Partial<typeof scope>} changes */
function changeScope(changes) {
  Object.assign(scope, changes);
  drawScope();
}

$("zoom-in").onclick = () => zoomBy(0.5, 0);
$("zoom-out").onclick = () => zoomBy(2, 0);
$("earlier").onclick = () => zoomBy(1, -0.25);
$("later").onclick = () => zoomBy(1, 0.25);
$("fit").onclick = () => changeScope({ zoom_s: null });
$("clear-cursors").onclick = () => changeScope({ cursors_s: [] });
$("download").onclick = () => scope.capture && download(scope.capture);
$("source").onchange = () => {
  field("hold").checked = false;
  changeScope({ capture: null, zoom_s: null, cursors_s: [] });
};
for (const { name, isOffAtFirst } of channelsWith(["", 1])) {
  const box = Object.assign(element("input", ""), { type: "checkbox", id: `show ${name}`, checked: !isOffAtFirst, onchange: drawScope });
  $("channels").append(element("label", "check", box, name));
}
new ResizeObserver(drawScope).observe($("lanes"));
