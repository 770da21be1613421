// The page is whole without this. It follows map.js, and adds a time cursor that the plots, the events and the map share.
"use strict";
const main = document.querySelector("main");
const [span, width, height] = ["span", "width", "height"].map((key) => Number(main.dataset[key]));

function clock(seconds) {
  const whole = Math.round(seconds), two = (n) => String(Math.floor(n)).padStart(2, "0");
  const hours = Math.floor(whole / 3600), minutes = Math.floor(whole / 60) % 60;
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

// The two points on either side of x, and how far x lies between them; null beyond the ends.
function around(points, x) {
  let low = 0, high = points.length - 1;
  if (high < 1 || x < points[0][0] || x > points[high][0]) return null;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (points[middle][0] <= x) low = middle; else high = middle;
  }
  return [points[low], points[high], (x - points[low][0]) / (points[high][0] - points[low][0] || 1)];
}

// Time. `from`, `shown` and every `at` are fractions of the whole span.

const positions = JSON.parse(document.getElementById("positions").textContent);
const aircraft = sea.querySelector(".aircraft");
const readouts = all(".chart").flatMap((chart) => {
  const outputs = all("output", chart).reverse(), low = Number(chart.dataset.low), high = Number(chart.dataset.high);
  return all("path", chart).map((path, i) => ({
    output: outputs[i],
    wraps: chart.dataset.unit === "° true",
    decimals: high - low > 50 ? 0 : high - low > 3 ? 1 : 2,
    points: [...path.getAttribute("d").matchAll(/([ML])(-?\d+) (-?\d+)/g)].map(
      ([, pen, x, y]) => [x / width, high - (y / height) * (high - low), pen === "M"]),
  }));
});
let from = 0, shown = 1, pointed = 0.5;

function timeLabel(at, className = "") {
  const label = Object.assign(document.createElement("span"), { className, textContent: clock(at * span) });
  label.style.left = `${((at - from) / shown) * 100}%`;
  return label;
}

function point(at) {
  const active = at !== null && at >= from && at <= from + shown;
  main.classList.toggle("pointing", active);
  for (const label of all(".now")) label.remove();
  if (active) {
    pointed = at;
    main.style.setProperty("--at", `${((at - from) / shown) * 100}%`);
    for (const axis of all(".time-axis")) axis.append(timeLabel(at, "now"));
  }
  for (const { output, wraps, decimals, points } of readouts) {
    const [a, b, u] = (active && around(points, at)) || [];
    const value = a && !b[2] ? a[1] + u * (b[1] - a[1]) : null;
    output.textContent = value === null ? "" : (wraps ? (value + 360) % 360 : value).toFixed(decimals);
  }
  const [a, b, u] = (at !== null && around(positions, at * span)) || [];
  aircraft.hidden = !a;
  if (!a) return;
  placeOnMap(aircraft, a[1] + u * (b[1] - a[1]), a[2] + u * (b[2] - a[2]));
}

function showTime(middle, part) {
  shown = clamp(part, Math.min(Math.max(10 / span, 0.002), 1), 1);
  from = clamp(middle - shown / 2, 0, 1 - shown);
  pointed = from + shown / 2;
  main.style.setProperty("--from", from);
  main.style.setProperty("--shown", shown);
  for (const svg of all(".plot svg")) Object.assign(svg.viewBox.baseVal, { x: from * width, width: shown * width });
  let step = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800].find((s) => (shown * span) / s <= 8) ?? 3600;
  while ((shown * span) / step > 8) step *= 2;
  for (const axis of all(".time-axis")) {
    axis.replaceChildren();
    for (let t = Math.ceil((from * span) / step) * step; t < (from + 0.97 * shown) * span; t += step) {
      axis.append(timeLabel(t / span));
    }
  }
}

const berth = document.querySelector(".berth");
new IntersectionObserver(
  (seen) => berth.classList.toggle("away", seen.at(-1).intersectionRatio < 0.5), { threshold: 0.5 }).observe(berth);
main.addEventListener("pointermove", (event) => {
  main.style.setProperty("--aside", event.clientX > innerWidth / 2 ? "14px" : "calc(100vw - 470px)");
});

onZoom("time", (by) => showTime(pointed, by ? shown / by : 1));
for (const plot of all(".plot")) {
  let grabbed = null;
  const under = (event) => {
    const box = plot.getBoundingClientRect();
    return from + shown * clamp((event.clientX - box.left) / box.width, 0, 1);
  };
  plot.onpointerdown = (event) => {
    point(under(event));
    if (event.pointerType !== "mouse") return;
    grabbed = under(event);
    plot.setPointerCapture(event.pointerId);
  };
  plot.onpointermove = (event) => {
    const at = under(event);
    point(at);
    if (grabbed === null) return;
    main.style.setProperty("--at", `${((Math.min(at, grabbed) - from) / shown) * 100}%`);
    main.style.setProperty("--swept", `${(Math.abs(at - grabbed) / shown) * 100}%`);
  };
  plot.onpointerup = (event) => {
    const at = under(event), swept = grabbed === null ? 0 : Math.abs(at - grabbed);
    if (swept > 0.01 * shown) showTime((at + grabbed) / 2, swept);
    grabbed = null;
    main.style.removeProperty("--swept");
    point(under(event));
  };
  plot.onpointerleave = (event) => event.pointerType === "mouse" && point(null);
}
for (const row of all("tr[data-time]")) {
  row.onpointerenter = () => point(row.dataset.time / span);
  row.onpointerleave = () => point(null);
}
for (const handle of all("tr[data-route], b[data-route]")) {
  const pick = (on) => () => {
    for (const part of all(`[data-route="${handle.dataset.route}"]`, sea)) part.classList.toggle("picked", on);
  };
  handle.addEventListener("pointerenter", pick(true));
  handle.addEventListener("pointerleave", pick(false));
}
