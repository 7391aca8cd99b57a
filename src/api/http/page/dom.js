// Elements and numbers for display. The daemon's text only ever becomes text nodes, never markup.

/** @param {string} id */
const $ = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id Of an input or a select. */
const field = (id) => /** @type {HTMLInputElement} */ ($(id));

/** @param {string} selector */
const all = (selector) => /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/**
 * Leaves an unchanged text alone, so that it can be selected, and is not announced again.
 * @param {Element} target
 * @param {string} text
 */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * @param {string} id Of a table's body.
 * @param {(Node | string)[][]} rows
 */
function fillTable(id, rows) {
  const made = element("tbody", "", ...rows.map((cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)))));
  if (made.textContent !== $(id).textContent) $(id).replaceChildren(...made.children);
}

/**
 * @param {number | null} value In SI units.
 * @param {number} factor
 * @param {number} decimals
 */
const fixed = (value, factor, decimals) => (value === null ? "" : (value * factor).toFixed(decimals).replace(/^-(?=[0.]*$)/, ""));

/**
 * @param {number} value
 * @param {number} digits
 */
const significant = (value, digits) => (Number.isFinite(value) ? String(+value.toPrecision(digits)) : "–");

/** @param {number} word */
const hex = (word) => `0x${word.toString(16).toUpperCase().padStart(4, "0")}`;

/** @param {unknown[]} parts Those that are false or empty are left out. */
const listed = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
