// @ts-check
"use strict";

/** @typedef {[id: string, requirement: string, verdict: string, note: string, broken: string[], causes: number[], details: string]} Row */

const PAGE = 100;

/** @param {string} id */
const part = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @type {Row[]} */
const rows = JSON.parse(part("case-data").textContent ?? "[]").slice(1);
// A run plays the suites mixed. The list has them in the order of the filter.
const suites = Array.from(part("suite").children, (option) => option.textContent);
const byId = new Intl.Collator("en", { numeric: true }).compare;
rows.sort(([one], [other]) => suites.indexOf(one.split("/")[0]) - suites.indexOf(other.split("/")[0]) || byId(one, other));
/** @type {Row[]} */
let matching = [];
let shown = 0;

/**
 * @param {string} tag
 * @param {string} text
 * @param {string} [className]
 */
function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text, className: className ?? "" });
}

/** @param {Row} row */
function render([id, requirement, verdict, note, , , details]) {
  const parts = [element("span", verdict, `badge ${verdict}`), element("code", id), element("small", note || requirement)];
  const line = element(details ? "summary" : "div", "");
  line.append(...parts);
  if (!details) return line;
  const box = element("details", "");
  box.append(line);
  // The details were escaped when the report was written, and are parsed only when asked for.
  box.addEventListener("toggle", () => box.insertAdjacentHTML("beforeend", details), { once: true });
  return box;
}

function showMore() {
  part("rows").append(...matching.slice(shown, shown + PAGE).map(render));
  shown = Math.min(shown + PAGE, matching.length);
  part("shown").textContent = `${shown} of ${matching.length} matching cases shown (${rows.length} in all)`;
  part("more").hidden = shown === matching.length;
}

/**
 * A word is looked for anywhere. `is:` and `broke:` ask for a requirement by its whole id, and `cause:` for a
 * cause by its number.
 * @param {Row} row
 * @param {string} word
 */
function hasWord([id, requirement, , note, broken, causes], word) {
  if (word.startsWith("cause:")) return causes.includes(Number(word.slice(6)));
  if (word.startsWith("is:")) return requirement === word.slice(3);
  if (word.startsWith("broke:")) return broken.includes(word.slice(6));
  return id.includes(word) || requirement.includes(word) || note.toLowerCase().includes(word);
}

function filter() {
  const words = part("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const [verdict, suite] = [part("verdict").value, part("suite").value];
  matching = rows.filter(
    (row) => (!verdict || row[2] === verdict) && (!suite || row[0].startsWith(`${suite}/`)) && words.every((word) => hasWord(row, word)),
  );
  shown = 0;
  part("rows").replaceChildren();
  showMore();
}

part("filters").addEventListener("input", filter);
part("filters").addEventListener("submit", (event) => event.preventDefault());
part("more").addEventListener("click", showMore);
document.addEventListener("click", (event) => {
  const link = event.target instanceof Element ? event.target.closest("a[data-verdict], a[data-cause]") : null;
  if (!(link instanceof HTMLElement)) return;
  const { verdict, requirement, cause } = link.dataset;
  part("search").value = cause ? `cause:${cause}` : requirement ? `is:${requirement}` : "";
  part("verdict").value = verdict ?? "";
  part("suite").value = "";
  filter();
});
filter();
