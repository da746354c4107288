// The side panel, the table of weights by lag, and the response charts.
function variableButton(variable, remark, kind = "") {
  const parts = [html("span", {}, names[variable]), html("small", { class: kind }, remark)];
  return html("button", { "data-variable": variable }, ...parts);
}

function ranking(pairs, end) {
  const counts = new Map();
  for (const pair of pairs) if (pair.directed) counts.set(pair[end], (counts.get(pair[end]) ?? 0) + 1);
  const best = [...counts].sort((a, b) => b[1] - a[1]).slice(0, names.length <= 15 ? 5 : 8);
  return best.map(([variable, n]) => variableButton(variable, `${n} ${end === "cause" ? "effect" : "cause"}${n > 1 ? "s" : ""}`));
}

function neighbour(pair) {
  const [edge] = pair.edges;
  const remark = data.linear && !levelsOf(edge) ? `${number(edge.weight, 2)} at lag ${edge.lag}` : `lag ${edge.lag}`;
  return variableButton(pair.cause === state.focus ? pair.effect : pair.cause, remark, signOfLink(pair));
}

function drawSide(pairs) {
  const group = (title, items) => [html("h3", {}, title), ...(items.length ? items : [html("p", { class: "hint" }, "None")])];
  if (state.focus === null) {
    byId("side").replaceChildren(...group("Drives most", ranking(pairs, "cause")), ...group("Most driven", ranking(pairs, "effect")));
    return;
  }
  const decided = (end) => pairs.filter((pair) => pair.directed && pair[end] === state.focus).map(neighbour);
  const unsure = pairs.filter((pair) => !pair.directed).map(neighbour);
  byId("side").replaceChildren(
    html("b", {}, names[state.focus]),
    ...group("Driven by", decided("effect")),
    ...group("Drives", decided("cause")),
    ...(unsure.length ? group("Direction undecided", unsure) : []),
  );
}

function offerMore(id, shown, total) {
  byId(id).hidden = shown >= total;
  byId(id).textContent = `Show more (${count(total - shown)} left)`;
}

function weightCell(edge) {
  if (!edge) return html("td");
  const style = `--depth: ${8 + 47 * Math.min(edge.strength, 1)}%`;
  const look = { class: edge.weight > 0 ? "raises" : "lowers", style, title: describeEdge(edge) };
  return html("td", look, number(edge.weight) + (edge.undecided ? " ?" : ""));
}

function drawWeights(pairs) {
  const shown = pairs.slice(0, state.rows);
  const lags = [...new Set(shown.flatMap((pair) => pair.edges.map((edge) => edge.lag)))].sort((a, b) => a - b);
  const headings = ["Cause → effect", ...lags.map((lag) => `Lag ${lag}`), data.standing];
  const row = (pair, levels) => {
    const cells = lags.map((lag) => weightCell(pair.edges.find((edge) => edge.lag === lag && levelsOf(edge) === levels)));
    const name = html("th", { scope: "row" }, pairName(pair) + (levels && ` (${levels})`));
    return html("tr", { "data-pair": pair.index }, name, ...cells, html("td", {}, (pair.probability ? chance : percent)(pair.standing)));
  };
  const rows = shown.flatMap((pair) => [...new Set(pair.edges.map(levelsOf))].map((levels) => row(pair, levels)));
  const head = html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)));
  byId("lags").replaceChildren(html("thead", {}, head), html("tbody", {}, ...rows));
  offerMore("more-lags", state.rows, pairs.length);
}

// Return a function from values to pixels, and a few round values within their range.
function axis(values, from, to) {
  const low = Math.min(...values);
  const span = Math.max(...values) - low || 1;
  const step = roundStep(span / 2);
  const first = Math.ceil(low / step - 1e-9);
  const ticks = Array.from({ length: Math.floor((low + span) / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
  return [(value) => from + ((value - low) / span) * (to - from), ticks];
}

function chart(curve, caption) {
  const bounds = [-1, 1].map((side) => curve.y.map((value, i) => value + side * (curve.reach?.[i] ?? 0)));
  const [x, xTicks] = axis(curve.x, 46, 240);
  const [y, yTicks] = axis([0, ...bounds.flat()], 118, 10);
  const trace = (values) => values.map((value, i) => `${x(curve.x[i])},${y(value)}`);
  const peak = curve.y.reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a));
  const title = pairName(data.pairs[curve.pair]) + (curve.levels && ` (${curve.levels})`) + (curve.lag === null ? "" : `, lag\u00a0${curve.lag}`);
  const drawing = svg(
    "svg",
    { viewBox: "0 0 250 138", class: signOf(peak), role: "img", "aria-label": title },
    ...yTicks.map((tick) => svg("path", { class: tick ? "rule" : "rule zero", d: `M46,${y(tick)}H240` })),
    ...yTicks.map((tick) => svg("text", { class: "tick", x: 41, y: y(tick) + 4, "text-anchor": "end" }, number(tick))),
    ...xTicks.map((tick) => svg("text", { class: "tick", x: x(tick), y: 134, "text-anchor": "middle" }, number(tick, 6))),
    svg("polygon", { class: "band", points: [...trace(bounds[0]), ...trace(bounds[1]).reverse()].join(" ") }),
    svg("polyline", { class: "curve", points: trace(curve.y).join(" ") }),
  );
  return html("figure", {}, html("figcaption", {}, caption ?? title), drawing);
}

function drawCurves(pairs) {
  const wanted = new Set(pairs);
  const curves = data.curves.filter((curve) => wanted.has(data.pairs[curve.pair]));
  const lacking = pairs.length - new Set(curves.map((curve) => curve.pair)).size;
  const remark = `${count(lacking)} more: not stored in this page. The saved graph gives them all.`;
  const ending = lacking && state.charts >= curves.length ? [html("p", { class: "hint" }, remark)] : [];
  byId("curves").replaceChildren(...curves.slice(0, state.charts).map((curve) => chart(curve)), ...ending);
  offerMore("more-curves", state.charts, curves.length);
}
