// The cause and the effect over time, one above the other. Each axis is made from the values that are drawn.
const PANEL = { title: 24, plot: 110, gap: 10 };
// With this many pixels for a row, single steps can be told apart, and each gets a dot.
const PIXELS_PER_STEP = 5;
const RUN_STARTS = new Set(data.series?.runs.map(([start]) => start));
// The last drawing's scale from pixels to rows, for a drag.
let rowAtPixel = null;

// A line through the values that are evidence. It breaks at a gap, and where a recording starts.
function linePath(variable, rows, x, y) {
  let path = "";
  let isDown = false;
  for (const row of rows) {
    const value = evidenceAt(variable, row);
    if (Number.isNaN(value)) {
      isDown = false;
      continue;
    }
    const point = `${x(row).toFixed(1)},${y(value).toFixed(1)}`;
    path += isDown && !RUN_STARTS.has(row) ? `L${point}` : `M${point}h0`;
    isDown = true;
  }
  return path;
}

function stretchesPath(stretches, x, y) {
  const box = ({ first, last, least, greatest }) => `M${x(first)},${y(least)}H${x(last)}V${y(greatest)}H${x(first)}z`;
  return stretches.map(box).join("");
}

// Everything that is drawn of one variable between two rows, and the range of it.
function courseOf(variable, from, to) {
  const rows = recentRows(from, to);
  const stretches = stretchesWithin(variable, from, to);
  const values = rows.map((row) => evidenceAt(variable, row));
  const [low, high] = extremes([...values, ...stretches.flatMap(({ least, greatest }) => [least, greatest])]);
  const aside = rows.filter((row) => isSetAside(variable, row) && !Number.isNaN(valueAt(variable, row)));
  return { variable, rows, stretches, aside, low, high };
}

function valueTicks({ variable, low, high }) {
  const levels = data.series.levels[variable].filter(([value]) => value >= low && value <= high);
  if (!levels.length || levels.length > 8) return roundTicks(low, high, 4);
  return levels.map(([value, text]) => ({ value, text: text.length > 14 ? `${text.slice(0, 13)}…` : text }));
}

// A cross for each value that is no evidence. One that is off the scale sits at its edge.
function crosses({ variable, aside, low, high }, x, y) {
  const onePerPixel = new Map(aside.map((row) => [Math.round(x(row) / 3), row]));
  return [...onePerPixel.values()].map((row) => {
    const value = valueAt(variable, row);
    const shape = `M${x(row) - 3},${y(low <= high ? clamp(value, low, high) : 0) - 3}l6,6m0,-6l-6,6`;
    return svg(
      "path",
      { class: "aside", d: shape },
      svg("title", {}, `${rowName(row)}: ${number(value, 6)}, not used`),
    );
  });
}

// The rows between the fit's runs, as [first, last].
function unusedSpans() {
  const edges = [0, ...data.series.runs.flat(), N_ROWS];
  return range(edges.length / 2)
    .map((i) => [Math.max(edges[2 * i], state.from), Math.min(edges[2 * i + 1] - 1, state.to)])
    .filter(([first, last]) => first <= last);
}

function panelTitle({ variable, low, high }) {
  return low < high && !isCategory(variable) ? `${labels[variable]} (${rangeInWords(low, high)})` : labels[variable];
}

function panel(course, role, top, x, box, guideRow) {
  const bottom = top + PANEL.title + PANEL.plot;
  const hasValues = course.low <= course.high;
  const y = linearScale(hasValues ? course.low : 0, hasValues ? course.high : 0, bottom - 4, top + PANEL.title + 4);
  const half = (x(1) - x(0)) / 2;
  const shade = ([first, last]) => `M${x(first) - half},${bottom}H${x(last) + half}v${-PANEL.plot}H${x(first) - half}z`;
  const dotted =
    2 * half >= PIXELS_PER_STEP ? course.rows.filter((row) => !Number.isNaN(evidenceAt(course.variable, row))) : [];
  const isGuided = dotted.length && guideRow >= state.from && guideRow <= state.to;
  return svg(
    "g",
    { class: `panel ${role}` },
    fittedText(panelTitle(course), { class: "panel-title", x: 8, y: top + 16 }, box.width),
    svg("path", { class: "unused", d: unusedSpans().map(shade).join("") }),
    ...verticalAxis(valueTicks(course), y, box.left, box.right),
    ...(isGuided ? [svg("path", { class: "guide", d: `M${x(guideRow)},${bottom}v${-PANEL.plot}` })] : []),
    svg("path", { class: "stretches", d: stretchesPath(course.stretches, x, y) }),
    svg("path", { class: "course", d: linePath(course.variable, course.rows, x, y) }),
    ...dotted.map((row) => svg("circle", { class: "step", cx: x(row), cy: y(valueAt(course.variable, row)), r: 2 })),
    ...crosses(course, x, y),
  );
}

