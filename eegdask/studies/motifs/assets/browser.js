"use strict";
// Users' text only ever enters the page as text nodes.
(() => {
  const MOST_ROWS = 200;
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("browser-data").textContent);
  const table = byId("motif-table");

  const fill = (node, attributes, children) => {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  };
  const html = (tag, attributes = {}, ...children) =>
    fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes = {}, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  const digits = (value, n = 3) => {
    if (value === null) return "–";
    return value !== 0 && Math.abs(value) < 0.001
      ? value.toExponential(1)
      : String(Number(value.toPrecision(n)));
  };
  const percent = (value) => (value === null ? "–" : `${Math.round(100 * value)}%`);
  const support = (motif) => motif.rates[motif.group][0];
  const otherSupport = (motif) =>
    Math.max(...motif.rates.map((rates, group) => (group === motif.group ? 0 : rates[0])));

  const columns = [
    { name: "channel", key: (m) => data.channels.indexOf(m.channel), text: (m) => m.channel },
    { name: "encoding", key: (m) => m.encoding.toUpperCase() },
    { name: "length", key: (m) => m.length, number: true },
    { name: "pattern", key: (m) => m.pattern },
    { name: "group", key: (m) => data.groups[m.group] },
    { name: "support", key: support, text: (m) => percent(support(m)), number: true },
    { name: "others", key: otherSupport, text: (m) => percent(otherSupport(m)), number: true },
    { name: "more in", key: (m) => m.more || "–" },
    { name: "|g|", key: (m) => m.g, text: (m) => digits(m.g, 2), number: true },
    { name: "p", key: (m) => m.p, text: (m) => digits(m.p, 2), number: true },
    { name: "family-wise p", key: (m) => m.fwer, text: (m) => digits(m.fwer, 2), number: true },
  ];
  const textOf = (column, motif) => String((column.text || column.key)(motif));
  const compare = (column, sign) => (a, b) => {
    const [x, y] = [column.key(a), column.key(b)];
    if (x === null || y === null) return (x === null) - (y === null);
    return sign * (x < y ? -1 : x > y ? 1 : 0);
  };
  const state = { column: columns.find((one) => one.name === "p"), sign: 1, picked: null };

  const filters = ["channel", "encoding", "length", "group"].map((name) => {
    const column = columns.find((one) => one.name === name);
    const sorted = [...data.motifs].sort(compare(column, 1));
    const values = [...new Set(sorted.map((motif) => textOf(column, motif)))];
    const select = byId(`filter-${name}`);
    select.append(...["all", ...values].map((value) => html("option", {}, value)));
    return (m) => !select.selectedIndex || textOf(column, m) === values[select.selectedIndex - 1];
  });
  filters.push((m) => ` ${m.pattern}`.includes(` ${byId("filter-pattern").value.trim()}`));
  filters.push((m) => m.selected || !byId("filter-selected").checked);
  document.querySelector("#browser .filters").addEventListener("input", drawTable);

  for (const column of columns) {
    const button = html("button", { type: "button" }, column.name);
    button.addEventListener("click", () => {
      state.sign = state.column === column ? -state.sign : 1;
      state.column = column;
      drawTable();
    });
    column.header = html("th", column.number ? { class: "number" } : {}, button);
    table.tHead.rows[0].append(column.header);
  }

  function drawTable() {
    const matching = data.motifs.filter((motif) => filters.every((passes) => passes(motif)));
    const shown = matching.sort(compare(state.column, state.sign)).slice(0, MOST_ROWS);
    byId("motif-status").textContent =
      `${matching.length} of ${data.motifs.length} motifs match` +
      (matching.length > shown.length ? `; the first ${shown.length} are listed.` : ".");
    for (const column of columns) {
      const direction = state.sign > 0 ? "ascending" : "descending";
      column.header.setAttribute("aria-sort", column === state.column ? direction : "none");
    }
    const rows = shown.map((motif) => {
      const cells = columns.map((c) => html("td", c.number ? { class: "number" } : {}, textOf(c, motif)));
      const row = html("tr", { tabindex: 0 }, ...cells);
      row.addEventListener("click", () => pick(motif, row));
      row.addEventListener("keydown", (event) => event.key === "Enter" && pick(motif, row));
      return row;
    });
    table.tBodies[0].replaceChildren(...rows);
    const place = Math.max(0, shown.indexOf(state.picked));
    if (shown.length) pick(shown[place], rows[place]);
    else byId("motif-detail").replaceChildren();
  }

  function pick(motif, row) {
    state.picked = motif;
    for (const other of table.tBodies[0].rows) other.setAttribute("aria-selected", other === row);
    const span = `${motif.length} samples, ${digits((1000 * motif.length) / data.sfreq)} ms`;
    const examples = motif.examples.map((example) => drawExample(motif, example));
    const lacking = data.groups.filter((_, g) => !motif.examples.some((example) => example[0] === g));
    byId("motif-detail").replaceChildren(
      html("h3", {}, `${motif.encoding.toUpperCase()} ${motif.pattern} in ${motif.channel} (${span})`),
      html("div", { class: "tiles" }, drawShape(motif), ...drawWave(motif), drawRates(motif)),
      html("div", { class: "tiles wide" }, ...examples),
      ...lacking.map((group) =>
        html("p", { class: "note" }, `No occurrence in the recordings sampled from ${group}.`)),
    );
  }

  const tile = (caption, width, height, shapes) =>
    html("figure", {},
      svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": caption }, ...shapes),
      html("figcaption", {}, caption));
  const scale = (low, high, from, to) => (v) => from + ((v - low) / (high - low || 1)) * (to - from);
  const label = (x, y, text, anchor = "start") =>
    svg("text", { x, y, fill: "#59626e", "text-anchor": anchor }, text);
  const path = (points, stroke, width) => {
    const steps = points.map((point, i) => (point ? `${points[i - 1] ? "L" : "M"}${point}` : ""));
    return svg("path", { d: steps.join(""), fill: "none", stroke, "stroke-width": width });
  };
  const dots = (points, colour) =>
    points.map(([cx, cy]) => svg("circle", { cx, cy, r: Math.min(4, 90 / points.length), fill: colour }));

  function placed(values) {
    const x = scale(0, values.length - 1, 45, 285);
    const y = scale(Math.min(...values), Math.max(...values), 125, 15);
    return values.map((value, i) => [x(i), y(value)]);
  }

  function drawLine(caption, values, colour) {
    const points = placed(values);
    const ends = [label(36, 18, digits(Math.max(...values)), "end"), label(36, 128, digits(Math.min(...values)), "end")];
    return tile(caption, 300, 140, [path(points, colour, 1.8), ...dots(points, colour), ...ends]);
  }

  function drawMerged(motif) {
    const open = [];
    const edges = [];
    const nodes = [];
    let leaves = 0;
    for (const bracket of motif.pattern) {
      if (bracket === "(") {
        const node = { depth: open.length, first: leaves };
        if (open.length) edges.push([node, open.at(-1)]);
        nodes.push(node);
        open.push(node);
        continue;
      }
      const node = open.pop();
      if (node.first === leaves) leaves += 1;
      node.middle = (node.first + leaves) / 2;
    }
    const x = scale(0, leaves, 40, 260);
    const y = scale(0, Math.max(...nodes.map((node) => node.depth)), 14, 126);
    const point = (node) => [x(node.middle), y(node.depth)];
    const colour = data.colours[motif.group];
    const lines = edges.map((edge) => path(edge.map(point), colour, 1.5));
    return tile("Merged tree: an only child may lie on either side", 300, 140, [...lines, ...dots(nodes.map(point), colour)]);
  }

  function drawShape(motif) {
    if (motif.encoding === "ctm-merged") return drawMerged(motif);
    const values = motif.pattern.split(" ").map(Number);
    const colour = data.colours[motif.group];
    if (motif.encoding === "opm") return drawLine("Ranks", values, colour);
    const heights = [];
    const edges = [];
    const grow = (start, stop, parent, height) => {
      if (start === stop) return;
      let root = stop - 1; // the last position with nothing smaller before it in this range
      while (values[root] > 0 && root - values[root] >= start) root -= 1;
      heights[root] = height;
      if (parent !== null) edges.push([root, parent]);
      grow(start, root, root, height - 1);
      grow(root + 1, stop, root, height - 1);
    };
    grow(0, values.length, null, 0);
    const points = placed(heights);
    const lines = edges.map((edge) => path(edge.map((node) => points[node]), colour, 1.5));
    return tile("Cartesian tree: the root is the lowest sample", 300, 140, [...lines, ...dots(points, colour)]);
  }

  function drawWave(motif) {
    const caption = `Mean waveform in ${data.groups[motif.group]} (${data.unit})`;
    return motif.wave ? [drawLine(caption, motif.wave, data.colours[motif.group])] : [];
  }

  function drawRates(motif) {
    const highest = Math.max(...motif.rates.flatMap((rates) => [rates[1], rates[6]]));
    const x = scale(0, highest, 15, 285);
    const height = Math.max(140, 34 * motif.rates.length + 24);
    const shapes = motif.rates.flatMap(([shown, mean, q05, q25, median, q75, q95], group) => {
      const y = ((height - 24) * (group + 0.7)) / motif.rates.length;
      const colour = data.colours[group];
      const name = label(15, y - 11, `${data.groups[group]}: mean ${digits(mean)}, in ${percent(shown)} of subjects`);
      const box = { x: x(q25), y: y - 6, width: x(q75) - x(q25), height: 12, fill: colour, opacity: 0.45 };
      const lines = [path([[x(q05), y], [x(q95), y]], colour, 1.2), path([[x(median), y - 7], [x(median), y + 7]], colour, 2.5)];
      return mean === null ? [name] : [name, svg("rect", box), ...lines];
    });
    const axis = [path([[15, height - 18], [285, height - 18]], "#8a94a1", 0.8), label(15, height - 6, "0"), label(285, height - 6, digits(highest), "end")];
    return tile("Subjects' rates per 1,000 windows: median, quartiles, 5–95%", 300, height, [...shapes, ...axis]);
  }

  function drawExample(motif, [group, recording, first, span, marks, levels]) {
    const x = scale(0, levels.length - 1, 8, 452);
    const y = scale(0, data.levels, 88, 8);
    const points = levels.map((level, i) => (level < 0 ? null : [x(i), y(level)]));
    const colour = data.colours[group];
    const marked = marks.flatMap((mark) => [
      svg("rect", { class: "occurrence", x: x(mark), y: 2, width: x(mark + motif.length - 1) - x(mark), height: 92, fill: colour, opacity: 0.12 }),
      path(points.slice(mark, mark + motif.length), colour, 2.4),
    ]);
    const seconds = (sample) => `${(sample / data.sfreq).toFixed(2)} s`;
    const ends = [label(8, 106, seconds(first)), label(452, 106, seconds(first + levels.length - 1), "end")];
    const caption = `${data.groups[group]}: ${recording}, range ${digits(span)} ${data.unit}`;
    return tile(caption, 460, 112, [path(points, "#59626e", 1), ...marked, ...ends]);
  }

  drawTable();
})();
