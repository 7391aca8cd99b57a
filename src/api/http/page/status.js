// What the daemon says of the machine, and how far that can be trusted.

/** With the polling's own delay, data looks stale less than 2 s after it has stopped. */
const STALE_MS = 1250;

const machine = {
  /** @type {AxisStatus[]} */
  axes: [],
  /** @type {Error | null} Why the latest poll failed. */
  failure: null,
  answeredAt: performance.now(),
  cycledAt: performance.now(),
};

/** The address holds the choice, so that it survives a reload. */
const selectedAxis = () => machine.axes.find(({ axis }) => `#${axis}` === location.hash) ?? machine.axes.at(0);

const isAnswering = () => machine.axes.length > 0 && !machine.failure && performance.now() - machine.answeredAt < STALE_MS;

async function pollStatus() {
  try {
    const axes = await readAxes();
    machine.answeredAt = performance.now();
    // An offline bus has no cycle to watch, and says so itself.
    if (axes[0].bus.cycles !== machine.axes[0]?.bus.cycles || !axes[0].bus.online) machine.cycledAt = machine.answeredAt;
    Object.assign(machine, { axes, failure: null });
  } catch (error) {
    machine.failure = /** @type {Error} */ (error);
  }
  showStatus();
}

/**
 * What stands in for the state while the data is not fresh.
 * @returns {{ state: string, why: string } | null}
 */
function staleness() {
  const { failure, answeredAt, cycledAt } = machine;
  const since = (/** @type {number} */ time) => `${Math.floor((performance.now() - time) / 1e3)} s`;
  if (failure instanceof Refusal) {
    return { state: failure.code === "unauthorized" ? "token needed" : "refused", why: describeError(failure) };
  }
  if (failure || performance.now() - answeredAt >= STALE_MS) {
    const why = `No answer from the daemon for ${since(answeredAt)}. What is shown is old, and Stop may not arrive.`;
    return { state: failure instanceof TypeError ? "unreachable" : "no answer", why };
  }
  if (answeredAt - cycledAt >= STALE_MS / 2 && performance.now() - cycledAt >= STALE_MS) {
    return { state: "cycle stands", why: `The daemon answers, but has run no bus cycle for ${since(cycledAt)}. What is shown is old.` };
  }
  return null;
}

/** Runs on a timer too, since a frozen daemon ends no request. */
function showFreshness() {
  const stale = staleness();
  const state = stale?.state ?? selectedAxis()?.state ?? "connecting";
  document.body.classList.toggle("stale", stale !== null);
  showState($("state"), state);
  document.title = `${state} · stillpoint`;
  showNotice("link", stale?.why ?? "");
  $("login").hidden = state !== "token needed";
  setText($("login-hint"), sessionStorage.token ? "The daemon refuses that token." : "It is in the file that http.token_file names.");
  // A command sent to a frozen daemon would run whenever that wakes.
  for (const commands of all("fieldset")) commands.toggleAttribute("disabled", !isAnswering());
}

/**
 * @param {Element} chip
 * @param {string} state
 */
function showState(chip, state) {
  setText(chip, state);
  chip.setAttribute("data-state", state);
}

/**
 * @param {string} id
 * @param {string} text
 */
function showNotice(id, text) {
  $(id).hidden = !text;
  setText($(id), text);
}

/** @param {AxisStatus} axis */
const describePosition = (axis) => `${fixed(axis.position_m, 1e3, 4)} mm`;

/** @param {AxisStatus} selected */
function showAxes(selected) {
  const { axes } = machine;
  $("machine").hidden = $("override-scope").hidden = $("axis").hidden = axes.length === 1;
  setText($("axis"), selected.axis);
  // The buttons are kept, since one that is replaced under a finger loses its click.
  if ($("axes").children.length !== axes.length) {
    $("axes").replaceChildren(...axes.map(() => element("button", "", element("b", ""), element("span", "state"), element("span", ""))));
  }
  all("#axes button").forEach((button, index) => {
    const [name, state, position] = button.children;
    setText(name, axes[index].axis);
    showState(state, axes[index].state);
    setText(position, describePosition(axes[index]));
    button.ariaPressed = String(axes[index] === selected);
    button.onclick = () => location.replace(`#${axes[index].axis}`);
  });
}

/** @param {AxisStatus} axis */
function showDrive(axis) {
  const pressed = listed(axis.negative_limit_switch && "negative", axis.positive_limit_switch && "positive");
  fillTable("drive", [
    ["velocity", listed(`${fixed(axis.velocity_m_per_s, 1e3, 1)} mm/s`, axis.at_rest && "at rest")],
    ["status word", describeWord(DRIVE_STATES, axis.status_word)],
    ["error code", axis.drive_error_code ? element("b", "bad", hex(axis.drive_error_code)) : "none"],
    ["limit switch", pressed ? element("b", "bad", pressed) : "none reported"],
    ["travel", `${significant(axis.travel_min_m * 1e3, 7)} to ${significant(axis.travel_max_m * 1e3, 7)} mm`],
    ["zero_counts", String(axis.zero_counts)],
  ]);
}

/** @param {BusStatus} bus */
function describeBus(bus) {
  const [median, p99, greatest] = [bus.lateness_s.p50, bus.lateness_s.p99, bus.lateness_s.max].map((late_s) => fixed(late_s, 1e6, 0));
  return listed(
    bus.detail,
    `${bus.lost_frames} lost frames`,
    `${bus.working_counter_errors} working-counter errors`,
    `${bus.missed_cycles} missed cycles`,
    `lateness: median ${median} µs, 99 % ${p99} µs, greatest ${greatest} µs`,
  );
}

function showStatus() {
  showFreshness();
  const axis = selectedAxis();
  if (!axis) return;
  const { bus, resonance } = axis;
  document.body.classList.toggle("offline", !bus.online);
  setText($("position"), describePosition(axis));
  // With several axes, the daemon's message names the one at fault.
  const error = axis.error ?? machine.axes.find((other) => other.error)?.error;
  showNotice("fault", listed(error && describeError(error), !bus.online && `The bus is offline: ${bus.detail}`));
  setText($("remarks"), listed(
    axis.locked && "locked by a stop, until a reset",
    !axis.referenced && "not referenced",
    axis.override < 1 && `override ${significant(axis.override * 100, 3)} %`,
    axis.status_word & WARNING_BIT && "the drive warns",
    axis.status_word & INTERNAL_LIMIT_BIT && "the drive is at an internal limit",
    axis.sensor_doubt && `sensor in doubt: ${axis.sensor_doubt}`,
    `${[resonance, ...resonance.further_modes].map((mode) => mode.frequency_hz.toFixed(3)).join(", ")} Hz (${resonance.source}, revision ${resonance.revision})`,
    axis.queued_moves > 0 && `${axis.queued_moves} queued`,
    axis.controlled_by && `controlled by ${axis.controlled_by === `http:${CLIENT}` ? "this page" : axis.controlled_by}`,
  ));
  field("override").placeholder = significant(axis.override * 100, 3);
  showAxes(axis);
  showDrive(axis);
  setText($("bus"), describeBus(bus));
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  // A header takes nothing else, and the request would fail as if the daemon were gone.
  sessionStorage.token = field("token").value.trim().replace(/[^ -~]/g, "?");
};
