"use strict";
// The report's player. It moves the views of views.js through the recorded time.

const data = JSON.parse(byId("data").textContent, unpack);
const SECONDS_TO_PLAY = 20;
const FLOW_TRAVEL = 1500; // how far the dashes of the largest flow move during a whole run
const start = Math.min(...data.runs.map((run) => run.span[0]));
const stop = Math.max(...data.runs.map((run) => run.span[1]));

// Returns a function that shows the plant at a time.
function playerFor(scene) {
  const showReadings = drawSchematic(scene);
  if (!scene) return () => {};
  const tracks = new Map();
  for (const [name, values] of Object.entries(scene.signals)) {
    const largest = largestIn(values) || 1;
    let travel = 0;
    const travelled = values.map((value) => (travel += ((value / largest) * FLOW_TRAVEL) / values.length));
    tracks.set(name, { values, largest, travelled });
  }
  return (time) => {
    const frame = Math.max(scene.time.findLastIndex((t) => t <= time + 1e-9 * (stop - start)), 0);
    showReadings((name) => {
      const { values, largest, travelled } = tracks.get(name);
      return { value: values[frame], share: values[frame] / largest, travel: travelled[frame] };
    });
  };
}

const slider = byId("time"), cursor = Object.assign(document.createElement("div"), { id: "cursor" });
let showPlant, position = 0, playingSince = null;

function show() {
  const time = start + (stop - start) * position;
  slider.value = position * slider.max;
  byId("clock").textContent = `t = ${Number(time.toPrecision(5))} s`;
  slider.setAttribute("aria-valuetext", byId("clock").textContent);
  showPlant(time);
  placeAtTime(cursor, time);
}

function setPlaying(on) {
  playingSince = on ? performance.now() : null;
  byId("play").textContent = on ? "Pause" : "Play";
}

function tick() {
  if (playingSince === null) return;
  position = Math.min(1, position + ((performance.now() - playingSince) / 1000 / SECONDS_TO_PLAY) * byId("speed").value);
  setPlaying(position < 1);
  show();
  requestAnimationFrame(tick);
}

function chooseRun() {
  const run = data.runs[byId("run").value];
  showPlant = playerFor(run.scene);
  drawDiagram(run.diagram);
  show();
}

slider.addEventListener("input", () => {
  position = slider.value / slider.max;
  show();
});
byId("play").addEventListener("click", () => {
  if (playingSince === null && position >= 1) position = 0;
  setPlaying(playingSince === null);
  tick();
});
byId("run").addEventListener("change", chooseRun);
if (data.runs.every((run) => !run.scene)) byId("plant").before(byId("wiring"));
chooseRun();
drawPlots(data.panels, [start, stop]).then((plots) => {
  plots.append(cursor);
  plots.on("plotly_afterplot", show);
  show();
  document.body.dataset.ready = "true";
});
