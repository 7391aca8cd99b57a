// Requests to the daemon. The page polls, because an EventSource cannot send the token.

const CLIENT = `page-${Math.random().toString(36).slice(2, 8)}`;
const READ_TIMEOUT_MS = 5000;
/** A command that is held up for longer is refused, and does not move the machine unawaited. */
const COMMAND_LIFE_S = 1;

/** The daemon's uptime less this page's clock, as of the last status. */
let uptimeOffset_s = NaN;

/** The daemon has answered, with an error. */
class Refusal extends Error {
  /** @param {ApiError} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/**
 * @param {string} method
 * @param {string} route Below /v1.
 * @param {object} [body]
 * @param {AbortSignal} [signal]
 */
async function request(method, route, body, signal) {
  const headers = new Headers({ "Stillpoint-Client": CLIENT });
  if (sessionStorage.token) headers.set("Authorization", `Bearer ${sessionStorage.token}`);
  const deadline_s = performance.now() / 1e3 + uptimeOffset_s + COMMAND_LIFE_S;
  if (method !== "GET" && deadline_s) headers.set("Stillpoint-Deadline", deadline_s.toFixed(3));
  const response = await fetch(`v1/${route}`, { method, headers, signal, body: JSON.stringify(body) });
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

/** @param {string} route */
const read = (route) => request("GET", route, undefined, AbortSignal.timeout(READ_TIMEOUT_MS));

/** @param {string} route */
const readJson = async (route) => (await read(route)).json();

/** @returns {Promise<AxisStatus[]>} */
async function readAxes() {
  const body = await readJson("status");
  uptimeOffset_s = body.uptime_s - performance.now() / 1e3;
  return body.axes ? Object.values(body.axes) : [body];
}

/**
 * @param {string} axis
 * @param {Span} span_s
 * @returns {Promise<Row[]>}
 */
async function readTrace(axis, [from_s, to_s]) {
  const csv = await (await read(`axes/${axis}/trace?from_s=${from_s.toFixed(6)}&to_s=${to_s.toFixed(6)}`)).text();
  const [names, ...lines] = csv.trim().split("\n").map((line) => line.split(","));
  return lines.map((cells) => Object.fromEntries(names.map((name, at) => [name, parseFloat(cells[at])])));
}

/** @param {ApiError} error */
const describeError = ({ code, message }) => `${code}: ${message}`;
