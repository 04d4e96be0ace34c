// Draws the scene of scene.py. Labels enter the page only as text content.
"use strict";
const byId = (id) => document.getElementById(id);
const scene = JSON.parse(byId("scene").textContent);
const svg = byId("feeder"), slider = byId("period"), chooser = byId("scenario"), phaser = byId("phase");
const MOST_MARKS = 4, SLACK_PU = 1.5e-4, SMALLEST_LABELLED = 0.42;

function add(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function colour(stops, share) {
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1), index = Math.min(Math.floor(place), stops.length - 2);
  const part = (stop, at) => parseInt(stop.substr(at, 2), 16), mix = place - index;
  return `rgb(${[1, 3, 5].map((at) => Math.round(part(stops[index], at) * (1 - mix) + part(stops[index + 1], at) * mix))})`;
}

// A sign keeps a readable size however far the view is zoomed.
const signs = [];
function sign(x, y) {
  const group = add(svg, "g", {});
  signs.push([group, x, y]);
  return group;
}

const lines = scene.lines.map((line) => {
  const shape = add(svg, "polyline", { class: "line", points: line.route });
  return { ...line, shape, tip: add(shape, "title", {}) };
});
for (const link of scene.links) {
  const faint = link.unused ? "unused" : "", middle = (link.route.length - 2) / 2;
  add(add(svg, "polyline", { class: faint, points: link.route, stroke: link.colour, "stroke-width": 2 }), "title", {}, link.name);
  add(sign(link.route[middle], link.route[middle + 1]), "text", { class: `mark ${faint}`, y: 4, fill: link.colour }, link.family);
}
const buses = scene.buses.map((bus) => {
  const group = sign(...bus.at), used = bus.marks.filter((mark) => !mark[2]);
  if (used.length) add(group, "circle", { class: "pin", r: 16, fill: "none", stroke: used[0][1], "stroke-width": 5 });
  const shape = bus.source
    ? add(group, "rect", { class: "node", x: -10, y: -10, width: 20, height: 20 })
    : add(group, "circle", { class: "node", r: 9 });
  add(group, "text", { y: -14 }, bus.name.length > 12 ? `${bus.name.slice(0, 5)}…${bus.name.slice(-6)}` : bus.name);
  [...used, ...bus.marks.filter((mark) => mark[2])].slice(0, MOST_MARKS).forEach(([family, fill, unused], row) => {
    add(group, "text", { class: unused ? "mark unused" : "mark", y: 23 + 12 * row, fill }, family);
  });
  return { ...bus, shape, tip: add(group, "title", {}) };
});

function clock(hours) {
  const minutes = Math.round(hours * 60), two = (number) => String(Math.floor(number)).padStart(2, "0");
  const day = scene.days ? `day ${Math.floor(minutes / 1440) + 1}, ` : "";
  return `${day}${two((minutes % 1440) / 60)}:${two(minutes % 60)}`;
}

// As voltage_shades in diagram.py.
function shade(v, vmin, vmax) {
  if (v < vmin - SLACK_PU) return 0;
  if (v > vmax + SLACK_PU) return 1;
  const low = vmin > 0.5 ? vmin : 0.9, high = vmax < 1.5 ? vmax : 1.1, middle = Math.min(Math.max(1, low), high);
  return 0.5 + Math.min(Math.max((v - middle) / Math.max(v < middle ? middle - low : high - middle, 1e-3), -1), 1) / 4;
}

function extreme(values, sense) {
  return values.reduce((best, value, at) => (value !== null && (best < 0 || sense * value > sense * values[best]) ? at : best), -1);
}

