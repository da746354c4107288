// Placing the graph's labels. A box is [left, top, right, bottom].
// Where a label is tried, in radians from its best direction.
const TURNS = [0, 0.8, -0.8, 1.6, -1.6, 2.4, -2.4, Math.PI];
// Up to this many labels are all placed, even if some overlap. From the second number on, they are thinned out.
const FEW_LABELS = 15;
const MANY_LABELS = 150;

const labelSize = (width) => (names.length <= 20 && width > 600 ? 14 : 11.5);

function overlap(a, b) {
  const wide = Math.min(a[2], b[2]) - Math.max(a[0], b[0]);
  const high = Math.min(a[3], b[3]) - Math.max(a[1], b[1]);
  return Math.max(wide, 0) * Math.max(high, 0);
}

// The place beside a variable where its label covers least of the boxes that are taken.
function bestPlace(variable, [pointX, pointY], radius, frame, taken) {
  const size = labelSize(frame.width);
  const halfWidth = textWidth(labels[variable], size) / 2 + 1;
  const halfHeight = size / 2 + 2;
  let best = { covered: Infinity };
  for (const turn of TURNS) {
    const across = clamp(2 * Math.cos(data.angles[variable] + turn), -1, 1);
    const down = clamp(-2 * Math.sin(data.angles[variable] + turn), -1, 1);
    const x = clamp(pointX + across * (halfWidth + radius + 2), halfWidth, frame.width - halfWidth);
    const y = clamp(pointY + down * (halfHeight + radius + 1), halfHeight, frame.height - halfHeight);
    const box = [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight];
    const covered = taken.reduce((area, other) => area + overlap(box, other), 0);
    if (covered < best.covered) best = { x, y, box, covered };
    if (!covered) break;
  }
  return best;
}

// Busy variables get their labels first. Among many, one that finds no room waits for a zoom.
function placeLabels(points, degree, radius, frame) {
  const isInView = ([x, y]) => x > 0 && y > 0 && x < frame.width && y < frame.height;
  const isNamed = (variable) => degree[variable] || state.variable === null || names.length <= 2 * FEW_LABELS;
  const waiting = range(names.length).filter((variable) => isInView(points[variable]) && isNamed(variable));
  const isCrowded = waiting.length > MANY_LABELS;
  const dots = waiting.map((i) => points[i]).map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
  const taken = isCrowded ? [] : dots;
  const spacing = isCrowded ? 36 : 0;
  const placed = [];
  for (const variable of waiting.sort((a, b) => degree[b] - degree[a]).slice(0, isCrowded ? 60 : MANY_LABELS)) {
    const { x, y, box, covered } = bestPlace(variable, points[variable], radius, frame, taken);
    const mayOverlap =
      variable === state.variable || (waiting.length <= FEW_LABELS && (degree[variable] || state.variable === null));
    if (covered && !mayOverlap) continue;
    taken.push([box[0] - spacing, box[1] - spacing, box[2] + spacing, box[3] + spacing]);
    const place = { x, y, dy: "0.35em", "text-anchor": "middle", "font-size": labelSize(frame.width) };
    placed.push(
      svg(
        "text",
        { class: degree[variable] ? "label" : "label idle", "data-variable": variable, ...place },
        labels[variable],
      ),
    );
  }
  return placed;
}
