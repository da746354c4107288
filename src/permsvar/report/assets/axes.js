// The frame of a chart: scales, ticks and axes. A tick is { value, text }.
const PLOT_MARGIN = { left: 62, right: 22 };

// Return a function from [low, high] to pixels.
function linearScale(low, high, start, end) {
  return (value) => start + (high === low ? 0.5 : (value - low) / (high - low)) * (end - start);
}

function extremes(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

// At least two round values within the range, and at most about `most`.
function roundTicks(low, high, most) {
  if (!(high > low)) return Number.isFinite(low) ? [{ value: low, text: number(low, 6) }] : [];
  let step = roundStep((high - low) / 2);
  while ((high - low) / roundStep(0.99 * step) <= most) step = roundStep(0.99 * step);
  const first = Math.ceil(low / step - 1e-9);
  const last = Math.floor(high / step + 1e-9);
  return range(last - first + 1)
    .map((i) => (first + i) * step)
    .map((value) => ({ value, text: number(value, 10) }));
}

// The room that an axis's labels need to its left.
const roomFor = (ticks) => Math.max(PLOT_MARGIN.left, ...ticks.map((tick) => textWidth(tick.text) + 14));

function verticalAxis(ticks, y, left, right) {
  return ticks.flatMap(({ value, text }) => [
    svg("path", { class: value === 0 ? "rule zero" : "rule", d: `M${left},${y(value)}H${right}` }),
    svg("text", { class: "tick y", x: left - 6, y: y(value), dy: "0.35em", "text-anchor": "end" }, text),
  ]);
}

// A tick whose label would run into the one before, or off the drawing, is left out.
function horizontalAxis(ticks, x, { left, right, bottom, width }, title) {
  const parts = [svg("path", { class: "axis", d: `M${left},${bottom}H${right}` })];
  let free = 0;
  for (const { value, text } of ticks) {
    const half = textWidth(text) / 2;
    if (x(value) - half < free || x(value) + half > width) continue;
    free = x(value) + half + 8;
    parts.push(
      svg("path", { class: "axis", d: `M${x(value)},${bottom}v4` }),
      svg("text", { class: "tick x", x: x(value), y: bottom + 16, "text-anchor": "middle" }, text),
    );
  }
  return [
    ...parts,
    fittedText(title, { class: "axis-title", x: width / 2, y: bottom + 33, "text-anchor": "middle" }, width),
  ];
}

// Text in the largest size, up to 12 pixels, that fits the width.
function fittedText(text, attributes, width) {
  const size = Math.min(12, (12 * (width - 16)) / textWidth(text, 12));
  return svg("text", { ...attributes, "font-size": size }, text);
}
