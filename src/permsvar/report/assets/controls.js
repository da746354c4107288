// Ties the controls to the state, and draws the page for the first time.
const on = (id, type, action, options) => byId(id).addEventListener(type, action, options);

function update(changes) {
  Object.assign(state, { rows: 12, charts: 8 }, changes);
  if ("focus" in changes) frameFocus();
  const pairs = visiblePairs();
  byId("focus").value = state.focus ?? "";
  byId("limit").value = state.limit;
  byId("limit-value").textContent = count(state.limit);
  byId("standing-value").textContent = percent(state.standing);
  const wrong = pairs.reduce((sum, pair) => sum + 1 - (pair.probability ?? 1), 0);
  const doubt = wrong >= 0.5 ? `; expect about ${count(Math.round(wrong))} of them to be wrong` : "";
  byId("shown").textContent = `Showing ${count(pairs.length)} of ${count(data.pairs.length)} links${doubt}`;
  drawNetwork();
  drawSide(pairs);
  drawWeights(pairs);
  drawCurves(pairs);
}

function showLink(link, scroll = true) {
  state.link = link;
  drawEvidence();
  if (scroll) byId("evidence").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

function chooseLink(target) {
  const link = target.closest("[data-pair]")?.dataset.pair;
  if (link !== undefined) showLink(Number(link));
  return link !== undefined;
}

function choose(target) {
  if (chooseLink(target)) return;
  const variable = target.closest("[data-variable]")?.dataset.variable;
  const focus = variable === undefined || Number(variable) === state.focus ? null : Number(variable);
  if (focus !== state.focus) update({ focus });
}

let drag = null;
on("graph", "pointerdown", (event) => {
  drag = { target: event.target, x: event.clientX, y: event.clientY, from: { ...view }, moved: false };
  canvas.setPointerCapture(event.pointerId);
});
on("graph", "pointermove", (event) => {
  if (!drag) return;
  const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
  drag.moved ||= Math.hypot(dx, dy) > 4;
  if (!drag.moved) return;
  Object.assign(view, { x: drag.from.x + dx, y: drag.from.y + dy });
  drawNetwork();
});
on("graph", "pointerup", () => {
  if (drag && !drag.moved) choose(drag.target);
  drag = null;
});
on("graph", "pointercancel", () => (drag = null));
// A plain scroll belongs to the page. A pinch on a trackpad arrives as a scroll with Ctrl.
on("graph", "wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  const box = canvas.getBoundingClientRect();
  const [x, y] = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  zoomBy(Math.exp(-clamp(event.deltaY, -30, 30) / 100), x, y);
}, { passive: false });

on("zoom-in", "click", () => zoomBy(1.6));
on("zoom-out", "click", () => zoomBy(1 / 1.6));
on("zoom-fit", "click", () => {
  Object.assign(view, { zoom: 1, x: 0, y: 0 });
  drawNetwork();
});
on("side", "click", (event) => event.target.closest("button") && choose(event.target));
on("standing", "input", (event) => update({ standing: event.target.value / 100 }));
on("limit", "input", (event) => update({ limit: Number(event.target.value) }));
on("focus", "change", (event) => update({ focus: event.target.value === "" ? null : Number(event.target.value) }));
for (const id of ["findings", "heat-map", "lags"]) on(id, "click", (event) => chooseLink(event.target));
on("findings", "keydown", (event) => event.key === "Enter" && chooseLink(event.target));
on("link", "change", (event) => showLink(Number(event.target.value), false));
byId("more-read")?.addEventListener("click", () => {
  state.read *= 5;
  drawVariables();
});
on("more-lags", "click", () => update({ rows: 4 * state.rows, charts: state.charts }));
on("more-curves", "click", () => update({ rows: state.rows, charts: 3 * state.charts }));
if (data.hasTruth) on("colour", "change", (event) => update({ byTruth: event.target.value === "truth" }));
// In a notebook's frame, following the link would load the notebook's own address.
document.querySelector("#verdict a").addEventListener("click", (event) => {
  event.preventDefault();
  byId("diagnostics").scrollIntoView({ behavior: "smooth" });
});

const byName = new Intl.Collator(undefined, { numeric: true }).compare;
for (const i of [...names.keys()].sort((a, b) => byName(names[a], names[b]))) {
  byId("focus").append(html("option", { value: i }, names[i]));
}
byId("network").style.setProperty("--height", `${names.length <= 15 ? 440 : names.length <= 100 ? 620 : 740}px`);
// A dense graph opens on its strongest links, as all of them together would be a blot.
update({ limit: Math.min(data.pairs.length, Math.max(2 * names.length, 60)) });
byId("link").append(...data.pairs.map((pair) => html("option", { value: pair.index }, pairName(pair))));
for (const draw of [drawEvidence, drawHeatMap, drawVariables, drawDrivers]) draw();
new ResizeObserver(drawNetwork).observe(canvas);