function show() {
  const period = slider ? Number(slider.value) : 0, scenario = chooser ? chooser.selectedIndex : 0;
  const now = (states) => {
    const periods = states[scenario % states.length];
    return periods[period % periods.length];
  };
  const [vmin, vmax, closed, power, loading] = ["vmin", "vmax", "closed", "power", "loading"].map((name) => now(scene[name]));
  const phases = scene.phases.map(([number, states]) => [number, now(states)]), chosen = phases[phaser?.selectedIndex - 1];
  const measured = chosen ? chosen[1] : now(scene.voltage);
  const voltage = measured.map((v) => v || null), dead = measured.filter((v) => v === 0).length;
  let outside = 0;
  buses.forEach((bus, at) => {
    const v = voltage[at], known = v !== null;
    const breaks = known && (v < vmin[at] - SLACK_PU || v > (vmax[at] ?? Infinity) + SLACK_PU);
    outside += breaks;
    bus.shape.setAttribute("fill", known ? colour(scene.voltageColours, shade(v, vmin[at], vmax[at] ?? Infinity)) : "#999");
    bus.shape.classList.toggle("outside", breaks);
    const state = known ? `${v.toFixed(4)} pu (limits ${vmin[at]} to ${vmax[at] ?? "none"})` : "no voltage";
    const own = phases.filter(([, values]) => values[at] !== null).map(([number, values]) => `phase ${number}: ${values[at].toFixed(4)} pu`);
    bus.tip.textContent = [`bus ${bus.name}: ${state}`, ...own, ...bus.marks.map((mark) => mark[0])].join("\n");
  });
  lines.forEach((line, at) => {
    const open = closed[at] === 0, flow = power[at] === null ? "no flow" : `${power[at]} kVA`;
    line.shape.classList.toggle("opened", open);
    line.shape.setAttribute("stroke", colour(scene.loadingColours, loading[at] / 100));
    line.shape.setAttribute("stroke-width", 1.2 + 5 * Math.sqrt(power[at] / scene.mostPower));
    const state = open ? "open" : flow + (loading[at] === null ? "" : `, ${loading[at]} %`);
    line.tip.textContent = `${line.name}, ${line.ends.map((bus) => buses[bus].name).join(" to ")}: ${state}`;
  });
  const shown = chosen ? [chosen] : phases, every = shown.length ? shown.flatMap(([, values]) => values) : voltage;
  const low = extreme(every, -1), high = extreme(every, 1), busiest = extreme(loading, 1);
  const opened = lines.filter((_, at) => closed[at] === 0).map((line) => line.name);
  const at = (place) => {
    const name = buses[place % buses.length].name, phase = shown[Math.floor(place / buses.length)];
    return `${every[place].toFixed(4)} pu at ${phase ? `node ${name}.${phase[0]}` : `bus ${name}`}`;
  };
  byId("state").textContent = [
    low < 0 ? "There is no power flow for this case." : `Lowest ${at(low)}, highest ${at(high)}.`,
    outside ? `Outside their limits, ringed in red: ${outside}.` : "",
    dead ? `Dead, in grey: ${dead}.` : "",
    busiest < 0 ? "" : `Most loaded: ${lines[busiest].name}, ${loading[busiest]} %.`,
    opened.length ? `Open: ${opened.slice(0, 10).join(", ")}${opened.length > 10 ? ` and ${opened.length - 10} more` : ""}.` : "",
  ].join(" ");
  if (slider) byId("when").textContent = `${scene.periods[period]} (${scene.times[period] ?? clock(scene.periods[period] * scene.hours)})`;
}

let view = [...scene.box];
const pixels = () => svg.getScreenCTM().a;

function look(box) {
  view = box;
  svg.setAttribute("viewBox", view.join(" "));
  const scale = pixels() || 1, far = scale < SMALLEST_LABELLED;
  const size = (far ? Math.max(scale, 0.3) : Math.min(Math.max(scale, 0.75), 1.15)) / scale;
  svg.classList.toggle("far", far);
  for (const [group, x, y] of signs) group.setAttribute("transform", `translate(${x} ${y}) scale(${size})`);
}

function zoom(factor, event) {
  const [left, top, width, height] = view;
  const { x, y } = event
    ? new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse())
    : { x: left + width / 2, y: top + height / 2 };
  look(width / factor >= scene.box[2] ? [...scene.box] : [x - (x - left) / factor, y - (y - top) / factor, width / factor, height / factor]);
}

byId("closer").onclick = () => zoom(1.6);
byId("farther").onclick = () => zoom(1 / 1.6);
byId("whole").onclick = () => look([...scene.box]);
svg.ondblclick = (event) => zoom(2, event);
svg.onpointermove = (event) => {
  if (event.buttons !== 1) return;
  view[0] -= event.movementX / pixels();
  view[1] -= event.movementY / pixels();
  svg.setAttribute("viewBox", view.join(" "));
};
window.onresize = () => look(view);
if (slider) Object.assign(slider, { value: scene.first[0], oninput: show });
if (chooser) Object.assign(chooser, { selectedIndex: scene.first[1], onchange: show });
if (phaser) phaser.onchange = show;
byId("loading-key").hidden = scene.loading.flat(2).every((value) => value === null);
byId("unused-key").hidden = !svg.querySelector(".unused");
look(view);
show();
