// Making elements. Users' text only ever enters the page as text nodes and attribute values.
const byId = (id) => document.getElementById(id);
const SVG_NAMESPACE = byId("graph").namespaceURI;

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);

// A variable's name, which moves to the next line whole.
const nameOf = (variable) => html("span", { class: "name" }, names[variable]);

// Text in which a name with hyphens or slashes, or a date, is not broken at them.
function wholeWords(text) {
  return text.split(/(\S+[-/]\S+)/).map((part, i) => (i % 2 ? html("span", { class: "word" }, part) : part));
}

// Join nodes as in "a, b and 3 more".
function listed(items, limit) {
  const parts = items.length > limit ? [...items.slice(0, limit), `${count(items.length - limit)} more`] : items;
  return parts.flatMap((part, i) => (i === 0 ? [part] : [i === parts.length - 1 ? " and " : ", ", part]));
}

// Drawings are made in pixels, for the room that they have on the screen or on an A4 page.
const PRINTED_WIDTH = 680;
let isPrinting = false;
const widthFor = (drawing) => (isPrinting ? PRINTED_WIDTH : Math.max(drawing.parentElement.clientWidth, 240));

function paint(drawing, width, height, children) {
  drawing.setAttribute("viewBox", `0 0 ${width} ${height}`);
  drawing.replaceChildren(...children);
}

const pen = document.createElement("canvas").getContext("2d");
const FONT_FAMILY = getComputedStyle(document.body).fontFamily;

function textWidth(text, fontSize = 11) {
  pen.font = `${fontSize}px ${FONT_FAMILY}`;
  return pen.measureText(text).width;
}

// Scroll to a heading, and take the keyboard's focus along.
function jumpTo(id) {
  byId(id).focus({ preventScroll: true });
  byId(id).scrollIntoView({ block: "start" });
}
