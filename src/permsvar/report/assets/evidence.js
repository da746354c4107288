// One link's evidence, the heat map of all pairs, and the small plots of the series.
function trace(course, kind) {
  const path = course.map((y, i) => (y === null ? "" : `${i && course[i - 1] !== null ? "L" : "M"}${i},${99 - y}`)).join("");
  const frame = { class: `trace ${kind}`, viewBox: `0 -4 ${Math.max(course.length - 1, 1)} 107`, preserveAspectRatio: "none" };
  return svg("svg", frame, svg("path", { d: path }));
}

const timeAxis = () => html("p", { class: "ends" }, ...data.ends.map((end) => html("span", {}, end)));

function seriesFigure(pair) {
  const line = (variable, role) => {
    const { low, high, course } = data.variables[variable];
    const range = html("small", {}, ` ${role}, ${number(low)} to ${number(high)}`);
    return [html("figcaption", {}, names[variable], range), trace(course, role)];
  };
  return html("figure", {}, ...line(pair.cause, "cause"), ...line(pair.effect, "effect"), timeAxis());
}

function drawEvidence() {
  const pair = data.pairs[state.link];
  if (!pair) return;
  const band = Object.keys(data.bands).sort((a, b) => data.bands[b] - data.bands[a]).find((name) => pair.probability >= data.bands[name]);
  const belief = pair.probability === null ? [] : [html("span", { class: `tag ${band}` }, `${band}, ${chance(pair.probability)}`), " "];
  const caption = (curve) => (curve.lag === null ? `${names[pair.effect]}, by steps after a push of 1${curve.levels && ` (${curve.levels})`}` : undefined);
  const responses = data.curves.filter((curve) => curve.pair === pair.index).slice(0, 1);
  byId("link").value = state.link;
  byId("evidence-words").replaceChildren(...belief, `${pair.edges.map(describeEdge).join(". ").replace(/(^|\. )lag/g, "$1Lag")}.`);
  byId("evidence-charts").replaceChildren(...(data.variables.length ? [seriesFigure(pair)] : []), ...responses.map((curve) => chart(curve, caption(curve))));
}

function drawHeatMap() {
  const { variables, cells } = data.heat;
  const size = clamp(Math.floor(860 / variables.length), 14, 34);
  const margin = Math.max(...variables.map((i) => labelWidths[i] * (11 / fontSize))) + 16;
  const place = new Map(variables.map((variable, i) => [variable, margin + i * size]));
  const linkOf = new Map(data.pairs.map((pair) => [`${pair.cause} ${pair.effect}`, pair.index]));
  const marks = cells.map(([cause, effect, shade, selected]) => {
    const [x, y, link] = [place.get(effect), place.get(cause), linkOf.get(`${cause} ${effect}`)];
    return svg(
      "g",
      link === undefined ? { class: "cell" } : { class: "cell", "data-pair": link },
      svg("title", {}, `${names[cause]} → ${names[effect]}: ${data.standing === "Probability" ? chance(shade) : shade}`),
      svg("rect", { x, y, width: size - 1, height: size - 1, "fill-opacity": shade }),
      ...(selected ? [svg("circle", { cx: x + size / 2 - 0.5, cy: y + size / 2 - 0.5, r: 2.2, fill: shade > 0.55 ? "#fff" : "#1c2430" })] : []),
    );
  });
  const side = margin + variables.length * size;
  const frame = variables.flatMap((i) => [
    svg("path", { class: "rule", d: `M${margin},${place.get(i) + size - 0.5}H${side}M${place.get(i) + size - 0.5},${margin}V${side}` }),
    svg("text", { class: "tick", x: margin - 6, y: place.get(i) + size / 2 + 3, "text-anchor": "end" }, labels[i]),
    svg("text", { class: "tick", transform: `translate(${place.get(i) + size / 2 + 3},${margin - 6}) rotate(-90)` }, labels[i]),
  ]);
  fill(byId("heat-map"), { width: side + 12, height: side + 12 }, [...frame, ...marks]);
}

function drawVariables() {
  if (!data.variables.length) return;
  const cell = (...children) => html("td", {}, ...children);
  const rows = data.variables.slice(0, state.read).map(({ low, high, missing, course }, i) => {
    const share = missing > 0 && missing < 0.01 ? "<1%" : percent(missing);
    return html("tr", {}, html("th", { scope: "row" }, names[i]), cell(trace(course, "small")), cell(number(low)), cell(number(high)), cell(share));
  });
  const head = html("tr", {}, ...["Variable", "Course", "Least", "Greatest", "Missing"].map((text) => html("th", { scope: "col" }, text)));
  byId("read").replaceChildren(html("thead", {}, head), html("tbody", {}, ...rows));
  offerMore("more-read", state.read, data.variables.length);
}

function drawDrivers() {
  const figure = (driver, i) =>
    html("figure", {}, html("figcaption", {}, `Unmeasured driver ${i + 1}`, html("small", {}, ` moves ${driver.moved}`)), trace(driver.course, "cause"), timeAxis());
  byId("driver-charts")?.append(...data.drivers.map(figure));
}
