"use strict";
// Only one page of rows is in the document, so a table of any length stays quick.
const PAGE = 100;
const section = document.getElementById("sortable");
const tables = JSON.parse(section.querySelector("script").textContent);
const [chooser, previous, next] = section.querySelectorAll("select, button");
const grid = section.querySelector("table");
let table, whole, order, first;

function text(value, whole) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number" || whole) return String(value);
  return value && Math.abs(value) < 0.001 ? value.toExponential(1) : value.toFixed(Math.abs(value) < 1 ? 4 : 3);
}

function show(start) {
  first = start;
  const rows = order.slice(first, first + PAGE);
  grid.tBodies[0].replaceChildren();
  for (const row of rows) {
    const line = grid.tBodies[0].insertRow();
    table.columns.forEach((column, k) => {
      const cell = line.insertCell();
      cell.textContent = text(column[row], whole[k]);
      cell.classList.toggle("words", table.words[k]);
    });
  }
  section.querySelector("output").value = `Rows ${first + 1} to ${first + rows.length} of ${order.length}`;
  previous.disabled = first === 0;
  next.disabled = first + PAGE >= order.length;
}

function sortBy(heading, column) {
  const rising = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of grid.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  order.sort((one, other) => {
    const [a, b] = [column[one], column[other]];
    if (a === b) return one - other;
    if (a === null || b === null) return a === null ? 1 : -1;
    return a < b === rising ? -1 : 1;
  });
  show(0);
}

function choose() {
  table = tables[chooser.selectedIndex];
  whole = table.columns.map((column) => column.every((value) => value === null || Number.isInteger(value)));
  order = table.columns[0].map((_, row) => row);
  grid.tHead.replaceChildren();
  const line = grid.tHead.insertRow();
  table.header.forEach((name, k) => {
    const heading = line.appendChild(document.createElement("th"));
    heading.appendChild(document.createElement("button")).textContent = name;
    heading.classList.toggle("words", table.words[k]);
    heading.addEventListener("click", () => sortBy(heading, table.columns[k]));
  });
  show(0);
}

chooser.addEventListener("change", choose);
previous.addEventListener("click", () => show(first - PAGE));
next.addEventListener("click", () => show(first + PAGE));
choose();
