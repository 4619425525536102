"""The results for classes."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import confusion_matrix

from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.analyses.formula import Formula, as_formula
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.decisions import NO_CALL, DecisionRule, choose_positive
from hdbayes.evaluation.results.base import Headline, Validation, against_labels, averaged
from hdbayes.models.decision import Decision
from hdbayes.models.refitting import UNCORRECTED
from hdbayes.outcomes import Classes, intervals
from hdbayes.outcomes.class_scores import calibration_line, calls_of_class
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.scores import calibration_table, log_losses

FREQUENCIES = Classes.baseline_name
_CONFIDENT = 0.8
_LONGEST_FORMULA = 100
_OF_CALLS = ["error", "expected_error"]
_SHORT = {"positive predictive value": "PPV", "negative predictive value": "NPV"}


class ClassifierValidation(Validation):
    """The result of `cross_validate` or `validate` for a classifier.

    Every score of calls judges the whole rule, if one was given, among the samples that got a call.
    With repeats, the calls of all repeats are counted together.

    Attributes
    ----------
    classes : ndarray
    positive_reason : str or None
        Why `positive` is that class.
    uncorrected : estimator or None
        The uncorrected model, fitted to all samples.
    """

    _main_scores = ("log_loss", "error", "expected_error")

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        assessment = self._assessment
        self.classes, self.uncorrected = self._outcome.classes, self._rivals.get(UNCORRECTED)
        self._decision = assessment.decision or Decision()
        self._calls = self._repeats.argmax(axis=2) if assessment.calls is None else assessment.calls
        self._positive, self.positive_reason = (
            self._decision.positive,
            self._decision.positive_reason,
        )
        if self._positive is None:  # Another library's model does not know its classes' sizes.
            self._positive, self.positive_reason = choose_positive(
                self.classes, self._outcome.sizes
            )

    @property
    def positive(self) -> Any:
        """The class that sensitivity refers to. Of two, by default the disease or the rarer."""
        return None if self._positive is None else self.classes[self._positive]

    @property
    def cutoff(self) -> float | None:
        """The probability of the positive class from which the final model calls it."""
        if self._decision.cutoff is not None or len(self.classes) > 2:
            return self._decision.cutoff
        loss, p = (
            1 - np.eye(2) if self._decision.loss is None else self._decision.loss,
            self._positive or 0,
        )
        false_alarm, miss = loss[1 - p, p] - loss[1 - p, 1 - p], loss[p, 1 - p] - loss[p, p]
        return float(false_alarm / (false_alarm + miss)) if min(false_alarm, miss) > 0 else None

    @cached_property
    def by_class(self) -> pd.DataFrame:
        """How well the calls tell each class from the rest, with each score's 95% interval."""
        rows = []
        for code, name in enumerate(self.classes):
            repeats = [self._of_class(called, code) for called in self._calls]
            found = averaged(repeats, self._of_class(self._calls, code))
            row = {"class": name, "samples": self._outcome.sizes[code]}
            for score, (value, low, high) in self._assessment.widened(found).items():
                heading = score.replace("_", " ")
                row |= {heading: value, f"{heading} low": low, f"{heading} high": high}
            rows.append(row)
        return pd.DataFrame(rows)

    @property
    def probabilities(self) -> NDArray:
        """Held-out probabilities, a row a sample; their mean, if there were repeats."""
        return self._held_out

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        table = super().comparison
        # A constant guess ranks nothing; pooled over folds its AUC would only show their make-up.
        table.loc[FREQUENCIES, "auc"] = 0.5
        if (
            self._decision.changes_calls
        ):  # The rule is the model's own, so the others make no calls.
            table[_OF_CALLS] = np.nan
            table.loc[MODEL, _OF_CALLS] = [self._estimates[name].value for name in _OF_CALLS]
        return table

    @property
    def by_k(self) -> pd.DataFrame | None:
        """The scores at each panel size, if several were compared."""
        table = super().by_k
        return table.iloc[:, :3] if table is not None and self._decision.changes_calls else table

    @property
    def calibration(self) -> pd.DataFrame:
        """How often probabilities of each size came true; those of the positive class, if any."""
        tables = {
            name: calibration_table(predictions, self._outcome.codes, positive=self._positive)
            for name, predictions in self._assessment.predictions.items()
        }
        return pd.concat(tables, names=["predictor", None]).reset_index(0).reset_index(drop=True)

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of calls in all repeats, by true class (rows) and call (columns)."""
        truth, labels = np.tile(self._outcome.codes, len(self._calls)), range(len(self.classes) + 1)
        counts = confusion_matrix(truth, self._calls.ravel(), labels=labels)[:-1]
        table = pd.DataFrame(counts[:, :-1], pd.Index(self.classes, name="true"), self.classes)
        return table.assign(**{NO_CALL: counts[:, -1]}) if counts[:, -1].any() else table

    @property
    def doubtful(self) -> pd.DataFrame:
        """The samples that were not called rightly, or whose own class got under 0.8; worst first.

        With repeats, the probabilities are means, and ``predicted`` is the commonest call.
        """
        y, stated = (
            self._outcome.codes,
            np.pad(self.probabilities, [(0, 0), (0, 1)], constant_values=np.nan),
        )
        own, of_call = (stated[np.arange(len(y)), each] for each in (y, self._called))
        table = pd.DataFrame(
            {
                "sample": self.samples,
                "class": self._outcome.y,
                "probability of class": own,
                "predicted": self._call_names(self._called),
                "probability of prediction": of_call,
            }
        )
        right = np.sum(self._calls == y, axis=0)
        if len(self._calls) > 1:
            table[f"right calls of {len(self._calls)}"] = right
        order = np.lexsort((own, right))
        return table.iloc[order[((own < _CONFIDENT) | (right < len(self._calls)))[order]]]

    @cached_property
    def formula(self) -> Formula | None:
        """After `cross_validate`, the sum of points that is nearest to a panel model."""
        values = self._panel_values
        if values is None or self._assessment.external or not self._shows_panel:
            return None
        if values.shape[1] > _LONGEST_FORMULA:
            return None
        return as_formula(self.model, values, self._outcome.codes, int(self._positive == 0))

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule, times: Data
    ) -> tuple[pd.DataFrame, str | None]:
        calls = rule.apply(model, prepared)
        if y is None:
            return calls.table(samples), None
        codes = pd.Index(model.classes_.astype(str)).get_indexer(y)
        if not (known := codes >= 0).all():
            warn(
                f"The model has no class {listing(np.unique(y[~known]))}, so those are not scored."
            )
        if not known.any():
            return calls.table(samples), None
        probabilities, called, codes = calls.probabilities[known], calls.called[known], codes[known]
        made = np.flatnonzero(called < len(model.classes_))
        scores = {"log_loss": log_losses(probabilities, codes).mean()}
        if len(made):
            error, sureness = (
                np.mean(called[made] != codes[made]),
                probabilities[made, called[made]],
            )
            scores = {"error": error, "expected_error": 1 - sureness.mean(), **scores}
        withheld = (
            f" No call was made for {len(codes) - len(made):,} of "
            f"{counted(len(codes), 'sample')}; the errors are those of the calls that were made."
        )
        return calls.table(samples), against_labels(scores) + withheld * (len(made) < len(codes))

    @property
    def _called(self) -> NDArray:
        """Each sample's commonest call."""
        return np.eye(len(self.classes) + 1)[self._calls].sum(axis=0).argmax(axis=1)

    def _lined_up(self, calls: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray | None]:
        """The calls of one repeat or of all, with the truth, whether each was made, and groups."""
        called, groups = calls.ravel(), self._assessment.groups
        y = np.resize(self._outcome.codes, len(called))
        groups = None if groups is None else np.resize(groups, len(called))
        return called, y, called < len(self.classes), groups

    def _of_class(self, calls: NDArray, code: int) -> dict[str, Estimate]:
        called, y, made, groups = self._lined_up(calls)
        return calls_of_class(called, y, made, code, groups, self._decision.priors)

    def _of_calls(self, calls: NDArray, stated: NDArray) -> dict[str, Estimate]:
        called, y, made, groups = self._lined_up(calls)
        found = {
            "error": intervals.of_share(called != y, made, groups),
            "expected_error": Estimate(),
        }
        if made.any():
            doubt = 1 - stated.reshape(len(y), -1)[made, called[made]]
            own = None if groups is None else groups[made]
            found["expected_error"] = intervals.of_mean(doubt, own).clipped(0, 1)
        if self._decision.no_call_below is not None or (self._calls == len(self.classes)).any():
            found["no_calls"] = intervals.of_share(~made, np.ones(len(y), bool), groups)
        each = [self._of_class(calls, code) for code in range(len(self.classes))]
        found |= {} if self._positive is None else each[self._positive]
        return found | {"balanced_accuracy": intervals.of_average([c["sensitivity"] for c in each])}

    def _pooled(self) -> dict[str, Estimate]:
        return self._of_calls(self._calls, self._repeats)

    def _estimate(self, repeat: int) -> dict[str, Estimate]:
        stated = self._repeats[repeat]
        line = calibration_line(
            stated, self._outcome.codes, self._positive, self._assessment.groups
        )
        return self._of_calls(self._calls[repeat], stated) | super()._estimate(repeat) | line

    def _scores_in(self, rows: NDArray) -> dict[str, float]:
        called, y = self._calls[:, rows], self._outcome.codes[rows]
        error = intervals.of_share(called != y, called < len(self.classes), None).value
        scores = super()._scores_in(rows) | {"error": error}
        return {name: value for name, value in scores.items() if name != "expected_error"}

    def _remarks(self) -> list[str]:
        def share(score: str) -> str:
            return str(self._headline(score, percent=True))

        said, found = self._decision.describe(self.classes), self._estimates
        if self._decision.cutoff is not None and not self._assessment.external:
            said.append("In the calls that are scored here, each fold set its own cutoff.")
        if "no_calls" in found:
            said.append(f"{share('no_calls')} of the samples get no call.")
        if np.isfinite(found["error"].value):
            said.append(
                f"The model expects to be wrong on {found['expected_error'].value:.0%} of "
                f"{'its calls' if 'no_calls' in found else 'samples'}, and is wrong on "
                f"{share('error')}."
            )
        if self._positive is None:
            table = self.by_class.dropna(subset="sensitivity")
            weakest = table.nsmallest(1, "sensitivity").to_dict("records")
            said += [
                f"The class that it finds least often is {str(row['class'])!r}: "
                f"{row['sensitivity']:.0%}."
                for row in weakest
            ]
        elif np.isfinite([found["sensitivity"].value, found["specificity"].value]).all():
            said.append(
                f"Its calls find {share('sensitivity')} of the {str(self.positive)!r} samples, and "
                f"clear {share('specificity')} of the others."
            )
        if self.positive_reason is not None:
            said.append(f"{str(self.positive)!r} is the positive class, as {self.positive_reason}.")
        if self._decision.priors is not None:
            said.append("The predictive values are those at the priors' shares of the classes.")
        return said

    def _bands(self) -> dict[str, NDArray]:
        own = self.probabilities[np.arange(len(self._outcome)), self._outcome.codes]
        order = np.argsort(-own, kind="stable")
        bands = {str(c): order[self._outcome.codes[order] == i] for i, c in enumerate(self.classes)}
        return {name: rows for name, rows in bands.items() if len(rows)}

    def _interval_table(self) -> pd.DataFrame:
        table = super()._interval_table()
        of_class = table["score"].isin(["sensitivity", "specificity", *_SHORT])
        table.loc[of_class, "score"] += f" for {self.positive}"
        return table

    def _class_table(self) -> pd.DataFrame:
        """`by_class`, with each score and its interval in one cell."""
        wide = self.by_class
        table = wide[["class", "samples"]].copy()
        for start in range(2, wide.shape[1], 3):
            cells = (Estimate(*ends) for ends in wide.iloc[:, start : start + 3].to_numpy())
            name = _SHORT.get(wide.columns[start], wide.columns[start])
            table[name] = [str(Headline("", cell, percent=True)) for cell in cells]
        return table

    def _short_calibration(self) -> pd.DataFrame:
        table = self.calibration.drop(columns=["low", "high"])
        return table[table["predictor"].isin([MODEL, UNCORRECTED, FREQUENCIES])]

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        return {"Calls by class": self._class_table(), "Calibration": self._short_calibration()}

    def _headlines(self) -> list[Headline]:
        shares = {"error": "wrong calls", "balanced_accuracy": "balanced accuracy"}
        if self._positive is not None:
            found = f"sensitivity for {self.positive}"
            shares = {"error": "wrong calls", "sensitivity": found, "specificity": "specificity"}
        shares |= {"no_calls": "no call"} if "no_calls" in self._estimates else {}
        tiles = [self._headline(score, label, percent=True) for score, label in shares.items()]
        return [*tiles, self._headline("auc"), self._headline("log_loss")]

    def _document(self) -> dict[str, Any]:
        return {
            "classes": self.classes,
            "labels": self._outcome.y,
            "probabilities": self.probabilities,
            "calibration": self.calibration,
            "calls": self._call_names(self._called),
            "by_class": self.by_class,
            "positive": self.positive,
            "cutoff": self.cutoff,
        }

    def _rows(self, repeat: int) -> pd.DataFrame:
        table = pd.DataFrame(self._repeats[repeat], columns=self.classes)
        table.insert(0, "class", self._outcome.y, allow_duplicates=True)
        table.insert(table.shape[1], "call", self._call_names(self._calls[repeat]), True)
        return table

    def _files(self) -> dict[str, pd.DataFrame]:
        return {"calibration": self.calibration, "by-class": self.by_class}

    def _call_names(self, called: NDArray) -> NDArray:
        return np.array([*self.classes.tolist(), NO_CALL], dtype=object)[called]
