"""Save a model of each kind in a new format version: ``python -m tests.saved_models.freeze``."""

import hdbayes
from hdbayes.saving import _FAMILIES, FORMAT_VERSION
from tests.test_contract import SAVED, example, fitted, predictions

if __name__ == "__main__":
    folder = SAVED / f"version-{FORMAT_VERSION}"
    folder.mkdir()  # Fails if this version is frozen already.
    for name in _FAMILIES:
        model, X = fitted(name), example(name)[0].head(5)
        hdbayes.save(model, folder / f"{name}.hdbayes")
        X = X[list(getattr(model, "selected_names_", X.columns))]
        expected = {f"expected:{i}": column for i, column in enumerate(predictions(model, X).T)}
        X.assign(**expected).to_json(folder / f"{name}.json", orient="table", double_precision=15)
