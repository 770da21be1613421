// Zooms and drags a page's first map, and keeps the labels of each apart. The map is whole without this.
"use strict";
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function onZoom(what, act) {
  for (const buttons of all(`[data-zoom=${what}]`)) {
    buttons.hidden = false;
    for (const button of buttons.children) button.onclick = () => act(Number(button.dataset.by));
  }
}

const sea = document.querySelector(".sea"), frame = sea.querySelector(".frame");
const [west, north, across, down] = sea.dataset.frame.split(" ").map(Number);
const view = { zoom: 1, x: 0.5, y: 0.5 };

function placeOnMap(element, east_m, north_m) {
  element.style.left = `${((east_m - west) / across) * 100}%`;
  element.style.top = `${((north - north_m) / down) * 100}%`;
}

// The `d` of an SVG path through [east_m, north_m] points.
function pathOnMap(points) {
  return points.map(([east_m, north_m], i) => `${i ? "L" : "M"}${east_m - west} ${north - north_m}`).join("");
}

function placeLabels() {
  for (const map of all(".sea")) placeLabelsOn(map);
}

function placeLabelsOn(map) {
  const taken = [], bounds = map.getBoundingClientRect();
  const apart = (a, b) => a.left >= b.right || a.right <= b.left || a.top + 3 >= b.bottom || a.bottom <= b.top + 3;
  const labels = all(".mark span", map);
  for (const label of labels) {
    const { left, top } = label.parentNode.getBoundingClientRect();
    taken.push({ left: left - 4, right: left + 4, top: top - 4, bottom: top + 4 });
  }
  for (const label of labels) {
    label.hidden = false;
    label.hidden = !["", "left", "brief", "brief left"].some((look) => {
      label.className = look;
      const box = label.getBoundingClientRect();
      const inside = view.zoom > 1 || (box.left >= bounds.left && box.right <= bounds.right);
      return inside && taken.every((other) => apart(box, other)) && taken.push(box);
    });
  }
}

function showMap(changes) {
  Object.assign(view, changes);
  for (const key of ["x", "y"]) view[key] = view.zoom > 1 ? clamp(view[key], 0, 1) : 0.5;
  for (const [key, value] of Object.entries(view)) frame.style.setProperty(`--${key}`, value);
  if (!("zoom" in changes)) return;
  const metres = sea.dataset.grid / view.zoom;
  sea.querySelector(".scale span").textContent = metres < 1000 ? `${+metres.toPrecision(3)} m` : `${metres / 1000} km`;
  sea.classList.toggle("zoomed", view.zoom > 1);
  placeLabels();
}

onZoom("map", (by) => showMap({ zoom: clamp(view.zoom * by, 1, 32) }));
sea.ondblclick = (event) => {
  const box = frame.getBoundingClientRect();
  const x = (event.clientX - box.left) / box.width, y = (event.clientY - box.top) / box.height;
  showMap({ zoom: Math.min(view.zoom * 2, 32), x, y });
};
sea.onpointerdown = (grab) => {
  const { x, y } = view;
  sea.setPointerCapture(grab.pointerId);
  sea.onpointermove = (event) => showMap({
    x: x - (event.clientX - grab.clientX) / frame.offsetWidth,
    y: y - (event.clientY - grab.clientY) / frame.offsetHeight,
  });
};
sea.onlostpointercapture = () => { sea.onpointermove = null; };
new ResizeObserver(placeLabels).observe(sea);
matchMedia("print").addEventListener("change", placeLabels);
