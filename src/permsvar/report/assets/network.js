// The graph is drawn in screen pixels, so that zooming makes room for labels and does not fatten the arrows.
const canvas = byId("graph");
const view = { zoom: 1, x: 0, y: 0 };
const extent = [0, 1].map((axis) => Math.max(...data.points.map((point) => point[axis]), 1e-6));
const fontSize = names.length <= 20 && innerWidth > 600 ? 14 : 11.5;
const pen = document.createElement("canvas").getContext("2d");
pen.font = `${fontSize}px ${getComputedStyle(document.body).fontFamily}`;
const labels = names.map((name) => (name.length <= 32 ? name : `${name.slice(0, 15)}…${name.slice(-16)}`));
const labelWidths = labels.map((label) => pen.measureText(label).width);
// Where a label is tried, in radians from its best direction.
const TURNS = [0, 0.8, -0.8, 1.6, -1.6, 2.4, -2.4, Math.PI];
const KINDS = {
  raises: "raises",
  lowers: "lowers",
  drives: "drives",
  hit: "true edge, found",
  reversed: "found reversed",
  false: "not in the truth",
  missed: "true edge, missed",
  undecided: "direction undecided",
};

// Pixels per layout unit along each axis. A map keeps its proportions; any other layout may stretch a little.
function fitScale() {
  const { width, height } = canvas.getBoundingClientRect();
  const margin = names.length <= 30 ? clamp(Math.max(...labelWidths) + 24, 40, width / 5) : 36;
  const room = [Math.max(width - 2 * margin, 50) / extent[0], (height - 90) / extent[1]];
  const scale = room.map((value) => Math.min(value, Math.min(...room) * (data.kilometres ? 1 : 1.2)));
  return { width, height, scale };
}

function arrow([x0, y0], [x1, y1], radius, width, directed) {
  const [cx, cy] = [(x0 + x1) / 2 - 0.12 * (y1 - y0), (y0 + y1) / 2 + 0.12 * (x1 - x0)];
  const toBend = Math.hypot(x1 - cx, y1 - cy) || 1;
  const [ux, uy] = [(x1 - cx) / toBend, (y1 - cy) / toBend];
  const head = !directed ? 0 : clamp(2 * toBend - 2 * radius, 2, 2 + 0.6 * radius + 2 * width);
  const [tx, ty] = [x1 - ux * radius, y1 - uy * radius];
  const [bx, by] = [tx - ux * head, ty - uy * head];
  const [wx, wy] = [-uy * head * 0.42, ux * head * 0.42];
  return [
    svg("path", { class: "shaft", "stroke-width": width, d: `M${x0},${y0}Q${cx},${cy} ${bx},${by}` }),
    svg("path", { class: "head", d: `M${tx},${ty}L${bx + wx},${by + wy}L${bx - wx},${by - wy}z` }),
  ];
}

// Busy variables get their labels first. One that finds no room covers as little as it can, or among many waits for a zoom.
function placeLabels(points, degree, radius, frame) {
  const inView = ([x, y]) => x > 0 && y > 0 && x < frame.width && y < frame.height;
  const waiting = [...names.keys()].filter((i) => inView(points[i]) && (degree[i] || state.focus === null));
  const crowded = waiting.length > 150;
  const taken = crowded ? [] : waiting.map((i) => points[i]).map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
  const shared = (a, b, k) => Math.max(Math.min(a[k + 2], b[k + 2]) - Math.max(a[k], b[k]), 0);
  const covered = (a) => taken.reduce((area, b) => area + shared(a, b, 0) * shared(a, b, 1), 0);
  return waiting.sort((a, b) => degree[b] - degree[a]).slice(0, crowded ? 60 : 150).flatMap((i) => {
    const [halfWidth, halfHeight] = [labelWidths[i] / 2 + 1, fontSize / 2 + 1];
    let best = { area: Infinity };
    for (const turn of TURNS) {
      const [dx, dy] = [Math.cos(data.angles[i] + turn), -Math.sin(data.angles[i] + turn)];
      const x = clamp(points[i][0] + clamp(2 * dx, -1, 1) * (halfWidth + radius + 2), halfWidth, frame.width - halfWidth);
      const y = clamp(points[i][1] + clamp(2 * dy, -1, 1) * (halfHeight + radius + 1), halfHeight, frame.height - halfHeight);
      const box = [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight];
      const area = covered(box);
      if (area < best.area) best = { x, y, box, area };
      if (!area) break;
    }
    if (best.area && waiting.length > 15) return [];
    taken.push(crowded ? best.box.map((side, k) => side + (k < 2 ? -36 : 36)) : best.box);
    const place = { x: best.x, y: best.y, dy: "0.35em", "text-anchor": "middle", "font-size": fontSize };
    return [svg("text", { class: "label", ...place }, labels[i])];
  });
}

