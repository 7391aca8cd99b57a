// Names for the control word (0x6040) and the status word (0x6041) of CiA 402.

/** @typedef {[mask: number, bits: number, name: string][]} Patterns The first that fits counts. */

/** @type {Patterns} */
const DRIVE_COMMANDS = [
  [0x80, 0x80, "fault reset"],
  [0x02, 0x00, "disable voltage"],
  [0x06, 0x02, "quick stop"],
  [0x07, 0x06, "shutdown"],
  [0x0f, 0x07, "switch on"],
  [0x0f, 0x0f, "enable operation"],
];

/** @type {Patterns} */
const DRIVE_STATES = [
  [0x4f, 0x00, "not ready to switch on"],
  [0x4f, 0x40, "switch on disabled"],
  [0x6f, 0x21, "ready to switch on"],
  [0x6f, 0x23, "switched on"],
  [0x6f, 0x27, "operation enabled"],
  [0x6f, 0x07, "quick stop active"],
  [0x4f, 0x0f, "fault reaction active"],
  [0x4f, 0x08, "fault"],
];

const WARNING_BIT = 1 << 7;
const INTERNAL_LIMIT_BIT = 1 << 11;

/**
 * @param {Patterns} patterns
 * @param {number} word
 */
const describeWord = (patterns, word) => `${hex(word)} ${patterns.find(([mask, bits]) => (word & mask) === bits)?.[2] ?? ""}`;
