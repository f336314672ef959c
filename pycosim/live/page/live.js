"use strict";
// Joins the views of views.js and the controls to the run. The page asks for a frame only when it has drawn the last.

const SPEEDS = [1, 2, 5, 10, 20, 50, 100, 1000];
const FLOW_SPEED = 40; // of the dashes of the largest flow, in the drawing's units a second
const REST_AFTER_PLOTS = 4; // times the time that they took, so that the rest of the page stays smooth
const PLOT_WAIT = 60, LONGEST_PLOT_WAIT = 500; // ms
const CLOSED = "The connection to pycosim has ended. If it is still running, reload this page.";

const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
const replies = new Map();
const flows = new Map(); // for each signal of the schematic, its reading
let lastId = 0, state = null, regime = null, largest = {}, tanks = "";
let showValues = () => {}, showReadings = () => {}, redrawPlots = () => {};
let marks = [], plotsDrawnAt = 0, plotsDueAt = 0, plotsTimer = null, lastTick = performance.now(), shownNotices = "";
let outcome = null; // of the last button

function send(message) {
  if (socket.readyState !== WebSocket.OPEN) return Promise.resolve({ error: CLOSED });
  socket.send(JSON.stringify({ ...message, id: ++lastId }));
  return new Promise((resolve) => replies.set(lastId, resolve));
}

function poll() {
  if (socket.readyState !== WebSocket.OPEN) return;
  const wait = plotsDueAt - performance.now();
  socket.send(JSON.stringify({ type: "poll", curves: wait <= 0 }));
  clearTimeout(plotsTimer);
  if (wait > 0) plotsTimer = setTimeout(poll, wait + 1);
}

// The plots wait a moment, so that the schematic and the mark show the change at once.
function set(name, value) {
  const now = performance.now();
  if (now - plotsDrawnAt < LONGEST_PLOT_WAIT) plotsDueAt = Math.max(plotsDueAt, now + PLOT_WAIT);
  poll();
  return send({ type: "set", name, value });
}

async function command(message, whileWaiting = "") {
  outcome = whileWaiting ? { message: whileWaiting } : null;
  showNotices();
  outcome = await send(message);
  showNotices();
}

function showNotices() {
  const notices = [];
  if (state?.message) notices.push([state.message, state.status !== "ended"]);
  if (outcome?.error || outcome?.message) notices.push([outcome.error ?? outcome.message, Boolean(outcome.error)]);
  if (state?.is_at_stop && state.status === "ok") notices.push(["The run has reached its stop. Play lets it go on."]);
  if (state?.is_lagging) notices.push(["The run has fallen behind the chosen speed."]);
  for (const warning of state?.warnings ?? []) notices.push([warning]);
  if (JSON.stringify(notices) === shownNotices) return;
  shownNotices = JSON.stringify(notices);
  byId("notices").replaceChildren();
  for (const [textContent, isBad] of notices) element(byId("notices"), "p", { className: isBad ? "notice bad" : "notice", textContent });
}

function showLayout(layout) {
  document.title = byId("title").textContent = layout.title;
  regime = layout.regime;
  const choice = byId("regime");
  choice.replaceChildren();
  element(choice, "option", { value: "", textContent: "(none)" });
  for (const name of layout.regimes) element(choice, "option", { value: name, textContent: name });
  choice.value = regime ?? "";
  choice.parentElement.hidden = !layout.regimes.length;
  showValues = drawControls(layout, set);
  drawDiagram(layout.diagram);
  flows.clear();
  tanks = "";
}

function showSpeed(speed) {
  const choice = byId("speed"), value = String(speed ?? "");
  if (![...choice.options].some((option) => option.value === value)) {
    choice.replaceChildren();
    for (const each of [...new Set([...SPEEDS, speed ?? 1])].sort((a, b) => a - b)) {
      element(choice, "option", { value: each, textContent: each === 1 ? "real time" : `${each}×` });
    }
    element(choice, "option", { value: "", textContent: "as fast as possible" });
  }
  choice.value = value;
}

