// One unit's observed path, its predicted untreated path, and the interval for their mean gap.
function showPath(section, row, data, text) {
  const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 280, 64, 16, 14, 28];
  const svg = section.querySelector("svg");
  const caption = section.querySelector("figcaption");
  svg.replaceChildren();
  svg.style.display = row?.[7] ? "" : "none";
  if (!row?.[7]) {
    caption.textContent = row ? `${row[0]}: its effect is not identified, as it has no untreated peers or too few values.` : "";
    return;
  }
  const [key, observed, predicted] = row[7];
  const { periods, steps } = data.axes[key];
  const known = (values) => values.filter((value) => value !== null);
  const after = known(observed.filter((_, at) => predicted[at] !== null));
  const mean = after.reduce((sum, value) => sum + value, 0) / after.length;
  // The mean untreated outcome lies in this band exactly when the effect lies in its interval.
  const band = [mean - row[3], mean - row[2]].filter(Number.isFinite);
  const values = [...known(observed), ...known(predicted), ...band];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const x = (at) => LEFT + ((at + 0.5) / steps.length) * (WIDTH - LEFT - RIGHT);
  const y = (value) => HEIGHT - BOTTOM - 6 - ((value - low) / (high - low || 1)) * (HEIGHT - TOP - BOTTOM - 6);
  const add = (tag, attributes, words = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = words;
  };
  const start = steps.findIndex((step) => step >= 0);
  const [edge, end] = [x(start - 0.5), WIDTH - RIGHT];
  if (band.length === 2) add("rect", { class: "interval", x: edge, width: end - edge, y: y(band[1]), height: y(band[0]) - y(band[1]) });
  add("line", { class: "mean", x1: edge, x2: end, y1: y(mean), y2: y(mean) });
  add("line", { class: "adoption", x1: edge, x2: edge, y1: 0, y2: HEIGHT - BOTTOM });
  for (const [name, path] of [["predicted", predicted], ["observed", observed]]) {
    const points = path.flatMap((value, at) => (value === null ? [] : [[x(at), y(value)]]));
    add("polyline", { class: name, points: points.join(" ") });
    points.forEach(([cx, cy]) => add("circle", { class: name, cx, cy, r: 2.5 }));
  }
  for (const value of [low, (low + high) / 2, high]) {
    add("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, value.toFixed(data.places[row[6]]));
  }
  add("text", { x: LEFT, y: HEIGHT - 8 }, periods[0]);
  add("text", { x: edge, y: HEIGHT - 8, "text-anchor": "middle" }, `adopts ${periods[start]}`);
  if (end - edge > 150) add("text", { x: end, y: HEIGHT - 8, "text-anchor": "end" }, periods.at(-1));
  const grouped = steps.at(-1) >= steps.length - start ? " After adoption, each point is the mean of several periods." : "";
  caption.textContent = `${row[0]}, ${row[6]}: the effect is ${text(1)}, with an interval from ${text(2)} to ${text(3)}.${grouped}`;
}
