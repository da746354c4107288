// The heat map of all pairs: causes down the side, effects along the top.
const MOST_MAPPED = 60;
const HEAT_CELLS = data.heat.map(([cause, effect, percent, link]) => ({ cause, effect, percent, link }));
const shownCells = () => HEAT_CELLS.filter(isShown);
const heatColour = (percent) => `hsl(215, 72%, ${97 - 0.6 * percent}%)`;

// The variables in causal order: all of them or those with most links, and for a chosen one only its partners.
function mappedVariables(cells) {
  const weight = names.map((_, variable) => (variable === state.variable ? Infinity : 0));
  for (const { cause, effect, percent, link } of cells) {
    weight[cause] += link === null ? percent / 100 : percent;
    weight[effect] += link === null ? percent / 100 : percent;
  }
  const candidates = range(names.length).filter((variable) => state.variable === null || weight[variable] > 0);
  const kept = new Set(candidates.sort((a, b) => weight[b] - weight[a]).slice(0, MOST_MAPPED));
  return data.order.filter((variable) => kept.has(variable));
}

function heatCell({ cause, effect, percent, link }, x, y, size) {
  const isOpen = link !== null && !data.links[link].directed;
  const what = link === null ? `${percent}%, not in the graph` : data.links[link].sureness;
  const middle = { cx: x + size / 2, cy: y + size / 2, r: clamp(size / 8, 2, 3.5) };
  const dot = svg("circle", { class: `${percent > 55 ? "light" : "dark"}${isOpen ? " ring" : ""}`, ...middle });
  return svg(
    "g",
    link === null ? { class: "cell" } : { class: "cell", "data-link": link },
    svg("title", {}, `${names[cause]} → ${names[effect]}: ${what}`),
    svg("rect", { x, y, width: size, height: size, fill: heatColour(percent) }),
    ...(link === null ? [] : [dot]),
  );
}

function heatScale() {
  const swatch = (i) => svg("rect", { x: 14 + 10 * i, y: 26, width: 10.5, height: 10, fill: heatColour(5 * i + 2.5) });
  const tick = (percent) =>
    svg("text", { class: "tick", x: 14 + 2 * percent, y: 50, "text-anchor": "middle" }, `${percent}%`);
  const title = svg("text", { class: "tick", x: 14, y: 18 }, `${data.standing}; ● a link, ○ direction open`);
  return svg("g", { id: "heat-scale" }, title, ...range(20).map(swatch), ...[0, 50, 100].map(tick));
}

function drawHeatMap() {
  const drawing = byId("heat-map");
  const cells = shownCells();
  const variables = mappedVariables(cells);
  const room = widthFor(drawing);
  const left = Math.max(...variables.map((variable) => textWidth(labels[variable]))) + 34;
  const top = left + 56;
  const size = clamp(Math.floor((room - left - 12) / variables.length), 13, 34);
  const side = variables.length * size;
  const offsets = new Map(variables.map((variable, i) => [variable, i * size]));
  const grid = range(variables.length + 1).map(
    (i) => `M${left},${top + i * size}h${side}M${left + i * size},${top}v${side}`,
  );
  const upright = (x, y) => `translate(${x},${y}) rotate(-90)`;
  const nameLabels = variables.flatMap((variable) => {
    const middle = offsets.get(variable) + size / 2 + 4;
    return [
      svg("text", { class: "tick", x: left - 6, y: top + middle, "text-anchor": "end" }, labels[variable]),
      svg("text", { class: "tick", transform: upright(left + middle, top - 6) }, labels[variable]),
    ];
  });
  const mapped = cells.filter(({ cause, effect }) => offsets.has(cause) && offsets.has(effect));
  const width = Math.max(left + side + 12, 250);
  drawing.style.width = `${width}px`;
  paint(drawing, width, top + side + 12, [
    heatScale(),
    svg("text", { class: "panel-title", x: left, y: 72, "font-size": 12 }, "effect"),
    svg("text", { class: "panel-title", transform: upright(16, top), "text-anchor": "end", "font-size": 12 }, "cause"),
    ...nameLabels,
    ...mapped.map((cell) => heatCell(cell, left + offsets.get(cell.effect), top + offsets.get(cell.cause), size)),
    svg("path", { class: "rule", d: grid.join("") }),
  ]);
  byId("heat-remark").hidden = mapped.length === cells.length;
}
