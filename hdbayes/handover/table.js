
// From whatever was pasted to each sample's id and cells.

const ANNOTATION = /^(chr(om(osome)?)?|start|end|strand|.*length|.*entrez.*|gene.?id|.*symbol|description)$/i;
const tidy = (text) => text.replace(/\s+/g, " ").trim(); // A line break counts as a space.
const transposed = (rows) => rows[0].map((_, j) => rows.map((row) => row[j]));

function splitTable(text) {
  const start = text.slice(0, 1e5).replace(/"[^"]*"/g, "");
  const often = (mark) => start.split(mark).length - 1 >= start.trim().split("\n").length / 2;
  const header = start.trim().split("\n", 1)[0];
  const separator = often("\t") ? "\t" : often(";") && (header.includes(";") || !header.includes(",")) ? ";" : ",";
  const end = `(${separator}|\\n|$)`;
  const cell = new RegExp(`"((?:[^"]|"")*)"${end}|([^${separator}\\n]*)${end}`, "y");
  const rows = [[]];
  for (let after = separator; after; ) {
    const match = cell.exec(text);
    rows.at(-1).push(tidy(match[1]?.replaceAll('""', '"') ?? match[3]));
    if ((after = match[2] ?? match[4]) === "\n") rows.push([]);
  }
  return [rows.filter((row) => row.some(Boolean)), separator];
}

// What turns each of some cells into a number with a decimal point, if it is one.
function numeralsOf(cells, separator) {
  const grouped = /^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/;
  const commas = cells.filter((text) => /^[+-]?\d*,\d+(e[+-]?\d+)?$/i.test(text));
  const decimalComma = commas.some((text) => separator === ";" || !grouped.test(text));
  const certain = cells.some((text) => /^[+-]?[\d,]*(\.\d+|,\d{3},\d{3})$/.test(text));
  if (commas.length && !decimalComma && !certain) {
    throw new Error(`The comma in '${commas[0]}' could be a decimal mark, or separate thousands. Use a point, or no mark.`);
  }
  return (given) => {
    let text = given.replace("\u2212", "-").replace(/(\d)[ '\u2019](?=\d{3}\b)/g, "$1");
    if (decimalComma && text.includes(",")) text = text.replace(/[.,]/g, (mark) => (mark === "." ? "," : "."));
    if (grouped.test(text)) text = text.replaceAll(",", "");
    return isNumber(text) ? text : given;
  };
}

// Where a name is among some titles: as it is, as R rewrites it, or in another case.
function positionsOf(name, titles) {
  const inR = name.replace(/[^\p{L}\d_.]/gu, ".").replace(/^(?=[\d_]|\.\d)/, "X");
  const rules = [(t) => t === tidy(name), (t) => t === inR, (t) => t.toLowerCase() === name.toLowerCase()];
  return rules.map((rule) => [...titles.keys()].filter((j) => rule(titles[j]))).find((at) => at.length) ?? [];
}

// The table with a line of titles and then a line for each sample, whichever way it was given.
function bySample(model, rows, names) {
  const found = (titles) => count(names, (name) => positionsOf(name, titles).length);
  const width = rows.at(-1).length;
  rows = rows.slice(rows.findIndex((row) => row.length >= Math.min(width, Math.max(width - 1, 2))));
  if (rows[0].length === width - 1) rows[0].unshift(""); // R leaves out the corner.
  const ragged = rows.find((row) => row.length !== width);
  if (ragged) throw new Error(`The line that starts '${ragged[0]}' has not as many cells as the last line.`);
  const columns = transposed(rows);
  const [across, down] = [rows, columns].map((lines) => lines.slice(0, 8).map(found));
  if (Math.max(...across) >= Math.max(...down)) return rows.slice(argmax(across));
  const [titles, ...others] = columns.slice(argmax(down));
  const panel = model.features.names.flatMap((name) => positionsOf(name, titles));
  const inWords = (column) => count(panel, (i) => /^\p{L}/u.test(column[i]) && !isGap(model, column[i]));
  const isSample = (column) => column.some(Boolean) && !ANNOTATION.test(column[0]) && inWords(column) <= panel.length / 2;
  return [["sample", ...titles.slice(1)], ...others.filter(isSample)];
}

// The column of ids: by its title, or else the first of distinct words. It is never a feature.
function idColumn(model, titles, samples, others) {
  const titled = model.spellings.ids.map((id) => others.find((j) => new RegExp(`^(${id})$`, "i").test(titles[j])));
  const distinct = (j) => new Set(samples.map((row) => row[j])).size === samples.length;
  const worded = (j) => samples.some((row) => !isNumber(row[j].replace(",", ".")) && !isGap(model, row[j]));
  return [...titled, others.find((j) => worded(j) && distinct(j))].find((j) => j >= 0 && samples.some((row) => row[j]));
}

function pastedSamples(model, names, text) {
  const [rows, separator] = splitTable(text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n"));
  const [titles, ...samples] = rows.length ? bySample(model, rows, names) : [];
  if (!samples.length) throw new Error("Paste a line of names, and a line for each sample.");
  const { total_column: total, fewest_to_add: fewest, not_added: aside } = model.transform ?? {};
  const adds = fewest && !positionsOf(total, titles).length && titles.length >= fewest;
  const given = names.filter((name) => !(adds && name === total) && (name !== model.batch?.name || positionsOf(name, titles).length));
  const lacking = given.filter((name) => !positionsOf(name, titles).length);
  if (lacking.length) throw new Error(`The table lacks ${lacking.map((name) => `'${name}'`).join(", ")}.`);
  const twice = given.find((name) => positionsOf(name, titles).length > 1);
  if (twice) throw new Error(`The table names '${twice}' more than once.`);
  const at = given.map((name) => positionsOf(name, titles)[0]);
  const id = idColumn(model, titles, samples, [...titles.keys()].filter((j) => !at.includes(j)));
  const plain = numeralsOf(samples.flatMap((row) => at.map((j) => row[j])), separator);
  const apart = adds ? [id, ...aside.flatMap((name) => positionsOf(name, titles))] : [];
  const totalOf = (row) => sum(row.map((cell, j) => (apart.includes(j) ? 0 : Math.max(Number(plain(cell)), 0) || 0)));
  return samples.map((row, i) => {
    const cells = new Map(given.map((name, j) => [name, plain(row[at[j]])]));
    return [row[id] || String(i + 1), adds ? cells.set(total, String(totalOf(row))) : cells];
  });
}
