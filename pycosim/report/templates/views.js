"use strict";
// The schematic, the diagram and the plots, for the report and for the live page.
// Names reach the page only through textContent, or escaped for Plotly, so they stay text.

const byId = (id) => document.getElementById(id);
const unpack = (key, value) =>
  value && typeof value.float64 === "string"
    ? new Float64Array(Uint8Array.from(atob(value.float64), (c) => c.charCodeAt(0)).buffer)
    : value;
const largestIn = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

function draw(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Returns a function that updates the drawing. That takes a function from a signal's name to its reading: the value,
// its share of the largest, and how far a flow has travelled.
function drawSchematic(scene) {
  const svg = byId("schematic");
  svg.replaceChildren();
  byId("plant").hidden = !scene;
  if (!scene) return () => {};
  const [, , width, height] = scene.box;
  svg.setAttribute("viewBox", scene.box.join(" "));
  svg.style.width = "100%";
  svg.style.maxWidth = `${width * Math.max(1.1, Math.min(1.8, 380 / height))}px`;
  svg.style.minWidth = `${width * 0.65}px`;
  const updates = [];
  const follow = (name, update) => {
    if (Object.hasOwn(scene.signals, name)) updates.push({ name, update });
  };
  const caption = (item, name, x, y) => {
    draw(svg, "text", { x, y }, item.label);
    const reading = draw(svg, "text", { x, y: y + (item.label ? 12 : 0) });
    const short = (value) => (value && Math.abs(value) < 1e-3 ? value.toExponential(1) : Number(value.toPrecision(3)));
    follow(name, (value) => {
      const text = `${short(value)} ${scene.units[name]}`;
      if (reading.textContent !== text) reading.textContent = text;
    });
  };

  for (const pipe of scene.pipes) draw(svg, "polyline", { class: "pipe", points: pipe.points.join(" ") });
  for (const pipe of scene.pipes) {
    const flow = draw(svg, "polyline", { class: "flow", points: pipe.points.join(" "), "stroke-width": 0 });
    follow(pipe.flow, (value, share, travel) => {
      flow.setAttribute("stroke-width", Math.abs(share) > 0.005 ? 1 + 3 * Math.abs(share) : 0);
      flow.setAttribute("stroke-dashoffset", -travel);
    });
  }
  for (const tank of scene.tanks) {
    const { x, y, width, height } = tank;
    const rise = (level) => height * Math.min(Math.max(level / tank.full, 0), 1);
    const place = (line, level) => ["y1", "y2"].forEach((end) => line.setAttribute(end, y + height - rise(level)));
    draw(svg, "rect", { class: "inside", x, y, width, height });
    const water = draw(svg, "rect", { class: "water", x, y, width, height: 0, "data-signal": tank.level });
    follow(tank.level, (level) => {
      water.setAttribute("y", y + height - rise(level));
      water.setAttribute("height", rise(level));
    });
    draw(svg, "path", { class: "wall", d: `M${x} ${y}v${height}h${width}v${-height}` });
    if (tank.limit !== null && tank.limit <= tank.full) place(draw(svg, "line", { class: "limit", x1: x, x2: x + width }), tank.limit);
    for (const key of ["setpoint", "estimate"].filter((key) => Object.hasOwn(scene.signals, tank[key]))) {
      const line = draw(svg, "line", { class: key, x1: x, x2: x + width });
      follow(tank[key], (level) => place(line, level));
    }
    caption(tank, tank.level, x + width / 2, y + height + 15);
  }
  for (const valve of scene.valves) {
    draw(svg, "path", { class: "device", d: `M${valve.x - 9} ${valve.y - 7}l18 14v-14l-18 14z` });
    caption(valve, null, valve.x, valve.y + 20);
  }
  for (const pump of scene.pumps) {
    draw(svg, "circle", { class: "device", cx: pump.x, cy: pump.y, r: 12 });
    const rotor = draw(svg, "circle", { class: "rotor", cx: pump.x, cy: pump.y, r: 0 });
    follow(pump.signal, (value, share) => rotor.setAttribute("r", 10 * Math.sqrt(Math.abs(share))));
    caption(pump, pump.signal, pump.x, pump.y + 24);
  }
  for (const key of document.querySelectorAll(".key span")) key.hidden = !svg.querySelector(`line.${key.className}`);
  return (readingOf) => {
    for (const { name, update } of updates) {
      const { value, share, travel } = readingOf(name);
      update(value, share, travel);
    }
  };
}

// Boxes stand in a row. Links to the next box run straight; the others arch above, or back below.
function drawDiagram({ boxes, links, left_out }) {
  const svg = byId("diagram");
  svg.replaceChildren();
  const WIDTH = 150, PITCH = 195, HALF = 24;
  const reach = (link) => 18 + 12 * Math.min(Math.abs(link.end - link.start), 8);
  const room = (side) => HALF + 6 + Math.max(0, ...links.filter(side).map(reach));
  const above = room((link) => link.end > link.start + 1), below = room((link) => link.end <= link.start);
  const width = boxes.length * PITCH - (PITCH - WIDTH) + 4;
  svg.setAttribute("viewBox", `-2 ${-above} ${width} ${above + below}`);
  svg.setAttribute("width", width);
  const marker = draw(svg, "marker", { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, orient: "auto" });
  draw(marker, "path", { d: "M0 0L8 4L0 8z" });
  const shortened = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
  boxes.forEach((box, i) => {
    draw(svg, "rect", { class: box.is_fmu ? "box fmu" : "box", x: i * PITCH, y: -HALF, width: WIDTH, height: 2 * HALF, rx: 5 });
    draw(svg, "text", { x: i * PITCH + WIDTH / 2, y: -3 }, shortened(box.name, 20));
    draw(svg, "text", { class: "kind", x: i * PITCH + WIDTH / 2, y: 14 }, shortened(box.kind, 25));
  });
  for (const link of links) {
    const side = link.end > link.start ? -1 : 1, shift = 8 * Math.min(Math.abs(link.end - link.start) + 1, 8) * -side;
    const from = link.start * PITCH + WIDTH / 2 + shift, to = link.end * PITCH + WIDTH / 2 - shift;
    const d = link.end === link.start + 1
      ? `M${link.start * PITCH + WIDTH} 0H${link.end * PITCH}`
      : `M${from} ${side * HALF}v${side * reach(link)}H${to}V${side * HALF}`;
    draw(draw(svg, "path", { class: link.is_preview ? "link preview" : "link", d, "marker-end": "url(#arrow)" }), "title", {}, link.signals.join("\n"));
  }
  byId("left-out").textContent = left_out ? `${left_out} more components are not drawn.` : "";
}

// One figure with one time axis, so that all panels zoom together.
// What the user has zoomed or hidden stays so for as long as `revision` is the same.
function drawPlots(panels, range, revision = 0) {
  const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const isNarrow = byId("plots").clientWidth < 640, count = Math.max(panels.length, 1);
  const layout = {
    height: 60 + count * (isNarrow ? 300 : 230), margin: { l: 60, r: 10, t: 10, b: 45 }, shapes: [], font: { size: 12 },
    xaxis: { title: { text: "time (s)" }, range, anchor: count > 1 ? `y${count}` : "y" },
    uirevision: revision,
  };
  const traces = panels.flatMap((panel, i) => {
    const suffix = i ? i + 1 : "", top = 1 - i / count;
    layout[`yaxis${suffix}`] = {
      title: { text: escaped(panel.unit) }, exponentformat: "e",
      domain: [top - 0.94 / count, top - (isNarrow ? 0.27 : 0.03) / count],
    };
    layout[`legend${suffix}`] = isNarrow
      ? { orientation: "h", x: 0, y: top, yanchor: "top", maxheight: 70, tracegroupgap: 0, font: { size: 10 } }
      : { x: 1.01, y: top - 0.03 / count, yanchor: "top", maxheight: 205, tracegroupgap: 0 };
    for (const y of panel.limits) {
      layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${suffix}`, y0: y, y1: y, line: { color: "#b00020", width: 1, dash: "dashdot" } });
    }
    return panel.curves.map((curve) => ({
      x: curve.time, y: curve.values, name: escaped(curve.name), mode: "lines", yaxis: `y${suffix}`,
      legend: `legend${suffix}`, showlegend: !curve.is_earlier, legendgroup: `${i} ${curve.name}`,
      opacity: curve.is_earlier ? 0.25 : curve.style === "faint" ? 0.35 : 1, hoverlabel: { namelength: -1 },
      line: {
        color: curve.colour, shape: curve.is_held ? "hv" : "linear",
        dash: curve.style === "faint" ? "solid" : curve.style, width: curve.style === "faint" ? 0.8 : 1.7,
      },
    }));
  });
  byId("plots").style.height = `${layout.height}px`; // else Plotly forgets it when the window is resized
  const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  return Plotly.react("plots", traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

// Puts an element over the plots at a time. That is much quicker than drawing them again.
function placeAtTime(overlay, time) {
  const axis = byId("plots")._fullLayout?.xaxis;
  if (!axis?.l2p) return;
  overlay.style.left = `${axis._offset + axis.l2p(time)}px`;
  overlay.hidden = time < axis.range[0] || time > axis.range[1];
}
