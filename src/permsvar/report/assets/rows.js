// The stored data: the last rows one by one and, if those are not all, the extremes of equal stretches of rows.
function unpacked(text, ArrayType) {
  const characters = atob(text ?? "");
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new ArrayType(bytes.buffer);
}

const ValueArray = data.series?.isSinglePrecision ? Float32Array : Float64Array;
const STORED_DIGITS = ValueArray === Float32Array ? 7 : 15;
const stored = {
  recent: unpacked(data.series?.recent, ValueArray),
  recentTimes: unpacked(data.series?.recentTimes, Float64Array),
  setAside: unpacked(data.series?.setAside, Uint8Array),
  least: unpacked(data.series?.least, ValueArray),
  greatest: unpacked(data.series?.greatest, ValueArray),
  stretchTimes: unpacked(data.series?.stretchTimes, Float64Array),
};
const N_RECENT = stored.recent.length / names.length;
const FIRST_RECENT = N_ROWS - N_RECENT;
const N_STRETCHES = stored.least.length / names.length;
const HAS_DATES = stored.stretchTimes.length > 0;

const isCategory = (variable) => data.series.levels[variable].length > 0;
const cellOf = (variable, row) => variable * N_RECENT + row - FIRST_RECENT;
const valueAt = (variable, row) => stored.recent[cellOf(variable, row)];
const stretchStart = (stretch) => Math.ceil((stretch * N_ROWS) / N_STRETCHES);

// Whether a value was filled in, or left out by the fit. There is a bit for each, the first cell's the highest.
function isSetAside(variable, row) {
  const cell = cellOf(variable, row);
  return (stored.setAside[cell >> 3] & (128 >> (cell & 7))) !== 0;
}

const evidenceAt = (variable, row) => (isSetAside(variable, row) ? NaN : valueAt(variable, row));

// The rows from `from` to `to` that are stored one by one.
function recentRows(from, to) {
  const first = Math.max(from, FIRST_RECENT);
  return range(Math.max(to - first + 1, 0)).map((i) => first + i);
}

// The stretches that reach into those rows before the recent ones, each cut to fit.
function stretchesWithin(variable, from, to) {
  return range(N_STRETCHES)
    .map((stretch) => ({
      first: Math.max(stretchStart(stretch), from),
      last: Math.min(stretchStart(stretch + 1), FIRST_RECENT, to + 1) - 1,
      least: stored.least[variable * N_STRETCHES + stretch],
      greatest: stored.greatest[variable * N_STRETCHES + stretch],
    }))
    .filter(({ first, last, least }) => first <= last && !Number.isNaN(least));
}

function timeAt(row) {
  if (row >= FIRST_RECENT) return stored.recentTimes[row - FIRST_RECENT];
  const stretch = Math.floor((row * N_STRETCHES) / N_ROWS);
  return stored.stretchTimes[stretch] + (row - stretchStart(stretch)) * data.series.stepSeconds;
}

const DAY = 86400;

// A row's time, as finely as the step needs. Without dates it is the row's number, from 1.
function rowName(row) {
  if (!HAS_DATES) return String(row + 1);
  const step = data.series.stepSeconds;
  return fullTime(timeAt(row)).slice(0, step >= DAY ? 10 : step >= 60 ? 16 : step >= 1 ? 19 : 23);
}

// The distances between the ticks of a time axis. `period` numbers the one that a time falls in.
const clockUnit = (seconds, spell) => ({ seconds, spell, period: (time) => Math.floor(time / seconds + 1e-6) });
const monthUnit = (months, spell) => ({
  seconds: months * 30.4 * DAY,
  spell,
  period(time) {
    const date = new Date(1000 * time);
    return Math.floor((12 * date.getUTCFullYear() + date.getUTCMonth()) / months);
  },
});
const timeOfDay = (text) => (text.slice(11, 16) === "00:00" ? text.slice(0, 10) : text.slice(11, 16));
const TIME_UNITS = [
  ...[0.001, 0.01, 0.1, 0.5].map((seconds) => clockUnit(seconds, (text) => text.slice(11))),
  ...[1, 2, 5, 15, 30].map((seconds) => clockUnit(seconds, (text) => text.slice(11, 19))),
  ...[1, 2, 5, 15, 30, 60, 120, 180, 360, 720].map((minutes) => clockUnit(60 * minutes, timeOfDay)),
  ...[1, 2, 4, 7, 14].map((days) => clockUnit(days * DAY, (text) => text.slice(0, 10))),
  ...[1, 2, 3, 6].map((months) => monthUnit(months, (text) => text.slice(0, 7))),
  ...[1, 2, 5, 10, 20, 50, 100, 500].map((years) => monthUnit(12 * years, (text) => text.slice(0, 4))),
];

// A tick at each row that starts a new hour, day or the like. That holds where time jumps, too.
function rowTicks(from, to, most) {
  if (!HAS_DATES) {
    const ticks = roundTicks(from + 1, to + 1, most).filter((tick) => Number.isInteger(tick.value));
    return ticks.map(({ value, text }) => ({ value: value - 1, text }));
  }
  const wanted = Math.max((to - from) / most, 1) * data.series.stepSeconds;
  const unit = TIME_UNITS.find(({ seconds }) => seconds >= 0.99 * wanted) ?? TIME_UNITS.at(-1);
  const ticks = [];
  for (let row = from + 1; row <= to; row++) {
    if (unit.period(timeAt(row)) !== unit.period(timeAt(row - 1))) {
      ticks.push({ value: row, text: unit.spell(fullTime(timeAt(row))) });
    }
  }
  return ticks;
}

const spanInWords = (from, to) => `${HAS_DATES ? "" : "rows "}${rowName(from)} to ${rowName(to)}`;
