// Ties the controls to the state. Every change goes through `update`, which redraws whatever follows from it.
const on = (id, type, action, options) => byId(id)?.addEventListener(type, action, options);

function drawControls() {
  byId("variable").value = state.variable ?? "";
  byId("threshold").value = state.threshold;
  byId("threshold-value").textContent = `${state.threshold}%`;
  byId("shown").textContent = viewInWords();
  byId("shown-in-print").textContent = viewInWords() + (state.zoom > 1 ? " The graph is zoomed in." : "");
  if (byId("colour")) byId("colour").value = state.byTruth ? "truth" : "sign";
}

const PARTS = [
  drawControls,
  drawAnswer,
  drawCautions,
  drawNetwork,
  drawEvidence,
  drawLinkTable,
  drawHeatMap,
  drawDrivers,
  drawVariables,
];
// A move of the graph comes many times a second, and concerns no other part.
const GRAPH_KEYS = ["zoom", "x", "y"];

function update(changes = {}) {
  Object.assign(state, changes);
  Object.assign(state, viewWithContent(state));
  const keys = Object.keys(changes);
  const isGraphMove = keys.length > 0 && keys.every((key) => GRAPH_KEYS.includes(key));
  for (const draw of isGraphMove ? [drawNetwork] : PARTS) draw();
  if (keys.length && !graphDrag) writeAddress();
}

const chooseVariable = (variable) => update({ variable, link: null, ...viewAround(variable) });

function showEvidence(link) {
  update({ link });
  jumpTo("evidence-heading");
}

function showMore(id) {
  const firstNew = shownRows[id];
  shownRows[id] *= 4;
  update();
  byId(id).querySelectorAll("tbody button")[firstNew].focus();
}

const middleRow = () => (state.from + state.to) / 2;
const shownLength = () => state.to - state.from;
// What each button with a data-view does to the state.
const VIEWS = {
  graphIn: () => ({ zoom: state.zoom * 1.6 }),
  graphOut: () => ({ zoom: state.zoom / 1.6 }),
  graphAll: () => ({ zoom: 1 }),
  timeIn: () => spanAbout(middleRow(), shownLength() / 3),
  timeOut: () => spanAbout(middleRow(), shownLength() * 3),
  earlier: () => spanAbout(middleRow() - shownLength() / 2, shownLength()),
  later: () => spanAbout(middleRow() + shownLength() / 2, shownLength()),
  steps: () => spanOfSteps(currentLink()),
  timeAll: () => ({ from: 0, to: N_ROWS - 1 }),
};

// A click does what the nearest data attribute says. The graph has its own handlers, as it can also be dragged.
document.addEventListener("click", ({ target }) => {
  const control = target.closest("button, #heat-map [data-link]");
  if (!control) return;
  const { variable, link, view, more, jump, reveal, save: kind, drawing } = control.dataset;
  if (variable) chooseVariable(Number(variable));
  if (reveal !== undefined) update({ threshold: 0 });
  if (variable || reveal !== undefined) jumpTo("answer-heading");
  if (link) showEvidence(Number(link));
  if (view) update(VIEWS[view]());
  if (more) showMore(more);
  if (jump) jumpTo(jump);
  if (kind) save(drawing, kind);
});

on("variable", "change", ({ target }) => chooseVariable(target.value === "" ? null : Number(target.value)));
on("threshold", "input", ({ target }) => update({ threshold: Number(target.value) }));
on("link", "change", ({ target }) => update({ link: Number(target.value) }));
on("colour", "change", ({ target }) => update({ byTruth: target.value === "truth" }));

let graphDrag = null;
on("graph", "pointerdown", (event) => {
  graphDrag = { target: event.target, x: event.clientX, y: event.clientY, view: { ...state }, hasMoved: false };
  byId("graph").setPointerCapture(event.pointerId);
});
on("graph", "pointermove", (event) => {
  if (!graphDrag) return;
  const across = event.clientX - graphDrag.x;
  const down = event.clientY - graphDrag.y;
  graphDrag.hasMoved ||= Math.hypot(across, down) > 4;
  if (graphDrag.hasMoved) update(viewMoved(graphDrag.view, across, down));
});
on("graph", "pointerup", () => {
  const drag = graphDrag;
  graphDrag = null;
  if (!drag || drag.hasMoved) return writeAddress();
  const { link, variable } = drag.target.closest("[data-link], [data-variable]")?.dataset ?? {};
  if (link) showEvidence(Number(link));
  if (!variable) return;
  chooseVariable(Number(variable) === state.variable ? null : Number(variable));
  jumpTo("answer-heading");
});
on("graph", "pointercancel", () => (graphDrag = null));

// A plain scroll belongs to the page. A pinch on a trackpad arrives as a scroll with Ctrl.
function zoomByWheel(event) {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  update({ zoom: state.zoom * Math.exp(-clamp(event.deltaY, -30, 30) / 100) });
}
on("graph", "wheel", zoomByWheel, { passive: false });

const GRAPH_KEYSTROKES = {
  "+": VIEWS.graphIn,
  "=": VIEWS.graphIn,
  "-": VIEWS.graphOut,
  ArrowLeft: () => viewMoved(state, 80, 0),
  ArrowRight: () => viewMoved(state, -80, 0),
  ArrowUp: () => viewMoved(state, 0, 80),
  ArrowDown: () => viewMoved(state, 0, -80),
};
on("graph", "keydown", (event) => {
  if (!(event.key in GRAPH_KEYSTROKES) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  update(GRAPH_KEYSTROKES[event.key]());
});

// A drag across the series zooms to those rows.
let dragStart = null;
const pixelOf = (event) => event.clientX - byId("series").getBoundingClientRect().left;
on("series", "pointerdown", (event) => {
  dragStart = pixelOf(event);
  byId("series").setPointerCapture(event.pointerId);
});
on("series", "pointermove", (event) => {
  if (dragStart === null) return;
  fill(byId("selection"), { x: Math.min(dragStart, pixelOf(event)), width: Math.abs(pixelOf(event) - dragStart) }, []);
});
on("series", "pointerup", (event) => {
  const start = dragStart;
  dragStart = null;
  if (start === null || Math.abs(pixelOf(event) - start) < 6) return;
  const [first, last] = [start, pixelOf(event)].map(rowAtPixel);
  update(spanAbout((first + last) / 2, Math.abs(last - first)));
});
on("series", "pointercancel", () => {
  dragStart = null;
  byId("selection").setAttribute("width", 0);
});

function redrawFor(printing) {
  isPrinting = printing;
  update();
}
addEventListener("beforeprint", () => redrawFor(true));
addEventListener("afterprint", () => redrawFor(false));
addEventListener("hashchange", () => update(readAddress()));
// A phone's height changes with every scroll, and only the width matters here.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) update();
  drawnWidth = innerWidth;
});
on("heat", "toggle", drawHeatMap);

const byName = new Intl.Collator(undefined, { numeric: true }).compare;
for (const variable of range(names.length).sort((a, b) => byName(names[a], names[b]))) {
  byId("variable").append(html("option", { value: variable }, names[variable]));
}
for (const place of document.querySelectorAll("[data-saves]")) place.replaceWith(saveButtons(place.dataset.saves));
for (const step of document.querySelectorAll("#next-steps li")) step.replaceChildren(...cureParts(step.textContent));
for (const note of document.querySelectorAll("#notes li")) note.replaceChildren(...wholeWords(note.textContent));
Object.assign(OPENING, viewAround(OPENING.variable));
Object.assign(state, readAddress());
update();
