"use strict";
// The panel of controls. Names and messages reach the page only through textContent.

const SLIDER_STEPS = 200;

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// JSON has no infinity, so it comes as text.
const asNumber = (value) => (value === "inf" ? Infinity : value === "-inf" ? -Infinity : value);

const withUnit = (name, unit) => (unit && unit !== "1" ? `${name} (${unit})` : name);

function boundsText({ min, max }) {
  const [low, high] = [min, max].map(asNumber).map((bound) => (Number.isFinite(bound) ? Number(bound.toPrecision(6)) : null));
  if (low !== null && high !== null) return `${low} to ${high}`;
  if (low !== null) return `at least ${low}`;
  return high !== null ? `at most ${high}` : "";
}

function addField(row, control) {
  if (control.kind === "Boolean") return element(row, "input", { type: "checkbox" });
  if (control.kind !== "Enumeration") return element(row, "input", { type: "number", step: control.kind === "Real" ? "any" : 1 });
  const field = element(row, "select");
  for (const [textContent, value] of Object.entries(control.items)) element(field, "option", { textContent, value });
  return field;
}

function addSlider(row, control) {
  const [min, max] = [control.min, control.max].map(asNumber);
  if (!["Real", "Integer"].includes(control.kind) || !Number.isFinite(max - min) || max - min > 1e9) return null;
  const step = control.kind === "Real" ? Number(((max - min) / SLIDER_STEPS).toPrecision(12)) : 1;
  return element(row, "input", { type: "range", min, max, step, ariaLabel: `${control.name}, slider` });
}

// `set` sends a value, and gives a promise of the reply. Returns a function that shows the run's value.
function addControl(parent, control, id, set) {
  const row = element(parent, "div", { className: "control" });
  row.dataset.name = control.name;
  const label = element(row, "label", { htmlFor: id, textContent: withUnit(control.name, control.unit) });
  element(label, "small", { textContent: [control.label, boundsText(control)].filter(Boolean).join("; ") });
  const field = Object.assign(addField(row, control), { id });
  const slider = addSlider(row, control);
  const refusal = element(row, "p", { className: "refusal", id: `${id}-refusal`, role: "alert" });
  field.setAttribute("aria-describedby", refusal.id);
  let present, waiting = null, isSending = false, isTyping = false;

  function show() {
    if (isSending || present === undefined) return;
    if (slider && present !== null) slider.value = present;
    if (control.kind === "Boolean") field.checked = present;
    else if (!isTyping) field.value = Number.isFinite(present) ? Number(present.toPrecision(12)) : "";
    field.placeholder = Math.abs(present) === Infinity ? String(present).replace("Infinity", "∞") : "";
  }

  function refuse(reason) {
    refusal.textContent = reason;
    field.setAttribute("aria-invalid", Boolean(reason));
  }

  // While one value is on its way, only the latest of the following ones is kept.
  async function send(value) {
    waiting = value;
    if (isSending) return;
    isSending = true;
    while (waiting !== null) {
      const next = waiting;
      waiting = null;
      const reply = await set(control.name, next);
      if (!reply.error) present = next;
      refuse(reply.error ?? "");
    }
    isSending = false;
    show();
  }

  field.addEventListener("input", () => (isTyping = true));
  field.addEventListener("blur", () => {
    isTyping = false;
    show();
  });
  field.addEventListener("change", () => {
    isTyping = false;
    if (control.kind === "Boolean") send(field.checked);
    else if (field.value !== "") send(Number(field.value));
    else {
      refuse("Give a number.");
      show();
    }
  });
  slider?.addEventListener("input", () => {
    field.value = slider.value;
    send(slider.valueAsNumber);
  });
  return (value) => {
    if (asNumber(value) === present) return;
    present = asNumber(value);
    if (!isSending) refuse("");
    show();
  };
}

function addReading(parent, name, unit) {
  const row = element(parent, "p", { className: "control reading", textContent: withUnit(name, unit) });
  row.dataset.name = name;
  const shown = element(row, "strong");
  return (value) => {
    shown.textContent = typeof value === "number" ? Number(value.toPrecision(3)) : (value ?? "–");
  };
}

// Returns a function that shows the run's values.
function drawControls({ controls, readings }, set) {
  const panel = byId("controls");
  panel.replaceChildren();
  if (!controls.length) element(panel, "p", { textContent: "Nothing in this system can change during a run." });
  const shows = Object.entries(readings).map(([name, unit]) => [name, addReading(panel, name, unit)]);
  let component = null;
  controls.forEach((control, number) => {
    const owner = control.name.split(".")[0];
    if (owner !== component) element(panel, "h2", { textContent: (component = owner) });
    shows.push([control.name, addControl(panel, control, `control-${number}`, set)]);
  });
  return (values) => shows.forEach(([name, show]) => show(values[name]));
}