function showState(next) {
  if (next.speed !== state?.speed) showSpeed(next.speed);
  state = next;
  byId("clock").textContent = `t = ${Number(state.time.toPrecision(7))} s`;
  byId("play").textContent = state.is_playing ? "Pause" : "Play";
  for (const id of ["play", "step", "snapshot"]) byId(id).disabled = state.status !== "ok";
  byId("back").disabled = state.snapshot === null;
  byId("back").textContent = state.snapshot === null ? "Go back" : `Go back to ${Number(state.snapshot.toPrecision(7))} s`;
  showValues(state.values);
  showNotices();
}

function showScene(scene) {
  if (JSON.stringify(scene?.tanks ?? null) === tanks) return;
  tanks = JSON.stringify(scene?.tanks ?? null);
  showReadings = drawSchematic(scene);
}

function showMarks() {
  byId("marks").replaceChildren();
  for (const { time, text } of marks) placeAtTime(element(byId("marks"), "div", { className: "mark", textContent: text }), time);
}

function noteReadings(readings) {
  for (const [name, value] of Object.entries(readings)) {
    const share = value / Math.max(largest[name] ?? 0, Math.abs(value)) || 0;
    flows.set(name, { value, share, travel: flows.get(name)?.travel ?? 0 });
  }
  showReadings((name) => flows.get(name));
}

async function showFrame(frame) {
  if (frame.layout) showLayout(frame.layout);
  if (frame.curves) {
    largest = frame.curves.largest;
    showScene(frame.curves.scene);
  }
  showState(frame.state);
  noteReadings(frame.drawn);
  if (frame.curves) {
    const began = performance.now();
    const { panels, span } = frame.curves;
    redrawPlots = () => drawPlots(panels, span, `${frame.run} ${span}`);
    const plots = await redrawPlots();
    plotsDrawnAt = performance.now();
    plotsDueAt = plotsDrawnAt + REST_AFTER_PLOTS * (plotsDrawnAt - began);
    if (!document.body.dataset.ready) plots.on("plotly_afterplot", showMarks);
    document.body.dataset.ready = "true";
  }
  if (JSON.stringify(frame.marks) !== JSON.stringify(marks)) {
    marks = frame.marks;
    showMarks();
  }
  clearTimeout(plotsTimer);
  requestAnimationFrame(poll);
}

// The water keeps flowing between the communication points.
function tick(now) {
  if (state?.is_playing && socket.readyState === WebSocket.OPEN) {
    for (const flow of flows.values()) flow.travel += (flow.share * FLOW_SPEED * (now - lastTick)) / 1000;
    showReadings((name) => flows.get(name));
  }
  lastTick = now;
  requestAnimationFrame(tick);
}

socket.addEventListener("open", poll);
socket.addEventListener("message", (event) => {
  const message = JSON.parse(event.data, unpack);
  if (message.type === "frame") showFrame(message);
  else {
    replies.get(message.id)?.(message);
    replies.delete(message.id);
  }
});
socket.addEventListener("close", (event) => {
  outcome = { error: event.reason || CLOSED };
  replies.forEach((resolve) => resolve(outcome));
  showNotices();
});

async function restart(name) {
  await command({ type: "restart", regime: name }, "Restarting …");
  if (outcome.error) byId("regime").value = regime ?? "";
}

byId("play").addEventListener("click", () => command({ type: state?.is_playing ? "pause" : "play" }));
for (const type of ["step", "snapshot", "back"]) byId(type).addEventListener("click", () => command({ type }));
byId("save").addEventListener("click", () => command({ type: "save" }, "Saving …"));
byId("speed").addEventListener("change", () => command({ type: "speed", value: Number(byId("speed").value) || null }));
addEventListener("resize", () => redrawPlots());
byId("restart").addEventListener("click", () => restart(regime));
byId("regime").addEventListener("change", () => restart(byId("regime").value || null));
requestAnimationFrame(tick);
