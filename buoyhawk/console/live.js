// Shows what `watch` has heard, and sends it the operator's commands. All words come from there, and are set as text.
"use strict";
const EVERY_MS = 300, PATIENCE_MS = 4000, ANSWER_SHOWN_MS = 12000;
const LOOKS = ["good", "warn", "bad", "active", "off"];
const one = (selector, root = document) => root.querySelector(selector);
const byBuoy = (selector) => new Map(all(selector).map((element) => [Number(element.dataset.buoy), element]));
const marks = byBuoy(".mark.buoy"), rows = byBuoy("tr[data-buoy]");
const seek = one("#seek"), pulse = one("#pulse").textContent;
const shown = new Map();

// Only what has changed is touched, so that text can be selected and a screen reader is not flooded.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function changed(name, value) {
  const before = shown.get(name);
  return before !== shown.set(name, JSON.stringify(value)).get(name);
}

function setLook(element, look) {
  for (const each of LOOKS) element.classList.toggle(each, each === look);
}

function banner(selector, text) {
  write(one(selector), text);
  one(selector).hidden = !text;
}

function showStale(text) {
  banner("#stale", text);
  write(one("#pulse"), text ? "Stale" : pulse);
  document.body.classList.toggle("stale", Boolean(text));
}

function showList(selector, figures) {
  if (!changed(selector, figures)) return;
  const part = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  one(selector).replaceChildren(...figures.map(({ value, detail, look }) => {
    const item = Object.assign(document.createElement("li"), { className: look });
    item.append(part("b", value), " ", part("span", detail));
    return item;
  }));
}

function showFigures(figures) {
  for (const [name, { value, detail, look }] of Object.entries(figures)) {
    const tile = one(`[data-figure=${name}]`);
    write(one(".value", tile), value);
    write(one(".detail", tile), detail);
    setLook(tile, look);
  }
  const bar = one(".bar"), arrow = one("[data-figure=wind] svg");
  bar.hidden = !figures.charge.bar;
  for (const [name, part] of Object.entries(figures.charge.bar ?? {})) bar.style.setProperty(`--${name}`, part);
  arrow.style.visibility = "from_deg" in figures.wind ? "" : "hidden";
  arrow.style.rotate = `${figures.wind.from_deg ?? 0}deg`;
}

function showBuoy(buoy) {
  const row = rows.get(buoy.id), mark = marks.get(buoy.id);
  for (const name of ["state", "backlog", "place", "where"]) write(one(`.${name}`, row), buoy[name]);
  for (const button of all("button", row)) button.disabled = !buoy[button.dataset.verb];
  setLook(row, buoy.look);
  setLook(mark, buoy.look);
  placeOnMap(mark, ...buoy.position_m);
}

// The map is drawn for the plan. It shrinks when the aircraft leaves that, unless the operator has zoomed in.
function keepInSight([east_m, north_m]) {
  const out = 2 * Math.max(Math.abs((east_m - west) / across - 0.5), Math.abs((north - north_m) / down - 0.5));
  if (view.zoom <= 1 && out * view.zoom > 1) showMap({ zoom: 2 ** -Math.ceil(Math.log2(out)) });
}

function showChart({ aircraft, route, buoys, trails_m, home_m }) {
  const draw = (selector, lines) => one(selector).setAttribute("d", lines.map(pathOnMap).join(""));
  draw("#route", route.lines_m);
  draw("#trail", trails_m);
  draw("#moves", buoys.filter((buoy) => buoy.planned_m).map((buoy) => [buoy.planned_m, buoy.position_m]));
  sea.classList.toggle("as-planned", route.planned);
  write(one("#route-words"), route.words);
  placeOnMap(one(".mark.home"), ...home_m);
  const arrow = one(".mark.aircraft");
  arrow.hidden = !aircraft;
  if (aircraft) {
    placeOnMap(arrow, ...aircraft.position_m);
    arrow.style.rotate = `${aircraft.course_deg}deg`;
    arrow.classList.toggle("old", aircraft.stale);
    keepInSight(aircraft.position_m);
  }
  if (changed("places", buoys.map((buoy) => buoy.position_m.map((metres) => Math.round(metres / 100))))) placeLabels();
}

function show(flight) {
  showStale(flight.stale);
  banner("#alarms", flight.alarms.join(" "));
  write(one("#clock"), flight.clock);
  write(one("#mode"), flight.mode);
  if (!seek) one("#home").disabled = !flight.home;
  showFigures(flight.figures);
  showList("#health", flight.health);
  showList("#texts", flight.texts);
  for (const buoy of flight.buoys) if (changed(buoy.id, buoy)) showBuoy(buoy);
  showChart(flight);
}

// A recording is played by this page's clock.

let playing = true, tickedMs = performance.now();

function play(on) {
  playing = on;
  write(one("#play"), on ? "Pause" : "Play");
}

function playOn() {
  const passed_s = Math.min(performance.now() - tickedMs, 1000) / 1000;
  tickedMs = performance.now();
  if (playing) seek.valueAsNumber += passed_s * one("#speed").value;
  if (seek.valueAsNumber >= Number(seek.max)) play(false);
  return seek.valueAsNumber;
}

if (seek) {
  one("#play").onclick = () => {
    if (seek.valueAsNumber >= Number(seek.max)) seek.value = 0;
    play(!playing);
  };
}

async function refresh() {
  try {
    const response = await fetch(seek ? `view?at_s=${playOn()}` : "view", { signal: AbortSignal.timeout(PATIENCE_MS) });
    show(await response.json());
  } catch {
    showStale("Stale: buoyhawk watch has stopped, or does not answer. This is how it was then.");
    one(".mark.aircraft").classList.add("old");
  }
  setTimeout(refresh, EVERY_MS);
}

// Commands

const dialog = one("dialog");
const QUESTIONS = {
  home: () => ["Come home now?", "It stops collecting for this flight. This cannot be taken back."],
  skip: (name) => [`Skip buoy ${name}?`, "Its data stays on the buoy. If no other is left, the aircraft comes home."],
  first: (name) => [`Take buoy ${name} first?`, "If the charge is short, that may leave others out."],
};
let latest = null;

async function send(command) {
  const answer = (text, look) => {
    if (latest !== command) return;
    banner("#answer", text);
    setLook(one("#answer"), look);
  };
  latest = command;
  answer(`${Object.values(command).join(" ")}: sent, and waiting for the answer`);
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(command) };
    const { accepted, text } = await (await fetch("tell", request)).json();
    answer(text, accepted ? "good" : "bad");
    if (accepted) setTimeout(answer, ANSWER_SHOWN_MS, "");
  } catch {
    answer("buoyhawk watch did not answer, so the command may or may not have been sent", "bad");
  }
}

for (const button of all("[data-verb]")) {
  const { verb } = button.dataset, row = button.closest("tr");
  button.onclick = () => {
    const [question, outcome] = QUESTIONS[verb](row && one("th", row).textContent.trim());
    write(one("h2", dialog), question);
    write(one("p", dialog), outcome);
    dialog.returnValue = "";
    dialog.onclose = () => dialog.returnValue && send(row ? { verb, buoy: Number(row.dataset.buoy) } : { verb });
    dialog.showModal();
  };
}
one("#answer").onclick = () => banner("#answer", "");

refresh();
