// Jogging: by a step, or while a button is held. The daemon ends a held jog when its requests cease.

/** Well inside `axis.jog_timeout_ms`. */
const JOG_REPEAT_MS = 50;

/** @type {{ button: HTMLElement } | null} A new object for each press. */
let press = null;
/** Each jog waits for the one before, so that no request overtakes a release. */
let jogging = Promise.resolve();

function releaseJog() {
  press?.button.classList.remove("held");
  press = null;
}

/**
 * @param {string} route
 * @param {number} velocity_m_per_s
 * @param {() => boolean} isHeld
 * @param {(outcome: Outcome) => boolean} tell
 * @returns {Promise<Outcome>}
 */
async function jogWhile(route, velocity_m_per_s, isHeld, tell) {
  /** @type {MoveRecord} */
  let move;
  let repeat = false;
  do {
    move = await send("POST", route, { velocity_m_per_s, repeat });
    repeat = true;
    tell(moveOutcome(move));
    await sleep(JOG_REPEAT_MS);
  } while (isHeld() && isUnderWay(move) && isAnswering());
  /** @type {MoveRecord} */
  const ended = await send("POST", route, { velocity_m_per_s: 0 });
  if (ended.state === "done" && !isUnderWay(move)) return { text: "as far as one jog may go" };
  return isUnderWay(move) && ended.state !== "failed" ? { text: "released" } : moveOutcome(ended);
}

/** @param {HTMLElement} button */
function pressJog(button) {
  if (press || !isAnswering() || !field("jog-speed").reportValidity()) return;
  const direction = Number(button.dataset.direction);
  const speed_m_per_s = field("jog-speed").valueAsNumber / 1e3;
  const step_m = Number(field("jog-step").value);
  if (step_m) {
    const body = { distance_m: direction * step_m, velocity_m_per_s: speed_m_per_s };
    commandAxis("Jog", async (route) => moveOutcome(await send("POST", `${route}/jog`, body)));
    return;
  }
  const own = (press = { button });
  const isHeld = () => press === own;
  button.classList.add("held");
  jogging = jogging.then(async () => {
    if (isHeld()) await commandAxis("Jog", (route, _, tell) => jogWhile(`${route}/jog`, direction * speed_m_per_s, isHeld, tell));
    if (isHeld()) releaseJog();
  });
}

for (const button of all(".jog")) {
  button.onpointerdown = (event) => {
    // A touch is captured at first, and so would not be seen to slide off the button.
    if (button.hasPointerCapture(event.pointerId)) button.releasePointerCapture(event.pointerId);
    if (event.button === 0) pressJog(button);
  };
  button.onkeydown = (event) => {
    if ([" ", "Enter"].includes(event.key) && !event.repeat) pressJog(button);
  };
  button.onpointerleave = button.onblur = () => {
    if (press?.button === button) releaseJog();
  };
  // A long touch would open it.
  button.oncontextmenu = (event) => event.preventDefault();
}
for (const name of ["pointerup", "pointercancel", "keyup", "blur", "visibilitychange", "pagehide", "hashchange", "braking"]) {
  addEventListener(name, releaseJog);
}
