"use strict";
// What the views share. Names come from the heap, so they reach the page only
// as text nodes, never as markup.

const $ = (selector) => document.querySelector(selector);
const data = JSON.parse($("#data").textContent);

const reachable = data.bytes - data.unreachable;

// data.classes starts with two entries that are no classes.
const FREE = 0, OTHER = 1, FIRST_CLASS = 2;

function element(tag, properties, ...children) {
  const e = Object.assign(document.createElement(tag), properties);
  e.append(...children);
  return e;
}

function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${+n.toFixed(n < 100 ? 1 : 0)} ${units[unit]}`;
}

const count = (n) => n.toLocaleString("en-US");
const plural = (n, one, many = one + "s") => `${count(n)} ${n === 1 ? one : many}`;
const hex = (n) => "0x" + n.toString(16);
const percent = (part, whole) => part > 0 && part < whole / 1000 ? "<0.1%" : `${(whole ? 100 * part / whole : 0).toFixed(1)}%`;
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue("--" + name);
const className = (c) => data.names[data.classes[c].name];

// shortName drops the package from a qualified name.
const shortName = (name) => name.replace(/\b(?:[a-z_]\w*[./])+(?=[A-Za-z_$])/g, "");

function colour(c) {
  return c === FREE ? "var(--free)" : data.palette[c - FIRST_CLASS] ?? "var(--other)";
}

const swatch = (c) => element("i", {className: "swatch", style: `background: ${colour(c)}`});
const meter = (share, fill) => element("i", {className: "meter", style: `--share: ${100 * share}%; --colour: ${fill}`});
const tipRow = (value, ...label) => element("div", {className: "row"}, element("span", {}, ...label), element("span", {}, value));

function showTip(event, heading, ...rows) {
  const tip = $("#tip"), gap = 14;
  tip.replaceChildren(element("b", {}, heading), ...rows);
  tip.hidden = false;
  tip.style.left = "0";
  const place = (at, size, room) => Math.max(0, at + gap + size < room ? at + gap : at - gap - size) + "px";
  tip.style.top = place(event.clientY, tip.offsetHeight, innerHeight);
  tip.style.left = place(event.clientX, tip.offsetWidth, innerWidth);
}

function hideTip() { $("#tip").hidden = true; }

// picked is the class that every view singles out, or null.
let picked = null;

function pick(c) {
  picked = picked === c ? null : c;
  for (const e of document.querySelectorAll("[data-class]")) e.classList.toggle("picked", +e.dataset.class === picked);
  dispatchEvent(new Event("pick"));
}

function pickable(e, c) {
  e.dataset.class = c;
  e.classList.toggle("picked", c === picked);
  e.onclick = () => pick(c);
  return e;
}

document.title = `${data.title} – heap map`;
$("#title").textContent = data.title;
$("#origin").textContent = data.subtitle;
$("#warnings").append(...data.warnings.map((w) => element("li", {}, w)));
for (const [name, value] of [
  ["Objects", count(data.objects)],
  ["Their size", bytes(data.bytes)],
  ["Unreachable", bytes(data.unreachable)],
  ["Free", bytes(data.classes[FREE].bytes)],
]) {
  $("#totals").append(element("div", {}, element("dt", {}, name), element("dd", {}, value)));
}
addEventListener("scroll", hideTip, true);
