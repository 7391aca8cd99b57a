// The buttons and forms that command the machine, and the line that tells how the latest one fares.

const FOLLOW_MS = 200;

/** @typedef {{ text: string, isBad?: boolean }} Outcome */

let latestCommand = 0;
/** Ends the requests that wait for their answers. */
let waiting = new AbortController();

/**
 * Runs a command, and shows its outcome unless a later command has the line by then.
 * @param {string} name
 * @param {(tell: (outcome: Outcome) => boolean) => Promise<Outcome>} run `tell` says whether it was shown.
 */
async function command(name, run) {
  const ticket = ++latestCommand;
  const tell = (/** @type {Outcome} */ { text, isBad }) => {
    if (ticket !== latestCommand) return false;
    $("answer").className = isBad ? "bad" : "";
    setText($("answer"), `${name}: ${text}`);
    return true;
  };
  tell({ text: "…" });
  try {
    tell(await run(tell));
  } catch (error) {
    tell({ text: error instanceof Refusal ? describeError(error) : "no answer, so it may or may not have run", isBad: true });
  }
}

/**
 * @param {string} method
 * @param {string} route
 * @param {object} body
 */
const send = async (method, route, body = {}) => (await request(method, route, body, waiting.signal)).json();

/**
 * Runs a command on the axis that is selected now.
 * @param {string} name
 * @param {(route: string, axis: AxisStatus, tell: (outcome: Outcome) => boolean) => Promise<Outcome>} run
 */
async function commandAxis(name, run) {
  const axis = selectedAxis();
  if (axis) await command(machine.axes.length > 1 ? `${name} ${axis.axis}` : name, (tell) => run(`axes/${axis.axis}`, axis, tell));
}

/** @param {MoveRecord} move */
const isUnderWay = (move) => move.state === "queued" || move.state === "moving";

/**
 * @param {MoveRecord} move
 * @returns {Outcome}
 */
const moveOutcome = (move) => ({ text: listed(move.state, move.error && describeError(move.error)), isBad: move.state === "failed" });

/**
 * The model, as the keys of `[resonance]`.
 * @param {Resonance} model
 * @returns {Outcome}
 */
function modelOutcome({ frequency_hz, damping_ratio, further_modes, servo_poles }) {
  const keys = (/** @type {Record<string, number>} */ table) => Object.entries(table).map(([key, value]) => `${key} = ${significant(value, 5)}`);
  const lists = Object.entries({ further_modes, servo_poles })
    .filter(([, tables]) => tables.length > 0)
    .map(([key, tables]) => `${key} = [${tables.map((table) => `{ ${keys(table).join(", ")} }`).join(", ")}]`);
  return { text: ["done; to keep it, put this into [resonance]", ...keys({ frequency_hz, damping_ratio }), ...lists].join("\n") };
}

/**
 * Fires as the pointer goes down: a finger that slips, or a second finger, makes no click.
 * @param {string} route
 */
function wireBraking(route) {
  const brake = () => {
    // A browser opens few connections to one server, and this request must find one free.
    waiting.abort();
    waiting = new AbortController();
    dispatchEvent(new Event("braking"));
    command($(route).innerText, async () => {
      await request("POST", route, {});
      return { text: route === "stop" ? "done; Reset lifts the lock" : "done" };
    });
  };
  $(route).onpointerdown = brake;
  $(route).onclick = (event) => event.detail === 0 && brake();
}

wireBraking("halt");
wireBraking("stop");

for (const button of all("[data-action]")) {
  const { action } = button.dataset;
  const act = async (/** @type {string} */ route) => {
    const answer = await send("POST", route);
    return action === "identify" ? modelOutcome(answer) : action === "settle" ? moveOutcome(answer) : { text: "done" };
  };
  button.onclick = () =>
    "all" in button.dataset ? command(button.innerText, () => act(`${action}`)) : commandAxis(button.innerText, (route) => act(`${route}/${action}`));
}

$("move").onsubmit = (event) => {
  event.preventDefault();
  commandAxis("Move", async (route, { run }, tell) => {
    /** @type {MoveRecord} */
    let move = await send("POST", `${route}/moves`, {
      run,
      position_m: field("target").valueAsNumber / 1e3,
      velocity_m_per_s: field("speed").value ? field("speed").valueAsNumber / 1e3 : null,
      method: field("method").value || null,
    });
    // Polled, since each queued move that waited would hold a connection.
    while (isUnderWay(move) && tell(moveOutcome(move))) {
      await sleep(FOLLOW_MS);
      move = await readJson(`moves/${encodeURIComponent(move.id)}`);
    }
    return moveOutcome(move);
  });
};

$("set-position").onsubmit = (event) => {
  event.preventDefault();
  const position_mm = field("present").valueAsNumber;
  // Emptied, so that a stray tap cannot shift the travel again.
  field("present").value = "";
  commandAxis("Set position", async (route, axis) => {
    const shift_mm = position_mm - axis.position_m * 1e3;
    const question = `Call this place ${position_mm} mm? Every position, and both ends of the travel, will shift by ${Math.abs(shift_mm).toFixed(3)} mm on the machine.`;
    if (!confirm(question)) return { text: "cancelled" };
    /** @type {AxisStatus} */
    const { zero_counts } = await send("PUT", `${route}/position`, { position_m: position_mm / 1e3 });
    return { text: `done; with an absolute encoder, keep it as zero_counts = ${zero_counts}` };
  });
};

$("set-override").onsubmit = (event) => {
  event.preventDefault();
  const percent = field("override").valueAsNumber;
  // Emptied, so that it shows the override in force again.
  field("override").value = "";
  command("Override", () => send("PUT", "override", { factor: percent / 100 }).then(() => ({ text: `${percent} %` })));
};
