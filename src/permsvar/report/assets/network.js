// The graph. It is drawn in pixels, so that zooming makes room for labels and does not fatten the arrows.
const EXTENT = [0, 1].map((axis) => Math.max(...data.points.map((point) => point[axis]), 1e-6));
// Each variable's place, as shares of the drawing's width and height from its top left.
const PLACES = data.points.map(([x, y]) => [x / EXTENT[0], 1 - y / EXTENT[1]]);
const KINDS = {
  raises: "raises",
  lowers: "lowers",
  drives: "drives",
  hit: "true link, found",
  reversed: "found reversed",
  false: "not in the truth",
  missed: "true link, missed",
};
// Up to this many links have their probability written on them.
const FEW_LINKS = 12;

// The drawing's size, and the pixels that the whole layout spans. A map keeps its proportions; others may stretch.
function graphFrame() {
  const width = widthFor(byId("graph"));
  const tallest = names.length <= 15 ? 420 : 620;
  const longest = Math.max(...labels.map((label) => textWidth(label, labelSize(width))));
  const margin = names.length <= 30 ? clamp(longest + 24, 40, width / 5) : 30;
  const room = [(width - 2 * margin) / EXTENT[0], (tallest - 80) / EXTENT[1]];
  const stretch = data.kilometres ? 1 : 1.5;
  const span = room.map((scale, axis) => EXTENT[axis] * Math.min(scale, stretch * Math.min(...room)));
  return { width, height: Math.round(Math.max(span[1] + 80, 260)), span };
}

// The variables that the reader is looking for: those with a link shown, or else all.
function variablesOfInterest() {
  const ends = shownLinks().flatMap((link) => [link.cause, link.effect]);
  if (state.variable !== null) return [state.variable, ...ends];
  return ends.length ? ends : range(names.length);
}

// Return the nearest view that has a variable of interest well inside it, so that the graph is never blank.
function viewWithContent({ zoom, x, y }) {
  zoom = clamp(zoom, 1, MOST_ZOOM);
  if (zoom === 1) return { zoom, x: 0.5, y: 0.5 };
  const { width, height, span } = graphFrame();
  const reach = [(0.35 * width) / (span[0] * zoom), (0.35 * height) / (span[1] * zoom)];
  const views = variablesOfInterest().map((variable) => {
    const [placeX, placeY] = PLACES[variable];
    return {
      zoom,
      x: clamp(clamp(x, placeX - reach[0], placeX + reach[0]), 0, 1),
      y: clamp(clamp(y, placeY - reach[1], placeY + reach[1]), 0, 1),
    };
  });
  const distance = (view) => Math.hypot((view.x - x) * span[0], (view.y - y) * span[1]);
  return views.reduce((best, view) => (distance(view) < distance(best) ? view : best));
}

// The view of a variable's neighbourhood, where the whole graph is too large to read.
function viewAround(variable) {
  if (variable === null || names.length <= 60) return { zoom: 1 };
  const links = data.links.filter((link) => link.cause === variable || link.effect === variable);
  const near = [variable, ...links.flatMap((link) => [link.cause, link.effect])];
  const [left, right] = extremes(near.map((i) => PLACES[i][0]));
  const [top, bottom] = extremes(near.map((i) => PLACES[i][1]));
  const zoom = Math.min(0.8 / Math.max(right - left, bottom - top), Math.sqrt(names.length) / 4);
  return { zoom, x: (left + right) / 2, y: (top + bottom) / 2 };
}

// The view after the drawing has been moved by so many pixels.
function viewMoved(view, across, down) {
  const { span } = graphFrame();
  return { x: view.x - across / (span[0] * view.zoom), y: view.y - down / (span[1] * view.zoom) };
}

// A slightly bent arrow, so that the two links of a feedback lie apart.
function arrowShape([x0, y0], [x1, y1], radius, width, hasHead) {
  const bendX = (x0 + x1) / 2 - 0.12 * (y1 - y0);
  const bendY = (y0 + y1) / 2 + 0.12 * (x1 - x0);
  const fromBend = Math.hypot(x1 - bendX, y1 - bendY) || 1;
  const back = (distance, aside = 0) => [
    x1 - (distance * (x1 - bendX) + aside * (y1 - bendY)) / fromBend,
    y1 - (distance * (y1 - bendY) - aside * (x1 - bendX)) / fromBend,
  ];
  const head = hasHead ? clamp(2 * (fromBend - radius), 2, 3 + 0.6 * radius + 2 * width) : 0;
  return {
    shaft: `M${x0},${y0}Q${bendX},${bendY} ${back(radius + head)}`,
    head: `M${back(radius)}L${back(radius + head, 0.42 * head)}L${back(radius + head, -0.42 * head)}z`,
    // Short of the middle, where arrows tend to cross.
    middle: [0.36 * x0 + 0.48 * bendX + 0.16 * x1, 0.36 * y0 + 0.48 * bendY + 0.16 * y1],
    hasRoom: fromBend > 35,
  };
}

const kindOf = (link) => (state.byTruth ? link.verdict : link.sign);

// A likelier link is thicker and darker, by the same rule as in graph.png.
const lineWidth = (percent) => 0.8 + 2.6 * (percent / 100) ** 2;
const lineOpacity = (percent) => 0.3 + 0.7 * (percent / 100);

