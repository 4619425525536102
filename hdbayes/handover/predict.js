"use strict";
// From one sample's cells to its status and its prediction. NaN is a missing value.

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => sum(a.map((value, i) => value * b[i]));
const mean = (values) => sum(values) / values.length;
const count = (values, test) => values.filter(test).length;
const argmax = (values) => values.indexOf(Math.max(...values));
const normalised = (values) => values.map((value) => value / sum(values));
const softmax = (logits) => normalised(logits.map((x) => Math.exp(x - Math.max(...logits))));
const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const isNumber = (text) => /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && isFinite(text);
const isGap = (model, text) => new RegExp(`^(${model.spellings.gap})$`, "i").test(text);

// Reading one sample

function numberOf(model, cells, name) {
  const text = cells.get(name);
  if (isNumber(text)) return Number(text);
  if (isGap(model, text)) return NaN;
  throw new Error(`'${name}' is '${text}', where a number is needed.`);
}

function normalisersOf(transform) {
  if (!transform) return [];
  return transform.total_column === null ? transform.references : [transform.total_column];
}

// By Newton's method, on the series of the normal distribution function.
function normalQuantile(share) {
  let x = 0;
  for (let step = 0; step < 30; step++) {
    let series = 0;
    for (let n = 1, term = x; n < 200; n += 2, term *= (x * x) / n) series += term;
    x -= (0.5 - share) * Math.sqrt(2 * Math.PI) * Math.exp((x * x) / 2) + series;
  }
  return x;
}

function normalScore(value, references) {
  const n = count(references, isFinite);
  if (Number.isNaN(value) || 2 * n < references.length) return NaN;
  return normalQuantile((count(references, (r) => r < value) + count(references, (r) => r <= value) + 1) / (2 * n + 2));
}

// The transformed values, and which of them the transform should not have been given.
function transformed(transform, given, side) {
  if (!transform) return [given, []];
  if (transform.name === "ranks") return [given.map((value) => normalScore(value, side)), []];
  if (!["log-cpm", "log1p"].includes(transform.name)) {
    const logarithm = (value) => Math[transform.name](Math.max(value, transform.floor));
    const reference = side.length ? mean(side.map(logarithm)) : 0;
    return [given.map((value) => logarithm(value) - reference), []];
  }
  const logged = transform.takes_counts && !given.some((value) => value > transform.largest_log) &&
    count(given, (value) => Math.abs(value % 1) > 0) > count(given, (value) => Math.abs(value) > 0) / 2;
  const impossible = (total) => given.map((v) => v < 0 || (transform.takes_counts && v > total) || (logged && !Number.isNaN(v)));
  if (transform.name === "log1p") {
    const logarithm = (value) => Math.log1p(Math.max(value, 0));
    const reference = side.length ? mean(side.map(logarithm)) : 0;
    return [given.map((value) => logarithm(value) - reference), impossible(Infinity)];
  }
  let total = side[0];
  if (transform.total_column === null) total = transform.depth * Math.exp(mean(side.map((c) => Math.log(c + 0.5))));
  if (Math.min(...side) < 0 || sum(side) === 0) total = NaN;
  return [given.map((value) => Math.log1p((Math.max(value, 0) * 1e6) / total) / Math.LN2), impossible(total)];
}

// The panel's values on the model's scale. A gap may stand for a low value, unless all is empty.
function readFeatures(model, cells, batch) {
  const { names, absent } = model.features;
  const stretch = model.batch?.stretches?.[batch] ?? model.features.stretch;
  const shift = model.batch?.shifts?.[batch] ?? model.features.shift;
  const numbers = (some) => some.map((name) => numberOf(model, cells, name));
  const [values, impossible] = transformed(model.transform, numbers(names), numbers(normalisersOf(model.transform)));
  const empty = values.every(Number.isNaN) && absent.includes(null);
  return [values.map((v, j) => (Number.isNaN(v) && !empty ? absent[j] ?? NaN : v) * stretch[j] + shift[j]), impossible];
}

// A number or a level's position. NaN is a gap, and Infinity is neither.
function readCovariate(model, { levels }, text) {
  const key = (level) => level.toLowerCase().replace(/\s/g, "").replace(/^(-?\d+)\.0*$/, "$1");
  const level = levels.includes(text) ? levels.indexOf(text) : levels.map(key).indexOf(key(text));
  if (level >= 0) return level;
  if (!levels.length && isNumber(text)) return Number(text);
  return isGap(model, text) ? NaN : Infinity;
}

// The status

