// Text from the daemon only ever goes into textContent, so a move's id cannot become markup.
// The page polls, because an EventSource cannot send the token.

const POLL_MS = 250;
const AFTER_MOVE_S = 0.15;
const LISTED_MOVES = 8;
const LISTED_FAULTS = 5;
const KEPT_POINTS = 1200;
const PLOT = { width: 400, height: 170, left: 50, right: 22, top: 6, bottom: 20 };

const $ = (id) => document.getElementById(id);
const client = `page-${Math.random().toString(36).slice(2, 8)}`;
const frequencies = [];
let endedMoves = [];
let shownTotals = "";
let moveToPlot = null;
let latenessShownAt = -Infinity;

async function request(path, body) {
  const headers = { "Stillpoint-Client": client };
  if (sessionStorage.token) headers.Authorization = `Bearer ${sessionStorage.token}`;
  const response = await fetch(`v1/${path}`, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  $("login").hidden = response.status !== 401;
  if (!response.ok) throw new Error((await response.json()).error.message);
  return response;
}

const get = async (path) => (await request(path)).json();

async function getTrace(from, to) {
  const [header, ...lines] = (await (await request(`trace?from_s=${from}&to_s=${to}`)).text()).trim().split("\n");
  const names = header.split(",");
  return lines.map((line) => Object.fromEntries(line.split(",").map((cell, at) => [names[at], parseFloat(cell)])));
}

async function command(name, path, body = {}) {
  const answer = $("answer");
  answer.className = "";
  answer.textContent = `${name}…`;
  try {
    const result = await (await request(path, body)).json();
    answer.textContent = `${name}: ${result.state ?? `${result.frequency_hz.toFixed(3)} Hz`}`;
  } catch (error) {
    answer.className = "refused";
    answer.textContent = `${name}: ${error.message}`;
  }
}

function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

/** A linear scale from the values' range to pixels, with round ticks. */
function scale(values, fromPixel, toPixel) {
  let low = values.reduce((a, b) => Math.min(a, b));
  let high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max((high - low) * 0.04, Math.abs(high) * 1e-3) || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 5.5);
  const ticks = [];
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) ticks.push(+(tick * step).toPrecision(10));
  return { ticks, pixel: (value) => fromPixel + ((value - low) / (high - low)) * (toPixel - fromPixel) };
}

/** Each series is `{ points, dots }`; the first two get the captions' colours. */
function plot(id, xUnit, ...series) {
  const { width, height, left, right, top, bottom } = PLOT;
  const finite = series.map(({ points }) => points.filter((point) => point.every(Number.isFinite)));
  $(id).setAttribute("viewBox", `0 0 ${width} ${height}`);
  if (finite[0].length === 0) {
    $(id).replaceChildren(shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "nothing yet"));
    return;
  }
  const x = scale(finite.flat().map((point) => point[0]), left, width - right);
  const y = scale(finite.flat().map((point) => point[1]), height - bottom, top);
  const grid = y.ticks.flatMap((tick) => [
    shape("line", { x1: left, x2: width - right, y1: y.pixel(tick), y2: y.pixel(tick) }),
    shape("text", { x: left - 6, y: y.pixel(tick) + 4, "text-anchor": "end" }, tick),
  ]);
  const labels = x.ticks.map((tick) => shape("text", { x: x.pixel(tick), y: height - 4, "text-anchor": "middle" }, `${tick} ${xUnit}`));
  const marks = finite.map((points, index) => {
    const colour = ["first", "second"][index];
    const pixels = points.map(([across, up]) => [x.pixel(across).toFixed(1), y.pixel(up).toFixed(1)]);
    return series[index].dots
      ? pixels.map(([cx, cy]) => shape("circle", { cx, cy, r: 2.5, class: colour }))
      : shape("polyline", { points: pixels.join(" "), class: colour });
  });
  $(id).replaceChildren(...grid, ...labels, ...marks.reverse().flat());
}

function fill(id, rows) {
  $(id).replaceChildren();
  for (const cells of rows) {
    const row = $(id).insertRow();
    for (const cell of cells) row.insertCell().textContent = cell ?? "";
  }
}

const fixed = (value, factor, digits) => (value == null ? "" : (value * factor).toFixed(digits));

function showStatus(status) {
  const { bus, resonance } = status;
  $("state").textContent = $("state").className = status.state;
  $("position").textContent = `${fixed(status.position_m, 1e3, 4)} mm`;
  $("remarks").textContent = [
    `${resonance.frequency_hz.toFixed(3)} Hz (${resonance.source}, revision ${resonance.revision})`,
    !status.referenced && "not referenced",
    status.locked && "locked until reset",
    status.queued_moves > 0 && `${status.queued_moves} queued`,
    status.controlled_by && `controlled by ${status.controlled_by}`,
  ].filter(Boolean).join(" · ");
  $("fault").hidden = !status.error;
  $("fault").textContent = status.error?.message ?? "";
  $("target").min = fixed(status.travel_min_m, 1e3, 6);
  $("target").max = fixed(status.travel_max_m, 1e3, 6);
  $("base-caption").textContent = status.base_signal === "acceleration" ? "Base, mm/s²" : "Base, µm";
  $("percentiles").textContent = `(median ${fixed(bus.lateness_s.p50, 1e6, 0)}, 99 % ${fixed(bus.lateness_s.p99, 1e6, 0)})`;
  $("bus").textContent = `${bus.detail} · ${bus.lost_frames} lost frames · ${bus.working_counter_errors} working-counter errors · ${bus.missed_cycles} missed cycles`;
}

