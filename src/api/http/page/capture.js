// The cycles that the scope shows: those of the last move, or the latest ones.

const BEFORE_MOVE_S = 0.02;
/** The daemon keeps as much after its last move. */
const AFTER_MOVE_S = 1;
/** How much of that is in view at first. */
const SHOWN_AFTER_MOVE_S = 0.15;
const LIVE_S = 10;
/** A row's measurements come in some cycles after the row itself. */
const UNFINISHED_CYCLES = 16;

/**
 * @typedef {object} Capture
 * @property {string} owner The run and the axis.
 * @property {AxisStatus} axis As it was when the rows were read.
 * @property {MoveRecord | null} move None if it is live.
 * @property {Row[]} rows
 * @property {number} origin_s The daemon's time at the scope's 0: the move's start, or the present.
 * @property {Span} whole_s From the origin, as are the next two.
 * @property {Span} fitted_s What is in view until the user zooms.
 * @property {Span | null} rest_s From the move's last change of setpoint to the next move.
 */

/**
 * @param {AxisStatus} axis
 * @param {Capture | null} before
 * @returns {Promise<Capture | null>} `before` itself, if there is nothing new.
 */
async function captureLastMove(axis, before) {
  const move = records.moves.find((move) => move.started_s !== null && move.ended_s !== null);
  if (!move || move.started_s === null || move.ended_s === null) return null;
  const { started_s, ended_s } = move;
  const to_s = Math.min(ended_s + AFTER_MOVE_S, axis.bus.time_s);
  const isSame = before?.owner === ownerOf(axis) && before.move?.id === move.id;
  if (isSame && before.axis.bus.time_s >= to_s) return before;
  const rows = await readTrace(axis.axis, [started_s - BEFORE_MOVE_S, to_s]);
  const times_s = rows.map((row) => row.t_s - started_s);
  const changes_s = times_s.filter((_, at) => at > 0 && rows[at].target_m !== rows[at - 1].target_m);
  // Of a very long move, the daemon keeps only the end.
  const [first_s, end_s] = [times_s[0] ?? 0, ended_s - started_s];
  return {
    owner: ownerOf(axis),
    axis,
    move,
    rows,
    origin_s: started_s,
    whole_s: [first_s, end_s + AFTER_MOVE_S],
    fitted_s: [first_s, end_s + (move.state === "failed" ? AFTER_MOVE_S : SHOWN_AFTER_MOVE_S)],
    rest_s: [changes_s.findLast((t_s) => t_s <= end_s) ?? 0, changes_s.find((t_s) => t_s > end_s) ?? Infinity],
  };
}

/**
 * @param {AxisStatus} axis
 * @param {Capture | null} before
 * @returns {Promise<Capture>}
 */
async function captureLive(axis, before) {
  const { time_s, cycle_s } = axis.bus;
  const goesOn = before?.owner === ownerOf(axis) && !before.move;
  if (goesOn && before.origin_s === time_s) return before;
  const kept = goesOn ? before.rows.slice(0, -UNFINISHED_CYCLES).filter((row) => row.t_s >= time_s - LIVE_S) : [];
  const from_s = (kept.at(-1)?.t_s ?? time_s - LIVE_S) + cycle_s / 2;
  const rows = kept.concat(await readTrace(axis.axis, [from_s, time_s]));
  return { owner: ownerOf(axis), axis, move: null, rows, origin_s: time_s, whole_s: [-LIVE_S, 0], fitted_s: [-LIVE_S, 0], rest_s: null };
}

/**
 * @param {Capture} capture
 * @param {Span} span_s From its origin.
 */
const rowsWithin = ({ rows, origin_s }, [from_s, to_s]) => rows.filter(({ t_s }) => from_s <= t_s - origin_s && t_s - origin_s <= to_s);

/**
 * Saves it in the columns of /v1/trace, which `stillpoint identify` reads.
 * @param {Capture} capture
 */
function download({ rows, axis, move }) {
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map((value) => (Number.isNaN(value) ? "" : value)))];
  const href = URL.createObjectURL(new Blob(lines.map((cells) => `${cells.join(",")}\n`), { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${axis.axis}-${move?.id ?? "live"}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