function covariateFault({ name, levels, codes, bounds, may_be_missing }, value) {
  if (Number.isNaN(value)) return may_be_missing ? null : `${name} is missing`;
  const within = value >= (bounds[0] ?? -Infinity) && value <= (bounds[1] ?? Infinity);
  if (codes.length ? codes.includes(value) : isFinite(value) && within) return null;
  return `${name} ${levels.length || codes.length ? "has an unknown level" : "is out of range"}`;
}

// Why the model cannot speak for these values, if it cannot; and which are impossible.
function featureFault({ features, domain }, x, impossible) {
  const z = x.map((v, j) => (impossible[j] ? Infinity : (v - features.mean[j]) / (features.sd[j] || Infinity)));
  const wild = z.map((value, j) => value < domain.low[j] || value > domain.high[j]);
  const [nWild, nMissing] = [count(wild, Boolean), count(z, Number.isNaN)];
  if (nWild > domain.most_slips || (nWild && nWild + nMissing === z.length)) {
    return ["the values are on another scale", wild];
  }
  if (nMissing > domain.most_missing) return ["too many values are missing", wild];
  const leading = z.map((value, j) => (wild[j] ? NaN : value)).slice(0, domain.precision.length);
  const capped = leading.map((value) => clip(value, -domain.cap, domain.cap) || 0);
  const distance = dot(capped, domain.precision.map((row) => dot(row, capped)));
  return [distance > domain.limits[count(leading, isFinite)] ? "unlike the training samples" : null, wild];
}

// The prediction

function cholesky(matrix) {
  const root = matrix.map(() => []);
  matrix.forEach((row, i) => {
    for (let j = 0; j <= i; j++) {
      const rest = row[j] - dot(root[i], root[j]);
      root[i].push(i === j ? Math.sqrt(rest) : rest / root[j][j]);
    }
  });
  return root;
}

function whiten(root, values) {
  const white = [];
  root.forEach((row, i) => white.push((values[i] - dot(white, row)) / row[i]));
  return white;
}

function classEvidence(p, { shrinkage, tail_df: df }, x) {
  const seen = [...x.keys()].filter((j) => !Number.isNaN(x[j]));
  const covariance = (i, j) => (i === j ? p.variances[i] : (1 - shrinkage) * p.correlation[i][j]);
  const root = shrinkage < 1 && cholesky(seen.map((i) => seen.map((j) => covariance(i, j))));
  return p.means.map((means, c) => {
    const deviations = seen.map((j) => (x[j] - means[j]) / p.units[j]);
    const variances = seen.map((j) => (root ? 1 : p.class_variances[c][j]));
    const white = root ? whiten(root, deviations) : deviations;
    const distance = sum(white.map((value, j) => value ** 2 / variances[j]));
    const far = df === null ? distance : (df + seen.length) * Math.log1p(distance / df);
    return -(sum(variances.map(Math.log)) + far) / 2;
  });
}

// The clipped features less their means, and then the design, times some coefficients.
function linearScore(p, x, design, column = (row) => row) {
  const centred = x.map((value, j) => clip(value, p.low[j], p.high[j]) - p.means[j] || 0);
  return dot(centred, p.coef.map(column)) + dot(design, p.covariate_coef.map(column));
}

function classProbabilities(p, x, design) {
  if (p.kind === "cumulative") {
    const score = linearScore(p, x, design);
    const atMost = [0, ...p.thresholds.map((cut) => 1 / (1 + Math.exp(score - cut))), 1];
    return atMost.slice(1).map((share, c) => Math.max(share - atMost[c], 1e-15));
  }
  const prior = softmax(p.prior.map((row) => dot(row, [1, ...design])));
  const total = prior.map(() => 0);
  for (const setting of p.settings) {
    const evidence = p.kind === "softmax"
      ? p.intercepts.map((intercept, c) => intercept + linearScore(p, x, design, (row) => row[c]))
      : classEvidence(p, setting, x.map((value, j) => value - dot(design, p.slopes.map((row) => row[j]))));
    p.scales.forEach((scale, s) => {
      const logits = prior.map((share, c) => Math.max(Math.log(share), -35) + scale * evidence[c]);
      softmax(logits).forEach((share, c) => (total[c] += setting.weights[s] * share));
    });
  }
  return normalised(total.map((share) => Math.max(share, 1e-15)));
}

// An aligned model averages over the mixes of classes that its cohort may have.
function overMixes({ predictor, mixes }, x, design) {
  if (!mixes) return classProbabilities(predictor, x, design);
  const each = mixes.odds.map((odds, m) => {
    const moved = x.map((value, j) => value * mixes.stretches[m][j] + mixes.shifts[m][j]);
    return normalised(classProbabilities(predictor, moved, design).map((p, c) => p * odds[c]));
  });
  return each[0].map((_, c) => dot(mixes.weights, each.map((row) => row[c])));
}

