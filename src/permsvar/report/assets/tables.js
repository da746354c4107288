// The table of links, the table of what was read, and the unmeasured drivers.
// How many rows each table shows, until the reader asks for more.
const shownRows = { links: 15, read: 15 };

function fillTable(id, headings, rows) {
  const head = html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)));
  byId(id).replaceChildren(html("thead", {}, head), html("tbody", {}, ...rows));
}

function offerMore(id, total) {
  byId(`more-${id}`).hidden = shownRows[id] >= total;
  byId(`more-${id}`).textContent = `Show more (${count(total - shownRows[id])} left)`;
}

function linkRow(link) {
  const verb = html("span", { class: `verb ${link.sign}` }, link.verb);
  const button = html(
    "button",
    { class: "row", "data-link": link.index },
    nameOf(link.cause),
    " ",
    verb,
    " ",
    nameOf(link.effect),
  );
  const { levels } = link.edges[link.main];
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, button),
    html("td", {}, surenessTag(link)),
    html("td", {}, link.delay),
    html("td", {}, link.weight + (levels && ` (${levels})`)),
  );
}

function drawLinkTable() {
  const links = shownLinks();
  byId("link-table").hidden = !links.length;
  fillTable(
    "links",
    ["Link", "How sure", "Delay", "Weight"],
    links.slice(0, isPrinting ? 100 : shownRows.links).map(linkRow),
  );
  offerMore("links", links.length);
}

function sparkline(variable) {
  const { rows, stretches, low, high } = courseOf(variable, state.from, state.to);
  const x = linearScale(state.from, state.to, 0, 300);
  const y = linearScale(low, high, 25, 1);
  return svg(
    "svg",
    { class: "sparkline", viewBox: "0 0 300 26", preserveAspectRatio: "none", "aria-hidden": true },
    svg("path", { class: "stretches", d: stretchesPath(stretches, x, y) }),
    svg("path", { class: "course", d: linePath(variable, rows, x, y) }),
  );
}

function variableRow(variable) {
  const { low, high, missing, levels } = data.series;
  const words = listed(
    levels[variable].map(([, text]) => text),
    6,
  ).join("");
  const share = missing[variable] > 0 && missing[variable] < 0.01 ? "under 1" : Math.round(100 * missing[variable]);
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, variableButton(variable)),
    html("td", {}, sparkline(variable)),
    html("td", {}, words || rangeInWords(low[variable], high[variable])),
    html("td", {}, `${share}% missing`),
  );
}

function drawVariables() {
  if (!data.series) return;
  const variables = state.variable === null ? range(names.length) : [...new Set(variablesOfInterest())];
  const headings = ["Variable", spanInWords(state.from, state.to), "Values in all rows", "Gaps"];
  fillTable("read", headings, variables.slice(0, shownRows.read).map(variableRow));
  offerMore("read", variables.length);
}

function drawDriver(drawing, driver) {
  const width = widthFor(drawing);
  const course = unpacked(driver.course, Float32Array);
  const [low, high] = extremes(course);
  const box = { left: PLOT_MARGIN.left, right: width - PLOT_MARGIN.right, bottom: 100, width };
  const x = linearScale(0, N_ROWS - 1, box.left, box.right);
  const y = linearScale(low, high, box.bottom - 4, 8);
  const point = (value, i) => (Number.isNaN(value) ? "" : `${x(((i + 0.5) * N_ROWS) / course.length)},${y(value)}`);
  const dates = data.series
    ? horizontalAxis(rowTicks(0, N_ROWS - 1, width / 100), x, box, spanInWords(0, N_ROWS - 1))
    : [];
  paint(drawing, width, box.bottom + 42, [
    ...verticalAxis(roundTicks(low, high, 3), y, box.left, box.right),
    svg("polyline", { class: "course", points: Array.from(course, point).join(" ") }),
    ...dates,
  ]);
}

function drawDrivers() {
  if (!data.drivers.length) return;
  const drivers = data.drivers.filter((driver) => state.variable === null || driver.variables.includes(state.variable));
  const drawings = drivers.map(() => svg("svg", { role: "img", "aria-label": "The course of an unmeasured driver" }));
  const figure = (driver, i) => html("figure", {}, html("figcaption", {}, `It moves ${driver.moved}.`), drawings[i]);
  byId("drivers").hidden = !drivers.length;
  byId("driver-charts").replaceChildren(...drivers.map(figure));
  drivers.forEach((driver, i) => drawDriver(drawings[i], driver));
}
