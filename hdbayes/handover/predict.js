"use strict";
// From one sample's cells to its prediction. NaN is a missing value.

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => sum(a.map((value, i) => value * b[i]));
const mean = (values) => sum(values) / values.length;
const argmax = (values) => values.indexOf(Math.max(...values));
const normalised = (values) => values.map((value) => value / sum(values));
const softmax = (logits) => normalised(logits.map((x) => Math.exp(x - Math.max(...logits))));
const isGap = (text) => /^(|na|nan|n\/a)$/i.test(text);

function numberOf(cells, name) {
  const text = cells.get(name);
  if (isGap(text)) return NaN;
  if (/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) && isFinite(text)) return Number(text);
  throw new Error(`'${name}' is '${text}', where a number with a decimal point is needed.`);
}

function normalisersOf(transform) {
  if (!transform) return [];
  return transform.total_column === null ? transform.references : [transform.total_column];
}

function transformed(cells, transform, names) {
  const x = names.map((name) => numberOf(cells, name));
  if (!transform) return x;
  const needed = normalisersOf(transform);
  const side = needed.map((name) => numberOf(cells, name));
  if (side.some(Number.isNaN)) throw new Error(`No value of ${needed.join(", ")} may be missing.`);
  if (transform.name === "log-cpm") {
    if (Math.min(...side) < 0 || sum(side) === 0) {
      throw new Error(`A positive count is needed in ${needed.join(", ")}.`);
    }
    const estimated = transform.depth * Math.exp(mean(side.map((count) => Math.log(count + 0.5))));
    const total = transform.total_column === null ? estimated : side[0];
    return x.map((count) => Math.log1p((Math.max(count, 0) * 1e6) / total) / Math.LN2);
  }
  const logarithm = (value) => Math[transform.name](Math.max(value, transform.floor));
  const reference = side.length ? mean(side.map(logarithm)) : 0;
  return x.map((value) => logarithm(value) - reference);
}

function designOf(cells, covariates, warn) {
  const whole = (text) => text.replace(/^(-?\d+)\.0*$/, "$1");
  return covariates.flatMap(({ name, levels, means, scales }) => {
    if (!means.length) return []; // It was constant in training.
    let columns;
    if (levels.length) {
      const text = cells.get(name);
      const level = levels.map(whole).indexOf(whole(text));
      if (level < 0 && !isGap(text)) {
        warn(`'${name}' has the level '${text}', which training never saw. It counts as missing.`);
      }
      columns = means.map((_, j) => (level < 0 ? NaN : Number(level === j + 1)));
    } else {
      columns = [numberOf(cells, name)];
    }
    return columns.map((value, j) => (value - means[j]) / scales[j] || 0);
  });
}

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

function classProbabilities(p, values, design) {
  const prior = softmax(p.prior.map((row) => dot(row, [1, ...design])));
  const x = values.map((value, j) => value - dot(design, p.slopes.map((row) => row[j])));
  const total = prior.map(() => 0);
  for (const setting of p.settings) {
    const evidence = classEvidence(p, setting, x);
    p.scales.forEach((scale, s) => {
      const logits = prior.map((share, c) => Math.max(Math.log(share), -35) + scale * evidence[c]);
      softmax(logits).forEach((share, c) => (total[c] += setting.weights[s] * share));
    });
  }
  return normalised(total.map((share) => Math.max(share, 1e-15)));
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
  const stated = classProbabilities(model.predictor, x, design);
  const weighted = stated.map((p, c) => (priors ? (p * priors[c]) / (model.class_sizes[c] + 1) : p));
  const probabilities = normalised(weighted);
  return [[...model.classes, "no call"][callOf(model.decision, probabilities)], ...probabilities];
}

function predictLinear(model, x, design) {
  const p = model.predictor;
  const centred = x.map((value, j) => Math.min(Math.max(value, p.low[j]), p.high[j]) - p.means[j] || 0);
  const score = p.level + dot(centred, p.coef) + dot(design, p.covariate_coef);
  if (model.outcome === "survival") {
    const hazard = (time) => p.cumulative_hazard[p.event_times.findLastIndex((t) => t <= time)] ?? 0;
    return [score, Math.exp(score), ...model.times.map((t) => Math.exp(-Math.exp(score) * hazard(t)))];
  }
  const unknown = x.map((value, j) => (Number.isNaN(value) ? p.coef[j] : 0));
  const variance = p.scale ** 2 + dot(unknown, p.covariance.map((row) => dot(row, unknown)));
  const reach = p.quantile * Math.sqrt(variance);
  const result = [score, score - reach, score + reach];
  if (p.kind === "log-linear") return result.map((log, j) => Math.exp(log) * (j ? 1 : p.smearing));
  return p.positive ? result.map((value) => Math.max(value, 0)) : result;
}

function headingsOf(model) {
  if (model.outcome === "classes") return ["prediction", ...model.classes];
  if (model.outcome === "numbers") return ["prediction", "lower", "upper"];
  return ["risk", "relative hazard", ...model.times.map((t) => `survival at ${Number(t.toPrecision(6))}`)];
}

function predict(model, cells, warn) {
  const { names, shift, absent, mean: centre, sd } = model.features;
  const given = transformed(cells, model.transform, names);
  const measured = !given.every(Number.isNaN) || !absent.includes(null);
  const x = given.map((v, j) => (Number.isNaN(v) && measured ? absent[j] ?? NaN : v) + shift[j]);
  const far = names.filter((_, j) => sd[j] > 0 && Math.abs(x[j] - centre[j]) > 6 * sd[j]);
  if (far.length) warn(`Far from the training values: ${far.join(", ")}. Check the units.`);
  if (x.every(Number.isNaN)) warn("Every value of the panel is missing.");
  const design = designOf(cells, model.covariates, warn);
  return (model.outcome === "classes" ? predictClasses : predictLinear)(model, x, design);
}
