// One link's evidence: its words, both series, its response and its weights.
// A response over time spans no more steps than the series do, so that one zoom serves both.
function withinZoom(curve) {
  const cut = (values) => values?.slice(0, state.to - state.from + 1);
  return curve.by_step ? { ...curve, x: cut(curve.x), y: cut(curve.y), reach: cut(curve.reach) } : curve;
}

const curvesOf = (link) => data.curves.filter((curve) => curve.link === link.index).map(withinZoom);
const bandOf = (curve) => [-1, 1].map((side) => curve.y.map((value, i) => value + side * (curve.reach?.[i] ?? 0)));

function drawResponse(drawing, curve, sign) {
  const width = isPrinting ? PRINTED_WIDTH / 2 : Math.min(widthFor(drawing), 560);
  const [lower, upper] = bandOf(curve);
  const [low, high] = extremes([0, ...lower, ...upper]);
  const [first, last] = extremes(curve.x);
  const ticks = roundTicks(low, high, 5);
  const box = { left: roomFor(ticks), right: width - PLOT_MARGIN.right, bottom: 180, width };
  const x = linearScale(first, last, box.left, box.right);
  const y = linearScale(low, high, box.bottom - 4, 30);
  const points = (values) => values.map((value, i) => `${x(curve.x[i])},${y(value)}`);
  const dot = (value, i) =>
    svg(
      "circle",
      { class: "step", cx: x(curve.x[i]), cy: y(value), r: 2 },
      svg("title", {}, `${number(curve.x[i])}: ${number(value)}`),
    );
  drawing.style.maxWidth = `${width}px`;
  drawing.setAttribute("class", sign);
  paint(drawing, width, box.bottom + 42, [
    fittedText(curve.y_label, { class: "panel-title", x: 8, y: 16 }, width),
    ...verticalAxis(ticks, y, box.left, box.right),
    svg("polygon", { class: "band", points: [...points(lower), ...points(upper).reverse()].join(" ") }),
    svg("polyline", { class: "curve", points: points(curve.y).join(" ") }),
    ...(curve.x.length <= 60 ? curve.y.map(dot) : []),
    ...horizontalAxis(roundTicks(first, last, width / 60), x, box, curve.x_label),
  ]);
}

// A linear link has one response, and a nonlinear one has a curve for each of its edges.
function drawResponses(link) {
  const curves = curvesOf(link);
  const figures = curves.map((curve, i) => {
    const drawing = svg("svg", { id: `response-${i}`, role: "img", "aria-label": curve.caption });
    return html(
      "figure",
      {},
      drawing,
      html("figcaption", { class: "hint" }, curve.caption),
      saveButtons(`response-${i}`),
    );
  });
  const absent = html(
    "p",
    { class: "hint" },
    "This page holds no response for this link. graph.impulse_response gives it.",
  );
  byId("responses").replaceChildren(...(figures.length ? figures : [absent]));
  curves.forEach((curve, i) => drawResponse(byId(`response-${i}`), curve, link.sign));
}

function drawWeights(link) {
  const interval = (edge) => `${number(edge.low)} to ${number(edge.high)}`;
  const columns = [
    ["Delay", (edge) => edge.delay + (edge.undecided ? ", direction open" : "")],
    ["Level", (edge) => edge.levels],
    ["Weight", (edge) => number(edge.weight)],
    ["95% interval", (edge) => (edge.low === null ? "" : interval(edge))],
    ["Stability", (edge) => (edge.stability === null ? "" : `${Math.round(100 * edge.stability)}%`)],
  ].filter(([, cell]) => link.edges.some(cell));
  const rows = link.edges.map((edge, i) =>
    html("tr", { class: i === link.main ? "main" : "" }, ...columns.map(([, cell]) => html("td", {}, cell(edge)))),
  );
  fillTable(
    "weights",
    columns.map(([heading]) => heading),
    rows,
  );
}

function drawEvidence() {
  const link = currentLink();
  byId("evidence").hidden = !link;
  if (!link) return;
  byId("link").replaceChildren(...shownLinks().map((each) => html("option", { value: each.index }, linkName(each))));
  byId("link").value = link.index;
  byId("evidence-claim").replaceChildren(...claim(link, nameOf));
  byId("evidence-size").replaceChildren(...wholeWords(`${link.size} ${link.remarks}`));
  byId("evidence-warnings").replaceChildren(...cautionItems((each) => each.link === link.index, false));
  if (data.series) drawSeries(link);
  drawResponses(link);
  drawWeights(link);
}
