"use strict";
// Users' text reaches the page only through textContent and title.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const KINDS = ["confidence", "support", "gain"];
const PAGE = 100;

const percent = (share) => (share > 0 && share < 0.0005 ? "<0.1%" : share >= 0.9995 && share < 1 ? ">99.9%" : (100 * share).toFixed(1) + "%");
const chance = (p) => (p < 1e-9 ? "<1e-9" : p < 0.001 ? p.toExponential(0) : String(p));
const number = (text) => parseFloat(text.replace(/^[a-z]+: |[,<>]/g, "")) || 0;

// `keys` has what each column sorts by.
const rules = data.rows.map(([subject, family, premise, rows, support, rate, lift, p, kinds, tier, ...further], place) => {
  const names = data.averages[family] ? ["mean", ...KINDS.slice(1)] : KINDS;
  const kindNames = names.filter((_, bit) => kinds & (1 << bit)).join(", ");
  const keys = [place + 1, premise, data.families[family], rows, support, rate, lift, p];
  return { subject, family, kinds, tier, further, keys: [...keys, ...further.map(number), kindNames] };
});

function cells(rule) {
  const [place, premise, target, rows, support, rate, lift, p] = rule.keys;
  const rateText = data.averages[rule.family] ? rate.toLocaleString("en", { maximumSignificantDigits: 4 }) : percent(rate);
  const measures = [rows.toLocaleString("en"), percent(support), rateText, lift?.toFixed(2) ?? "-", p === null ? "-" : chance(p)];
  return [place, premise, target, ...measures, ...rule.further, rule.keys.at(-1)];
}

const view = { column: 0, direction: 1, limit: PAGE, subject: null };

function isWanted(rule, words) {
  const family = byId("family").value;
  if ((family !== "" && rule.family !== Number(family)) || !(rule.kinds & Number(byId("kind").value))) return false;
  if (rule.tier > 0 && !byId("weak").checked) return false;
  if (view.subject !== null) return rule.subject === view.subject;
  return words.every((word) => (rule.keys[1] + " " + rule.keys[2]).toLowerCase().includes(word));
}

function show() {
  const words = byId("words").value.toLowerCase().split(/\s+/).filter(Boolean);
  const wanted = rules.filter((rule) => isWanted(rule, words));
  const key = (rule) => rule.keys[view.column];
  wanted.sort((a, b) => view.direction * ((key(a) > key(b)) - (key(a) < key(b))));
  const body = byId("rules").tBodies[0];
  body.replaceChildren();
  for (const rule of wanted.slice(0, view.limit)) {
    const row = body.insertRow();
    row.classList.toggle("weak", rule.tier > 0);
    for (const text of cells(rule)) row.insertCell().textContent = text;
    rule.further.forEach((text, place) => (row.cells[rule.keys.length - rule.further.length - 1 + place].className = text.match(/^(fails|fades):/)?.[1] ?? ""));
  }
  byId("count").textContent = wanted.length.toLocaleString("en") + " of " + rules.length.toLocaleString("en") + " rules";
  byId("more").hidden = wanted.length <= view.limit;
}

data.families.forEach((name, family) => byId("family").add(new Option(name, family)));
byId("filters").addEventListener("submit", (event) => event.preventDefault());
byId("words").addEventListener("input", () => (view.subject = null));
for (const type of ["input", "change"]) {
  byId("filters").addEventListener(type, () => {
    view.limit = PAGE;
    show();
  });
}
byId("more").addEventListener("click", () => {
  view.limit += 5 * PAGE;
  show();
});
byId("rules").tHead.addEventListener("click", (event) => {
  const header = event.target.closest("th");
  const largestFirst = header.cellIndex >= 3 && header.cellIndex <= 6;
  view.direction = header.cellIndex === view.column ? -view.direction : largestFirst ? -1 : 1;
  view.column = header.cellIndex;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  show();
});

function onHeatCell(type, act) {
  byId("heat")?.tBodies[0].addEventListener(type, (event) => {
    const cell = event.target.closest("td");
    if (cell) act(cell, Number(cell.parentNode.dataset.subject), byId("heat").tHead.rows[0].cells[cell.cellIndex].dataset.family);
  });
}
onHeatCell("mouseover", (cell, subject, family) => {
  cell.title = cell.parentNode.cells[0].textContent + " \u21d2 " + data.families[family] + (cell.textContent && ": lift " + cell.textContent);
});
onHeatCell("click", (cell, subject, family) => {
  view.subject = subject;
  byId("words").value = cell.parentNode.cells[0].textContent;
  byId("family").value = family;
  byId("kind").value = 7;
  byId("weak").checked = true;
  show();
  const selector = `figure[data-pair="${subject}-${family}"]`;
  const figure = document.querySelector(`.plots ${selector}`) ?? byId("further").content.querySelector(selector);
  byId("picked").replaceChildren(figure?.cloneNode(true) ?? "This pair has no picture here. Its rules are listed below.");
  byId("picked").scrollIntoView({ block: "nearest" });
});
show();