// The row of the cause's largest move within these rows, of those whose answer is among them too.
function largestMove(link, from, to) {
  let best = { row: NaN, size: -1 };
  for (const row of recentRows(Math.max(from, FIRST_RECENT) + 1, to - link.edges[link.main].lag)) {
    const change = Math.abs(evidenceAt(link.cause, row) - evidenceAt(link.cause, row - 1));
    const size = isCategory(link.cause) ? Math.sign(change) : change;
    if (size > best.size && !RUN_STARTS.has(row)) best = { row, size };
  }
  return best.row;
}

function seriesRemarks(link, courses, isStepwise) {
  const remarks = [];
  if (isStepwise)
    remarks.push(
      `Each dot is a row. Dashes mark a move of the cause, and when the effect should answer: ${link.when}.`,
    );
  if (courses.some((course) => course.stretches.length)) {
    const rows = counted(Math.round(N_ROWS / N_STRETCHES), "row");
    const kept = N_RECENT ? `; single rows are kept from ${HAS_DATES ? "" : "row "}${rowName(FIRST_RECENT)} on` : "";
    remarks.push(
      data.series.onlyMeans ? `Each dash is the mean of ${rows}.` : `Each bar is the range of ${rows}${kept}.`,
    );
  }
  for (const { variable, aside } of courses.filter((course) => course.aside.length)) {
    const [low, high] = extremes(aside.map((row) => valueAt(variable, row)));
    const sizes = rangeInWords(low, high);
    remarks.push(`× marks ${counted(aside.length, "value")} of ${names[variable]} (${sizes}), left out or filled in.`);
  }
  if (unusedSpans().length) remarks.push("The fit used none of the grey rows.");
  return remarks.join(" ");
}

function drawSeries(link) {
  const width = widthFor(byId("series"));
  const courses = [link.cause, link.effect].map((variable) => courseOf(variable, state.from, state.to));
  const panelHeight = PANEL.title + PANEL.plot + PANEL.gap;
  const left = Math.max(...courses.map((course) => roomFor(valueTicks(course))));
  const box = { left, right: width - PLOT_MARGIN.right, bottom: 2 * panelHeight - PANEL.gap, width };
  const x = linearScale(state.from, state.to, box.left, box.right);
  const move = largestMove(link, state.from, state.to);
  const ticks = rowTicks(state.from, state.to, Math.max((box.right - box.left) / 90, 4));
  paint(byId("series"), width, box.bottom + 42, [
    panel(courses[0], "cause", 0, x, box, move),
    panel(courses[1], "effect", panelHeight, x, box, move + link.edges[link.main].lag),
    ...horizontalAxis(ticks, x, box, spanInWords(state.from, state.to)),
    svg("rect", { id: "selection", y: 0, height: box.bottom, width: 0 }),
  ]);
  rowAtPixel = linearScale(box.left, box.right, state.from, state.to);
  byId("series-remarks").textContent = seriesRemarks(link, courses, x(1) - x(0) >= PIXELS_PER_STEP && move >= 0);
}

// The span of `length` rows about a middle one, kept within the series.
function spanAbout(middle, length) {
  const kept = Math.round(clamp(length, FEWEST_ROWS, N_ROWS - 1));
  const from = Math.round(clamp(middle - kept / 2, 0, N_ROWS - 1 - kept));
  return { from, to: from + kept };
}

// The span in which the link's delay shows: single steps, about the cause's largest move.
function spanOfSteps(link) {
  const { lag } = link.edges[link.main];
  const move = largestMove(link, 0, N_ROWS - 1);
  return spanAbout(Number.isNaN(move) ? N_ROWS : move + lag / 2, Math.max(36, 1.5 * lag));
}
