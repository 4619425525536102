
// The page. Every name reaches it as text, never as markup.

const byId = (id) => document.getElementById(id);
const model = JSON.parse(byId("model").textContent);
const inputs = [
  ...model.covariates.map(({ name, levels }) => ({ name, levels })),
  ...normalisersOf(model.transform).map((name) => ({ name, about: "normalises the others" })),
  ...model.features.names.map((name, j) => {
    const { symbols, descriptions } = model.features;
    return { name, about: [symbols[j], descriptions[j]].filter(Boolean).join(": ") };
  }),
];

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function splitTable(text) {
  const header = text.split("\n", 1)[0].replace(/"[^"]*"/g, "");
  const separator = ["\t", ";"].find((mark) => header.includes(mark)) ?? ",";
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r?\\n|$)`, "y");
  const rows = [[]];
  while (cell.lastIndex <= text.length) {
    const match = cell.exec(text);
    if (!match) throw new Error("The table cannot be read. Check its quotes and line ends.");
    const value = (match[1]?.replaceAll('""', '"') ?? match[2]).trim();
    rows.at(-1).push(separator === ";" ? value.replace(/^(-?\d*),(\d+)$/, "$1.$2") : value);
    if (match[3] === "") break;
    if (match[3] !== separator) rows.push([]);
  }
  return rows.filter((row) => row.some(Boolean));
}

function pastedSamples(text) {
  let rows = splitTable(text.replace(/^\ufeff?[\r\n]*/, ""));
  if (rows.length < 2) throw new Error("Paste a line of names, and a line for each sample.");
  const short = rows.findIndex((row) => row.length !== rows[0].length);
  if (short >= 0) throw new Error(`Line ${short + 1} has not as many cells as the first line.`);
  const found = (names) => inputs.filter(({ name }) => names.includes(name)).length;
  if (found(rows.map((row) => row[0])) > found(rows[0])) {
    rows = rows[0].map((_, j) => rows.map((row) => row[j])); // The features are in rows.
  }
  const [titles, ...samples] = rows;
  const tidy = (name) => name.replace(/\s+/g, " "); // A line break counts as a space.
  const names = titles.map((title) => inputs.find(({ name }) => tidy(name) === tidy(title))?.name ?? title);
  for (const { name } of inputs) {
    const count = names.filter((each) => each === name).length;
    if (count !== 1) throw new Error(`The table must name '${name}' once, not ${count} times.`);
  }
  const named = !found([names[0]]) && new Set(samples.map((row) => row[0])).size === samples.length;
  const cellsOf = (row) => new Map(names.map((name, j) => [name, row[j]]));
  return samples.map((row, i) => [named ? row[0] : String(i + 1), cellsOf(row)]);
}

function csvCell(value) {
  if (typeof value === "number") return String(value);
  // A spreadsheet would run text that starts like a formula.
  const formula = /^\s*[=+@-]/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  return `"${formula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function shown(value) {
  if (typeof value !== "number") return value;
  if (model.outcome !== "classes") return String(Number(value.toPrecision(4)));
  return value < 0.001 ? "< 0.001" : value > 0.999 ? "> 0.999" : value.toFixed(3);
}

function showResults(readSamples) {
  const results = byId("results");
  const rows = [["sample", ...headingsOf(model)]];
  const warnings = [];
  let at = "";
  results.replaceChildren();
  try {
    for (const [name, cells] of readSamples()) {
      at = `Sample ${name}: `;
      rows.push([name, ...predict(model, cells, (text) => warnings.push(at + text))]);
    }
  } catch (error) {
    add(results, "p", at + error.message, "caution").scrollIntoView({ block: "nearest" });
    return;
  }
  add(results, "h2", "Prediction");
  warnings.slice(0, 10).forEach((text) => add(results, "p", text, "caution"));
  if (warnings.length > 10) add(results, "p", `And ${warnings.length - 10} more.`, "caution");
  const table = add(add(results, "div", "", "scroll"), "table");
  rows.forEach((row, i) => {
    const line = add(table, "tr");
    row.forEach((value) => add(line, i ? "td" : "th", shown(value)));
  });
  const csv = rows.map((row) => row.map(csvCell).join(",") + "\n").join("");
  Object.assign(add(add(results, "p"), "a", "Save as CSV"), {
    id: "save",
    download: "predictions.csv",
    href: "data:text/csv;charset=utf-8," + encodeURIComponent(csv),
  });
  results.scrollIntoView({ block: "nearest" });
}

function fieldFor({ name, about, levels }) {
  const label = add(byId("fields"), "label", name);
  if (about) add(label, "small", about);
  if (!levels?.length) return Object.assign(add(label, "input"), { inputMode: "decimal" });
  const choice = add(label, "select");
  for (const level of ["", ...levels]) add(choice, "option", level || "(unknown)").value = level;
  return choice;
}

const gives = {
  classes: "It gives a call, and the probability of each class.",
  numbers: "It gives a prediction, with a 95% interval.",
  survival: "It gives the risk (a log relative hazard), and the chance of no event by each time.",
};
const about = [`${model.model}, from hdbayes ${model.hdbayes}. ${gives[model.outcome]}`];
for (const note of [...about, model.transform?.description, ...model.notes].filter(Boolean)) {
  add(byId("notes"), "p", note);
}
const fields = inputs.map(fieldFor);
byId("typed").addEventListener("submit", (event) => {
  event.preventDefault();
  showResults(() => [["1", new Map(inputs.map(({ name }, j) => [name, fields[j].value.trim()]))]]);
});
byId("pasted").addEventListener("submit", (event) => {
  event.preventDefault();
  showResults(() => pastedSamples(byId("table").value));
});
// A prediction must not outlive the values that it was made from.
document.addEventListener("input", () => byId("results").replaceChildren());
