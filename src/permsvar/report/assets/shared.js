// The page's data, what the reader has chosen, and small helpers. Names only ever enter the page as text nodes.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { names } = data;
const state = { standing: 0, link: 0, read: 20, limit: 0, focus: null, byTruth: data.hasTruth, rows: 0, charts: 0 };

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("graph").namespaceURI, tag), attributes, children);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const percent = (share) => `${Math.round(100 * share)}%`;
const count = (value) => value.toLocaleString("en");
const touches = (pair) => state.focus === null || pair.cause === state.focus || pair.effect === state.focus;
// The levels that an edge joins, if an end is a category. Such a link as a whole neither raises nor lowers.
const levelsOf = (edge) => [edge.cause_level, edge.effect_level].filter((level) => level !== null).join(" → ");
const signOf = (weight) => (!data.linear ? "drives" : weight > 0 ? "raises" : "lowers");
const signOfLink = ({ edges: [edge] }) => (levelsOf(edge) ? "drives" : signOf(edge.weight));
const pairName = (pair) => `${names[pair.cause]} ${pair.directed ? "→" : "—?—"} ${names[pair.effect]}`;

function number(value, digits = 3) {
  const size = Math.abs(value);
  const extreme = size && (size < 1e-3 || size >= 1e6);
  return (extreme ? value.toExponential(1) : String(Number(value.toPrecision(digits)))).replaceAll("-", "−");
}

function describeEdge(edge) {
  const parts = [`lag ${edge.lag}${levelsOf(edge) && `, level ${levelsOf(edge)}`}: ${number(edge.weight)}`];
  if (edge.low !== null) parts.push(`95% interval ${number(edge.low)} to ${number(edge.high)}`);
  if (edge.stability !== null) parts.push(`stability ${percent(edge.stability)}`);
  if (edge.undecided) parts.push("direction undecided");
  return parts.join(", ");
}

// The largest of 1, 2, 5, 10, 20... that is at most `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value) ?? 1);
}

data.pairs.forEach((pair, index) => (pair.index = index));
const chance = (probability) => percent(Math.min(probability, 0.99));
const standingPairs = () => data.pairs.filter((pair) => pair.standing >= state.standing - 1e-9);
const visiblePairs = () => standingPairs().filter(touches).slice(0, state.limit);
