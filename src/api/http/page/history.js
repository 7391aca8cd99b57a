// The tables of moves and faults, and the trends over the moves.

const LISTED_MOVES = 8;
const LISTED_FAULTS = 5;

const records = {
  /** The run and the axis that the rest belongs to. */
  owner: "",
  /** The parts of the status that change whenever a record does. */
  marks: "",
  /** @type {MoveRecord[]} Newest first. */
  moves: [],
  /** @type {Map<number, number>} The first mode's frequency, by the estimate's revision. */
  frequencies_hz: new Map(),
};

/** @param {AxisStatus} axis */
const ownerOf = ({ run, axis }) => `${run} ${axis}`;

/** @param {AxisStatus} axis */
async function pollHistory(axis) {
  const owner = ownerOf(axis);
  const marks = JSON.stringify([owner, machine.axes.map((each) => [each.totals, each.error]), axis.running_move, axis.queued_moves, axis.measured_residual_m]);
  if (marks !== records.marks) {
    /** @type {MoveRecord[]} */
    const moves = await readJson(`axes/${axis.axis}/moves`);
    showFaults(await readJson("faults"));
    if (owner !== records.owner) records.frequencies_hz.clear();
    Object.assign(records, { owner, marks, moves });
    showMoves(axis);
  }
  showTrends(axis);
}

/** @param {AxisStatus} axis */
function showMoves({ axis, tolerance_m }) {
  fillTable("moves", records.moves.slice(0, LISTED_MOVES).map((move) => {
    const { method, to_m, measured_residual_m, resonance_revision } = move.axes[axis];
    const others = Object.keys(move.axes).filter((name) => name !== axis);
    const residual = fixed(measured_residual_m, 1e6, 3);
    return [
      move.id,
      others.length ? `${move.kind} with ${others.join(", ")}` : move.kind,
      move.state === "failed" ? element("b", "bad", move.state) : move.state,
      method,
      fixed(to_m, 1e3, 3),
      // A move that ended early did not take its planned time.
      move.error ? "" : fixed(move.duration_s, 1e3, 1),
      (measured_residual_m ?? 0) > tolerance_m ? element("b", "bad", `${residual} above tolerance`) : residual,
      String(resonance_revision),
      move.error ? describeError(move.error) : (move.reason ?? ""),
    ];
  }));
}

/** @param {FaultRecord[]} faults */
function showFaults(faults) {
  const rows = faults.slice(0, LISTED_FAULTS).map(({ time, error, status_word, emergencies }) => {
    const sent = emergencies.map(({ error_code }) => `emergency ${hex(error_code)}`);
    const details = listed(error.message, `status word ${hex(status_word)}`, ...sent);
    return [new Date(time).toLocaleString(), element("span", "", element("b", "bad", error.code), `: ${details}`)];
  });
  fillTable("faults", rows.length ? rows : [["none"]]);
}

/**
 * A dot for each value. The last is at 0.
 * @param {string} id
 * @param {number[]} values
 * @param {number} [limit] Drawn as a line, and the values above it are marked.
 */
function drawTrend(id, values, limit) {
  const svg = $(id);
  if (!values.some(Number.isFinite)) return showEmpty(svg, "nothing yet");
  const { across, up, baseline } = plotArea(svg);
  const x = linearScale([-Math.max(values.length, 10), 0.5], across, 50);
  const y = linearScale(rangeAround(limit === undefined ? values : [...values, 0, limit]), up, 25);
  const dots = values.flatMap((value, index) => {
    const colour = value > (limit ?? Infinity) ? "bad" : "first";
    return Number.isFinite(value) ? shape("circle", { cx: x.pixel(index + 1 - values.length), cy: y.pixel(value), r: 2.5, class: colour }) : [];
  });
  svg.replaceChildren(...grid(x, y), ...labelsAlong(x, baseline), ...dots);
  if (limit !== undefined) svg.append(shape("line", { x1: across[0], x2: across[1], y1: y.pixel(limit), y2: y.pixel(limit), class: "second" }));
}

/** @param {AxisStatus} axis */
function showTrends({ axis, resonance, tolerance_m }) {
  const ended = records.moves.filter((move) => move.started_s !== null && !isUnderWay(move)).reverse();
  const legs = ended.map((move) => move.axes[axis]);
  // A record has its first axis's frequency only. The others' are known if this page has seen them.
  const known = records.frequencies_hz.set(resonance.revision, resonance.frequency_hz);
  for (const move of ended) {
    if (Object.keys(move.axes)[0] === axis) known.set(move.axes[axis].resonance_revision, move.frequency_hz);
  }
  drawTrend("residual", legs.map((leg) => (leg.measured_residual_m ?? NaN) * 1e6), tolerance_m * 1e6);
  drawTrend("frequency", legs.map((leg) => known.get(leg.resonance_revision) ?? NaN));
}