function callOf(rule, probabilities) {
  const n = probabilities.length;
  let called = argmax(probabilities);
  if (rule.loss) {
    called = argmax(rule.loss[0].map((_, j) => -dot(probabilities, rule.loss.map((row) => row[j]))));
  } else if (rule.cutoff !== null) {
    const others = argmax(probabilities.map((share, c) => (c === rule.positive ? -1 : share)));
    called = probabilities[rule.positive] >= rule.cutoff ? rule.positive : others;
  }
  return probabilities[Math.min(called, n - 1)] < (rule.no_call_below ?? 0) ? n : called;
}

function predictClasses(model, x, design) {
  const { priors } = model.decision;
  const stated = overMixes(model, x, design);
  const weighted = stated.map((p, c) => (priors ? (p * priors[c]) / (model.class_sizes[c] + 1) : p));
  const probabilities = normalised(weighted);
  return [[...model.classes, "no call"][callOf(model.decision, probabilities)], ...probabilities];
}

function cumulativeHazard({ times, cumulative_hazard: hazard }, time) {
  const i = times.findLastIndex((start) => start <= time);
  if (i === times.length - 1) return hazard[i];
  return hazard[i] + ((hazard[i + 1] - hazard[i]) * (time - times[i])) / (times[i + 1] - times[i]);
}

// Survival; or where events compete, the incidence, in which each step's fall in survival counts
// only for those whom no competing event took first.
function chanceAt(p, risk, time) {
  const reached = cumulativeHazard(p, time);
  const survival = (hazard) => Math.exp(-Math.exp(risk) * Math.min(hazard, reached));
  if (!p.spared) return survival(reached);
  const steps = p.cumulative_hazard.map(survival);
  return steps.reduce((total, left, i) => total + ((steps[i - 1] ?? 1) - left) * p.spared[i], 0);
}

function predictLinear(model, x, design, times, isNewBatch) {
  const p = model.predictor;
  const score = p.level + linearScore(p, x, design);
  if (model.outcome === "survival") {
    return [score, Math.exp(score), ...times.map((t) => chanceAt(p, score, t))];
  }
  const unknown = x.map((value, j) => (Number.isNaN(value) ? p.coef[j] : 0));
  const variance = p.scale ** 2 + isNewBatch * p.new_batch_variance + dot(unknown, p.covariance.map((row) => dot(row, unknown)));
  const reach = p.quantile * Math.sqrt(variance);
  const result = [score, score - reach, score + reach];
  if (p.kind === "log-linear") return result.map((log, j) => Math.exp(log) * (j ? 1 : p.smearing));
  return p.positive ? result.map((value) => Math.max(value, 0)) : result;
}

function headingsOf(model, times) {
  if (model.outcome === "classes") return ["prediction", ...model.classes];
  if (model.outcome === "numbers") return ["prediction", "lower", "upper"];
  const chance = model.predictor.spared ? "incidence by" : "survival at";
  return ["risk", "relative hazard", ...times.map((t) => `${chance} ${Number(t.toPrecision(6))}`)];
}

// A sample's `answer`, which is null if it is withheld, and its `status`.
function predict(model, cells, times) {
  const found = model.covariates.map((each) => readCovariate(model, each, cells.get(each.name)));
  const batch = model.batch?.name ? readCovariate(model, model.batch, cells.get(model.batch.name) ?? "") : NaN;
  const [values, impossible] = readFeatures(model, cells, batch);
  const [fault, wild] = featureFault(model, values, impossible);
  const faults = [...model.covariates.map((each, j) => covariateFault(each, found[j])), fault].filter(Boolean);
  const slips = model.features.names.filter((_, j) => wild[j] && !fault);
  const status = [...faults, ...slips.map((name) => `${name} is impossible and counts as missing`)].join("; ") || "ok";
  if (faults.length && !model.as_is) return { answer: null, status };
  const x = values.map((value, j) => (wild[j] && !model.as_is ? NaN : value));
  found.push(batch);
  const design = model.covariates.concat(model.batch ?? []).flatMap(({ levels, means, scales }, i) =>
    means.map((centre, j) => {
      const column = levels.length ? Number(found[i] === j + 1) : found[i];
      return isFinite(found[i]) ? (column - centre) / scales[j] : 0;
    }));
  const answer = model.outcome === "classes" ? predictClasses : predictLinear;
  return { answer: answer(model, x, design, times, !isFinite(batch)), status };
}
