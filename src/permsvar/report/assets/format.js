// Numbers and dates as text.
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const count = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const range = (length) => Array.from({ length }, (_, i) => i);

function number(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
  const text = isExtreme ? rounded.toExponential() : rounded.toLocaleString("en", { maximumSignificantDigits: digits });
  return text.replaceAll("-", "−");
}

// "2.5 to 17", with the digits that it takes to tell the two ends apart.
function rangeInWords(low, high) {
  const digits = [3, 6, 9, 12].find((each) => number(low, each) !== number(high, each));
  return digits ? `${number(low, digits)} to ${number(high, digits)}` : number(low);
}

// The largest of 1, 2, 5, 10, 20… that is at most `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}

// "2024-09-16 13:45:00.000". Times are seconds from 1970 on the data's own clock, so no zone applies.
const fullTime = (seconds) => new Date(Math.round(1000 * seconds)).toISOString().slice(0, -1).replace("T", " ");