function ruler(pixelsPerKilometre, height) {
  const length = roundStep(130 / pixelsPerKilometre);
  const end = 16 + length * pixelsPerKilometre;
  return [
    svg("path", { class: "ruler", d: `M16,${height - 20}v5H${end}v-5` }),
    svg("text", { class: "tick", x: end + 6, y: height - 14 }, `${number(length)} km`),
  ];
}

// The rest of the graph, faintly, so that a chosen variable keeps its surroundings.
function backdrop(points) {
  if (state.focus === null) return [];
  const others = standingPairs().slice(0, state.limit).filter((pair) => !touches(pair));
  return [svg("path", { class: "backdrop", d: others.map((pair) => `M${points[pair.cause]}L${points[pair.effect]}`).join("") })];
}

function visibleLinks() {
  const missed = (state.byTruth ? data.missed : []).map(([cause, effect]) => ({ cause, effect, size: 0, edges: [], directed: true }));
  const kindOf = (pair) => (state.byTruth ? pair.verdict : signOfLink(pair));
  return [
    ...missed.filter(touches).map((pair) => ({ ...pair, kind: "missed" })),
    ...visiblePairs().reverse().map((pair) => ({ ...pair, kind: kindOf(pair) })),
  ];
}

function drawNetwork() {
  const frame = fitScale();
  const [sx, sy] = frame.scale.map((value) => value * view.zoom);
  const points = data.points.map(([x, y]) => [
    frame.width / 2 + view.x + (x - extent[0] / 2) * sx,
    frame.height / 2 + view.y - (y - extent[1] / 2) * sy,
  ]);
  const radius = clamp(34 * Math.sqrt(view.zoom / names.length), 2.2, 9);
  const links = visibleLinks();
  const degree = names.map((_, i) => (i === state.focus ? 1 : 0));
  const arrows = links.map((link) => {
    degree[link.cause]++;
    degree[link.effect]++;
    const width = Math.min(radius / 4.5, 1.4) * (1.2 + 2 * Math.sqrt(link.size));
    const title = [`${pairName(link)} (${KINDS[link.kind]}${link.probability ? `, ${chance(link.probability)}` : ""})`, ...link.edges.map(describeEdge)].join("\n");
    const shape = arrow(points[link.cause], points[link.effect], radius + 1, width, link.directed);
    const look = { class: `link ${link.kind}${link.undecided ? " undecided" : ""}`, style: `--faith: ${0.25 + 0.7 * (link.probability ?? 0.9)}` };
    const target = svg("path", { class: "target", d: shape[0].getAttribute("d") });
    return svg("g", link.kind === "missed" ? look : { ...look, "data-pair": link.index }, svg("title", {}, title), ...shape, target);
  });
  const nodes = points.map(([cx, cy], i) => {
    const look = i === state.focus ? "chosen" : degree[i] ? "" : "idle";
    const place = { cx, cy, r: radius * (i === state.focus ? 1.3 : 1), "stroke-width": radius / 4 };
    return svg("circle", { class: `node ${look}`, "data-variable": i, ...place }, svg("title", {}, names[i]));
  });
  const scaleBar = data.kilometres ? ruler(sx / data.kilometres, frame.height) : [];
  canvas.replaceChildren(...backdrop(points), ...arrows, ...nodes, ...placeLabels(points, degree, radius, frame), ...scaleBar);
  const drawn = new Set(links.flatMap((link) => [link.kind, link.undecided && "undecided"]));
  const kinds = Object.keys(KINDS).filter((kind) => drawn.has(kind));
  byId("legend").replaceChildren(...kinds.map((kind) => html("span", { class: kind }, KINDS[kind])));
}

// Zoom by `factor`, keeping still the point (x, y), which is measured from the centre.
function zoomBy(factor, x = 0, y = 0) {
  const ratio = clamp(view.zoom * factor, 1, 60) / view.zoom;
  Object.assign(view, { zoom: view.zoom * ratio, x: x + (view.x - x) * ratio, y: y + (view.y - y) * ratio });
  drawNetwork();
}

// Fill the view with the chosen variable's neighbourhood, where the whole graph is too large to read.
function frameFocus() {
  if (state.focus === null || names.length <= 60) return Object.assign(view, { zoom: 1, x: 0, y: 0 });
  const near = [state.focus, ...visibleLinks().flatMap((link) => [link.cause, link.effect])];
  const { scale } = fitScale();
  const [xs, ys] = [0, 1].map((axis) => near.map((i) => data.points[i][axis]));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => Math.min(...values) + span(values) / 2;
  const zoom = clamp(0.8 * Math.min(extent[0] / span(xs), extent[1] / span(ys)), 1, Math.sqrt(names.length) / 4);
  const [x, y] = [(extent[0] / 2 - middle(xs)) * scale[0] * zoom, (middle(ys) - extent[1] / 2) * scale[1] * zoom];
  return Object.assign(view, { zoom, x, y });
}
