// The page's data, and the one state that every part follows. The state lives in the address, so a reload keeps it.
const data = JSON.parse(byId("data").textContent);
const { names, labels } = data;
data.links.forEach((link, index) => (link.index = index));

// A dense graph opens on its likeliest links, as all of them together would be a blot.
function openingThreshold() {
  const room = Math.max(2 * names.length, 60);
  if (data.links.length <= room || data.target !== null) return 0;
  return data.links.map((link) => link.percent).sort((a, b) => b - a)[room - 1];
}

const variableCalled = (name) => (names.includes(name) ? names.indexOf(name) : null);
const N_ROWS = data.series?.rows ?? 1;
const FEWEST_ROWS = Math.min(8, N_ROWS - 1);
const MOST_ZOOM = 40;
const OPENING = {
  variable: variableCalled(data.target),
  // An index into data.links. Null, or a hidden link, stands for the first one that is shown.
  link: null,
  // In per cent.
  threshold: openingThreshold(),
  byTruth: data.missed !== null,
  // The graph's magnification, and its centre as shares of its width and height.
  zoom: 1,
  x: 0.5,
  y: 0.5,
  // The first and the last row that the series show, from 0.
  from: 0,
  to: N_ROWS - 1,
};
const state = { ...OPENING };

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const numeric = (key, low, high) => {
    const value = Number.parseFloat(given.get(key));
    return Number.isFinite(value) ? clamp(value, low, high) : OPENING[key];
  };
  const isGiven = (link) => names[link.cause] === given.get("cause") && names[link.effect] === given.get("effect");
  const from = Math.round(numeric("from", 0, N_ROWS - 1 - FEWEST_ROWS));
  return {
    variable: given.has("variable") ? variableCalled(given.get("variable")) : OPENING.variable,
    link: data.links.find(isGiven)?.index ?? null,
    threshold: Math.round(numeric("threshold", 0, 99)),
    byTruth: OPENING.byTruth && given.get("byTruth") !== "false",
    zoom: numeric("zoom", 1, MOST_ZOOM),
    x: numeric("x", 0, 1),
    y: numeric("y", 0, 1),
    from,
    to: Math.round(numeric("to", from + FEWEST_ROWS, N_ROWS - 1)),
  };
}

function writeAddress() {
  const address = new URLSearchParams();
  for (const [key, value] of Object.entries(state)) {
    if (value === OPENING[key]) continue;
    if (key === "variable") {
      address.set(key, names[value] ?? "");
    } else if (key === "link") {
      address.set("cause", names[data.links[value].cause]);
      address.set("effect", names[data.links[value].effect]);
    } else {
      address.set(key, value);
    }
  }
  try {
    history.replaceState(null, "", `#${address}`);
  } catch {
    // A notebook's frame has no address of its own.
  }
}

const touchesChosen = ({ cause, effect }) => state.variable === null || [cause, effect].includes(state.variable);
const passesThreshold = (link) => link.percent >= state.threshold;
const isShown = (link) => touchesChosen(link) && passesThreshold(link);
const shownLinks = () => data.links.filter(isShown);
const linkName = (link) => `${names[link.cause]} ${link.directed ? "→" : "—"} ${names[link.effect]}`;

// The link whose evidence is shown. For a chosen variable, its causes come first.
function currentLink() {
  const links = shownLinks();
  const chosen = links.find((link) => link.index === state.link);
  return chosen ?? links.find((link) => link.effect === state.variable) ?? links[0];
}

// What is shown, for the page, a print and a saved picture.
function viewInWords() {
  const whose = state.variable === null ? "" : ` those of ${names[state.variable]},`;
  const total = counted(data.links.length, "link");
  return `Showing ${count(shownLinks().length)} of ${total},${whose} at ${data.standing} ≥\u00a0${state.threshold}%.`;
}
