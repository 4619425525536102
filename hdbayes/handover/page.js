
// The page. Every name reaches it as text, never as markup.

const byId = (id) => document.getElementById(id);
const model = JSON.parse(byId("model").textContent);
const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const inputs = [
  ...model.covariates.map(({ name, levels, codes, bounds, means: [centre], scales: [sd] }) => ({
    name,
    choices: levels.length ? levels : codes.map(String),
    typical: typicalRange([-2, 2].map((z) => Math.max(centre + z * sd, bounds[0] ?? -Infinity))),
  })),
  ...(model.batch?.name ? [{ name: model.batch.name, about: "optional", choices: model.batch.levels }] : []),
  ...normalisersOf(model.transform)
    .filter((name) => !model.features.names.includes(name))
    .map((name) => ({ name, about: "normalises the others" })),
  ...model.features.names.map((name, j) => {
    const { symbols, descriptions } = model.features;
    return { name, about: [symbols[j], descriptions[j]].filter(Boolean).join(": "), typical: typicalOf(j) };
  }),
];

function typicalRange([low, high], unit = "") {
  const digits = (value) => clip(Math.round(Math.log10(Math.abs(value) / (high - low) || 1)) + 2, 2, 8);
  return `typically ${rounded(low, digits(low))} to ${rounded(high, digits(high))}${unit}`;
}

function typicalOf(j) {
  const { mean: centre, sd, stretch, shift } = model.features;
  const ends = [-2, 2].map((z) => (centre[j] + z * sd[j] - shift[j]) / stretch[j]);
  const { name, references } = model.transform ?? {};
  if (name === "ranks" || !stretch[j]) return "";
  if (name === "log-cpm") return typicalRange(ends.map((x) => Math.max(2 ** x - 1, 0)), " per million");
  const base = { log: Math.E, log1p: Math.E, log2: 2, log10: 10 }[name];
  if (references?.length) return typicalRange(ends.map((x) => base ** x), " times the references");
  return typicalRange(base ? ends.map((x) => Math.max(base ** x - (name === "log1p"), 0)) : ends);
}

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function csvCell(value) {
  if (typeof value === "number" || value === "") return String(value);
  // A spreadsheet would run text that starts like a formula.
  const formula = /^\s*[=+@-]/.test(value) && !/^[+-]?\d+(\.\d+)?$/.test(value);
  return `"${formula ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function shown(value, isChance) {
  if (typeof value !== "number") return value;
  if (!isChance) return rounded(value);
  return value < 0.01 ? "< 1%" : value > 0.99 ? "> 99%" : `${Math.round(100 * value)}%`;
}

function chosenTimes() {
  if (model.outcome !== "survival") return [];
  const times = byId("times").value.trim().split(/[\s,;]+/).map((text) => (isNumber(text) ? Number(text) : NaN));
  if (times.every((time) => time >= 0 && time <= (model.latest_time ?? Infinity))) return times;
  throw new Error(`The times must be numbers from 0 to ${rounded(model.latest_time ?? Infinity, 2)}, in the unit of '${model.predicts}'.`);
}

function showTable(results, headings, rows, notes) {
  const fitsPaper = headings.join("  ").length <= 95;
  const table = add(results, "table", "", rows.length > 1 && fitsPaper ? "" : "cards");
  const isChance = (j) => j > (model.outcome === "survival" ? 2 : 1) && model.outcome !== "numbers";
  const head = add(add(table, "thead"), "tr");
  headings.forEach((heading) => add(head, "th", heading));
  const body = add(table, "tbody");
  rows.forEach((row, i) => {
    const line = add(body, "tr", "", row.at(-1) === "ok" ? "" : "flagged");
    const texts = row.map((value, j) => shown(value, isChance(j)));
    texts[1] ||= "no call";
    texts.forEach((text, j) => (add(line, "td", text).dataset.heading = headings[j]));
    if (notes[i]) add(line.lastChild, "small", notes[i]);
  });
  if (innerWidth < 640 || table.offsetWidth > results.offsetWidth) table.className = "cards";
}

function showResults(source, readSamples) {
  const results = byId("results");
  let at = "";
  results.replaceChildren();
  document.body.className = source; // On paper, only the form that was used is shown.
  try {
    const [times, samples] = [chosenTimes(), readSamples()];
    const headings = headingsOf(model, times);
    const none = headings.map((_, j) => (!j && model.outcome === "classes" ? "no call" : ""));
    let nWithheld = 0;
    const rows = samples.map(([id, cells]) => {
      at = `Sample ${id}: `;
      const { answer, status } = predict(model, cells, times);
      nWithheld += !answer;
      return [id, ...(answer ?? none), status];
    });
    const notes = samples.map(([, cells]) => {
      const empty = inputs.map(({ name }) => name).filter((name) => name !== model.batch?.name && isGap(model, cells.get(name)));
      return empty.length ? `No value for ${empty.slice(0, 8).join(", ")}${empty.length > 8 ? " and more" : ""}.` : "";
    });
    add(results, "h2", "Prediction");
    if (nWithheld) {
      const who = rows.length === 1 ? "this sample" : `${nWithheld} of ${rows.length} samples`;
      const rest = nWithheld > rows.length / 5 && nWithheld < rows.length ? " With so many, doubt the rest too." : "";
      add(results, "p", `The model cannot speak for ${who}. The status says why.${rest}`, "caution");
    }
    const titles = ["sample", ...headings, "status"];
    showTable(results, titles, rows, notes);
    const csv = [titles, ...rows].map((row) => row.map(csvCell).join(",") + "\r\n").join("");
    Object.assign(add(add(results, "p", "", "screen"), "a", "Save as CSV"), {
      id: "save",
      download: "predictions.csv",
      href: "data:text/csv;charset=utf-8," + encodeURIComponent("\ufeff" + csv), // Excel needs the mark.
    });
  } catch (error) {
    add(results, "p", at + error.message, "caution");
  }
  results.scrollIntoView();
}

function fieldFor({ name, about, typical, choices }) {
  const label = add(byId("fields"), "label", name);
  for (const text of [about, choices?.length ? "" : typical].filter(Boolean)) add(label, "small", text);
  if (!choices?.length) return Object.assign(add(label, "input"), { autocomplete: "off" });
  const choice = add(label, "select");
  for (const level of ["", ...choices]) add(choice, "option", level).value = level;
  return choice;
}

function typedSample() {
  const texts = fields.map((field) => tidy(field.value));
  if (!texts.some(Boolean)) throw new Error("The form is empty. Type the sample's values.");
  const plain = numeralsOf(texts);
  return [[tidy(byId("id").value) || "1", new Map(inputs.map(({ name }, j) => [name, plain(texts[j])]))]];
}

document.title = byId("title").textContent = model.title;
for (const [topic, text] of Object.entries(model.about)) {
  add(byId("about"), "dt", topic);
  add(byId("about"), "dd", text);
}
byId("source").textContent = [`${model.model}, from hdbayes ${model.hdbayes}.`, ...model.notes].join(" ");
if (model.outcome === "survival") byId("times").value = model.times.map((time) => rounded(time, 6)).join(", ");
else byId("when").remove();
const fields = inputs.map(fieldFor);
const readers = {
  typed: typedSample,
  pasted: () => pastedSamples(model, inputs.map(({ name }) => name), byId("table").value),
};
for (const [source, readSamples] of Object.entries(readers)) {
  byId(source).addEventListener("submit", (event) => {
    event.preventDefault();
    showResults(source, readSamples);
  });
}
// A prediction must not outlive the values that it was made from.
document.addEventListener("input", () => byId("results").replaceChildren());
