// Numbers, times and names as people read them. What is unknown or not finite arrives as null.

export const UNKNOWN = "–";

const DAY = 86_400;
const moments = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const integers = new Intl.NumberFormat("en");
const clocks = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const known = (format) => (value, ...more) => (Number.isFinite(value) ? format(value, ...more) : UNKNOWN);
export const minus = (text) => text.replaceAll("-", "−");

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export const count = known((value) => integers.format(value));

export const plural = (value, noun, nouns = `${noun}s`) => `${count(value)} ${value === 1 ? noun : nouns}`;

export const scientific = known((value, digits = 2) => {
  if (value === 0) return "0";
  return minus(value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e"));
});

export const number = known((value, digits = 5) => {
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e7)) return scientific(value, digits);
  return minus(String(Number(value.toPrecision(digits))));
});

export const duration = known((seconds) => {
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 9.95) return `${Number.isInteger(seconds) ? seconds : seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole >= 2 * DAY) return `${count(Math.floor(whole / DAY))} d ${Math.floor((whole % DAY) / 3600)} h`;
  return `${count(Math.floor(whole / 3600))} h ${Math.floor((whole % 3600) / 60)} min`;
});

export const bytes = known((value) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(value, 1)) / 3));
  return `${number(value / 1000 ** power, 3)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
});

export const clock = known((seconds) => clocks.format(seconds * 1000));

export const moment = known((seconds) => moments.format(seconds * 1000));

export function listing(names, most) {
  const more = names.length > most ? ` and ${count(names.length - most)} more` : "";
  return names.slice(0, most).join(", ") + more;
}

export function shorten(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const tail = Math.floor((most - 1) / 2); // names often differ only in their ends
  return `${letters.slice(0, most - 1 - tail).join("")}…${letters.slice(-tail).join("")}`;
}