function showMoves(moves) {
  fill("moves", moves.slice(0, LISTED_MOVES).map((move) => [
    move.id, move.state, move.method, fixed(move.to_m, 1e3, 3), fixed(move.duration_s, 1e3, 1),
    fixed(move.measured_residual_m, 1e6, 3), move.resonance_revision, move.error?.message ?? move.reason,
  ]));
  endedMoves = moves.filter((move) => move.started_s != null && move.ended_s != null).reverse();
  // The moves tell what the estimate was before the page was opened.
  if (frequencies.length === 0) frequencies.push(...endedMoves.map((move) => [move.started_s, move.frequency_hz]));
  moveToPlot ??= endedMoves.at(-1);
}

function showResiduals({ bus, tolerance_m }) {
  const points = endedMoves.map((move) => [move.ended_s - bus.time_s, (move.measured_residual_m ?? NaN) * 1e6]);
  const tolerance = [points[0]?.[0], 0].map((time) => [time, tolerance_m * 1e6]);
  plot("residual", "s", { points, dots: true }, { points: tolerance });
}

function showFrequency({ bus, resonance }) {
  // A restarted daemon counts its time from 0 again.
  if (frequencies.at(-1)?.[0] > bus.time_s) frequencies.length = 0;
  const before = frequencies.at(-1)?.[1];
  if (before !== resonance.frequency_hz) frequencies.push([bus.time_s, resonance.frequency_hz]);
  frequencies.splice(0, frequencies.length - KEPT_POINTS);
  const steps = frequencies.flatMap(([time, hertz], at) => [[time, hertz], [frequencies[at + 1]?.[0] ?? bus.time_s, hertz]]);
  plot("frequency", "s", { points: steps.map(([time, hertz]) => [time - bus.time_s, hertz]) });
}

async function showLastMove(status) {
  const move = moveToPlot;
  const age = status.bus.time_s - move?.ended_s;
  if (!move || (age >= -1 && age < AFTER_MOVE_S)) return;
  const rows = await getTrace(move.started_s, move.ended_s + AFTER_MOVE_S);
  moveToPlot = null;
  if (rows.length === 0) return;
  const series = (key, factor) => ({ points: rows.map((row) => [(row.t_s - move.started_s) * 1e3, row[key] * factor]) });
  plot("path", "ms", series("target_m", 1e3), series("position_m", 1e3));
  plot("lag", "ms", series("lag_m", 1e6));
  plot("base", "ms", series("base", status.base_signal === "acceleration" ? 1e3 : 1e6));
}

async function showLateness({ bus }) {
  if (Math.abs(bus.time_s - latenessShownAt) < 1) return;
  latenessShownAt = bus.time_s;
  const rows = await getTrace(bus.time_s - 1, bus.time_s);
  plot("lateness", "s", { points: rows.map((row) => [row.t_s - bus.time_s, row.lateness_s * 1e6]) });
}

async function refresh() {
  const status = await get("status");
  showStatus(status);
  const totals = JSON.stringify([status.totals, status.running_move, status.queued_moves, status.error]);
  if (totals !== shownTotals) {
    showMoves(await get("moves"));
    const faults = (await get("faults")).slice(0, LISTED_FAULTS);
    fill("faults", faults.length ? faults.map((fault) => [new Date(fault.time).toLocaleString(), fault.error.message]) : [["none"]]);
    shownTotals = totals;
  }
  showFrequency(status);
  showResiduals(status);
  // Traces are rationed, and a refused one says nothing about the axis.
  await showLastMove(status).then(() => showLateness(status)).catch(() => {});
}

for (const button of document.querySelectorAll("[data-action]")) {
  button.onclick = () => command(button.textContent, button.dataset.action);
}
$("move").onsubmit = (event) => {
  event.preventDefault();
  // No waiting: a browser has few connections, and Halt must find one free.
  command("Move", "moves", { position_m: $("target").valueAsNumber / 1e3, method: $("method").value || null });
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.token = $("token").value.trim();
};
for (const svg of document.querySelectorAll("svg")) plot(svg.id, "", { points: [] });

for (;;) {
  await refresh().catch((error) => {
    $("state").textContent = $("state").className = "unreachable";
    $("position").textContent = "";
    $("remarks").textContent = error.message;
  });
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