function linkArrow(link, points, radius, isCurrent, isLabelled) {
  const width = Math.min(radius / 5, 1.2) * lineWidth(link.percent);
  const { shaft, head, middle, hasRoom } = arrowShape(
    points[link.cause],
    points[link.effect],
    radius + 1,
    width,
    link.directed,
  );
  const written = { class: "chance", x: middle[0], y: middle[1], dy: "0.35em", "text-anchor": "middle" };
  const opacity = lineOpacity(link.percent);
  return svg(
    "g",
    { class: `link ${kindOf(link)}${link.directed ? "" : " open"}`, "data-link": link.index },
    svg("title", {}, `${names[link.cause]} ${link.verb} ${names[link.effect]} ${link.when} (${link.sureness})`),
    svg("path", { class: isCurrent ? "target current" : "target", d: shaft }),
    svg("path", { class: "shaft", "stroke-width": width, opacity, d: shaft }),
    svg("path", { class: "head", opacity, d: head }),
    ...(isLabelled && link.band && hasRoom ? [svg("text", written, `${link.percent}%`)] : []),
  );
}

function missedArrow({ cause, effect }, points, radius) {
  const { shaft, head } = arrowShape(points[cause], points[effect], radius + 1, 1, true);
  const title = svg("title", {}, `${names[cause]} → ${names[effect]} (${KINDS.missed})`);
  return svg(
    "g",
    { class: "link missed" },
    title,
    svg("path", { class: "shaft", d: shaft }),
    svg("path", { class: "head", d: head }),
  );
}

function variableDot(variable, [cx, cy], radius, isLinked) {
  const look = variable === state.variable ? "chosen" : isLinked ? "" : "idle";
  const place = { cx, cy, r: radius * (variable === state.variable ? 1.3 : 1), "stroke-width": radius / 4 };
  return svg(
    "circle",
    { class: `node ${look}`, "data-variable": variable, ...place },
    svg("title", {}, names[variable]),
  );
}

function ruler(frame) {
  const pixelsPerKilometre = (frame.span[0] * state.zoom) / (EXTENT[0] * data.kilometres);
  const length = roundStep(130 / pixelsPerKilometre);
  const end = 16 + length * pixelsPerKilometre;
  return [
    svg("path", { class: "axis", d: `M16,${frame.height - 20}v5H${end}v-5` }),
    svg("text", { class: "tick", x: end + 6, y: frame.height - 14 }, `${number(length)} km`),
  ];
}

// Return the legend's entries, in lines below `top`, and where they end.
function legend(links, hasMissed, width, top) {
  const kinds = Object.keys(KINDS).filter((kind) =>
    kind === "missed" ? hasMissed : links.some((link) => kindOf(link) === kind),
  );
  const entries = kinds.map((kind) => ({ look: kind, text: KINDS[kind], percent: kind === "missed" ? 40 : 90 }));
  if (links.some((link) => !link.directed)) entries.push({ look: "plain open", text: "direction open", percent: 90 });
  for (const percent of links.length ? [90, 50, 20] : []) {
    entries.push({ look: "plain", text: percent === 90 ? `${data.standing} 90%` : `${percent}%`, percent });
  }
  const parts = [svg("rect", { class: "paper", x: 0, y: top, width, height: 200 })];
  let x = 14;
  let y = top + 14;
  for (const { look, text, percent } of entries) {
    const length = 44 + textWidth(text);
    if (x + length > width) [x, y] = [14, y + 18];
    const line = {
      class: "shaft",
      d: `M${x},${y}h24`,
      "stroke-width": lineWidth(percent),
      opacity: lineOpacity(percent),
    };
    parts.push(
      svg("g", { class: `key ${look}` }, svg("path", line), svg("text", { class: "tick", x: x + 29, y: y + 4 }, text)),
    );
    x += length;
  }
  return { parts, bottom: y + 14 };
}

function drawNetwork() {
  const frame = graphFrame();
  const points = PLACES.map(([x, y]) => [
    frame.width / 2 + (x - state.x) * frame.span[0] * state.zoom,
    frame.height / 2 + (y - state.y) * frame.span[1] * state.zoom,
  ]);
  const radius = clamp(34 * Math.sqrt(state.zoom / names.length), 2.2, frame.width > 600 ? 9 : 6);
  const links = shownLinks();
  const missed = (state.byTruth ? data.missed : []).map(([cause, effect]) => ({ cause, effect })).filter(touchesChosen);
  const degree = names.map((_, variable) => (variable === state.variable ? names.length : 0));
  for (const { cause, effect } of [...links, ...missed]) {
    degree[cause] += 1;
    degree[effect] += 1;
  }
  // The rest of the graph stays faintly, so that a chosen variable keeps its surroundings.
  const others = data.links.filter((link) => passesThreshold(link) && !touchesChosen(link));
  const backdrop = others.map((link) => `M${points[link.cause]}L${points[link.effect]}`).join("");
  const key = legend(links, missed.length > 0, frame.width, frame.height);
  const current = state.link === null ? undefined : currentLink();
  paint(byId("graph"), frame.width, key.bottom, [
    svg("path", { class: "backdrop", d: backdrop }),
    ...missed.map((link) => missedArrow(link, points, radius)),
    ...links.map((link) => linkArrow(link, points, radius, link === current, links.length <= FEW_LINKS)).reverse(),
    ...points.map((point, variable) => variableDot(variable, point, radius, degree[variable] > 0)),
    ...placeLabels(points, degree, radius, frame),
    ...(data.kilometres ? ruler(frame) : []),
    ...key.parts,
  ]);
}
