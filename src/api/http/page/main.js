// Starts the polling. The status has a loop of its own, so that no long trace can delay it.

const STATUS_MS = 200;
const DETAILS_MS = 300;
const FRESHNESS_MS = 100;

/**
 * @param {number} pause_ms
 * @param {() => Promise<void>} poll
 */
async function repeat(pause_ms, poll) {
  for (;;) {
    // A failed poll is tried again. The status tells the user if the daemon is gone.
    await poll().catch(console.warn);
    await sleep(pause_ms);
  }
}

addEventListener("hashchange", () => {
  // A number meant for one axis must not be sent to another.
  field("target").value = field("present").value = "";
  fillTable("moves", []);
  records.marks = "";
  changeScope({ capture: null });
  showStatus();
});
setInterval(showFreshness, FRESHNESS_MS);
repeat(STATUS_MS, pollStatus);
repeat(DETAILS_MS, async () => {
  const axis = selectedAxis();
  if (!axis || !isAnswering() || document.hidden) return;
  await pollHistory(axis);
  await pollScope(axis);
});
