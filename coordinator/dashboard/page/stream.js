// The stream of snapshots. EventSource would hide why it failed, and retry at a fixed rate for ever.

const [FIRST_WAIT, LONGEST_WAIT] = [2_000, 30_000];
const SILENCE = 15_000; // the coordinator speaks every few seconds at least
const REASONS = { 401: "refused", 404: "unknown" };

/** Gives the reason why the stream ended: "gone", or one of `REASONS`. */
async function listen(onParts, abort) {
  let watchdog;
  const heard = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => abort.abort(), SILENCE);
  };
  heard();
  const response = await fetch("api/events", { signal: abort.signal }).catch(() => null);
  if (!response?.ok) return REASONS[response?.status] ?? "gone";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "";; heard()) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return "gone";
    const events = (rest + value).split("\n\n");
    rest = events.pop();
    if (events.length) {
      onParts(Object.assign(...events.map((event) => JSON.parse(event.slice("data:".length)))));
    }
  }
}

/** Until the time is up with the page in view, or the reader comes back to it. */
function pause(milliseconds) {
  const over = new AbortController();
  return new Promise((resolve) => {
    const wake = () => document.hidden || resolve();
    setTimeout(wake, milliseconds);
    document.addEventListener("visibilitychange", wake, { signal: over.signal });
    window.addEventListener("focus", wake, { signal: over.signal });
  }).then(() => over.abort());
}

/** With `rests`, a page out of view gives up its connection, of which a browser has only six for a host. */
export async function follow(onParts, onLoss, rests) {
  for (let wait = FIRST_WAIT;; wait = Math.min(1.5 * wait, LONGEST_WAIT)) {
    const abort = new AbortController();
    const rest = () => rests && document.hidden && abort.abort("resting");
    document.addEventListener("visibilitychange", rest, { signal: abort.signal });
    const why = await listen((parts) => {
      wait = FIRST_WAIT;
      onParts(parts);
      rest();
    }, abort);
    abort.abort();
    const isResting = abort.signal.reason === "resting";
    onLoss(isResting ? "resting" : why);
    await pause(isResting ? 0 : wait);
  }
}
