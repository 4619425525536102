"""A NumPyro program as the model that a panel imitates, and how it is to be fitted."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from hdbayes.core.errors import InputError, listing
from hdbayes.core.options import check_integer

READY = ("horseshoe", "ridge")
_HORSESHOE_WIDTH = 100  # Its cost grows faster than the features, and a panel needs few.


@dataclass(frozen=True)
class Reference:
    """A program with its sampler, for the option ``reference`` of the panels.

    The program samples the site ``y``, and records a site ``eta``: a score for each row of `X`, or
    with classes a row of them, if it likes. It is given those of these arguments that it names.

    ``X``
        The candidates: standardised, net of the covariates, and with their gaps filled.
    ``y``
        Class codes, a standardised number, or ``(time, event)``.
    ``n_classes``
        0 for a number or for survival.
    ``covariates``
        Their standardised design, which may have no column.
    ``screen``
        ``n_dropped``, and ``log_drop(log_ratio, signal_df=, noise_df=)``, for `selection_factor`.
    ``span``, ``spans``
        The `Subspace` of `X`; and a list with that of each block.
    ``mask``
        False for the rows that are held out. Their ``y`` is a filler, which is masked at that site.

    Parameters
    ----------
    program : callable, "horseshoe" or "ridge"
    kernel : callable, optional
        Makes an ``MCMCKernel`` of a model, as ``partial(NUTS, target_accept_prob=0.95)`` does. By
        default it is ``NUTS``.
    guide : callable, optional
        Makes a guide of a model, as ``AutoNormal`` does. The program is then fitted by SVI.
    optimizer : optax optimiser, optional
        For SVI. By default it is Adam, with a rate that falls from 0.05 to 0 in 3,000 steps.
    num_warmup : int, optional
        The steps before the first draw: by default 200 of a kernel, or 3,000 of SVI.
    num_samples, num_chains : int
        Chains whose ``eta`` has not converged are run up to 16 times as long, and then refused.
    blocks : mapping, sequence or callable, optional
        Such as assays: the names of each block's features, a label for each column, or a function
        from a feature's name to its block.
    """

    program: Callable[..., None] | str
    _: KW_ONLY
    kernel: Callable[..., Any] | None = None
    guide: Callable[..., Any] | None = None
    optimizer: Any = None
    num_warmup: int | None = None
    num_samples: int = 200
    num_chains: int = 2
    blocks: Any = field(default=None, repr=False)

    @classmethod
    def of(cls, option: Any) -> "Reference":
        """Check what was given as ``reference``, and fill in the warm-up."""
        given = option if isinstance(option, cls) else cls(option)
        if not callable(given.program) and given.program not in READY:
            raise InputError(
                f"reference must be a NumPyro program, a Reference, or one of {listing(READY)}, "
                f"not {given.program!r}. A model file keeps only a program's name, so to fit a "
                "loaded model again, pass the program to set_params."
            )
        if given.kernel is not None if given.guide else given.optimizer is not None:
            raise InputError("Give a Reference either a kernel, or a guide and its optimizer.")
        for name, maker in {"kernel": given.kernel, "guide": given.guide}.items():
            if maker is not None and (not callable(maker) or hasattr(maker, "prototype_trace")):
                raise InputError(
                    f"{name} must make a {name} of a model, and not be one: pass its class, or a "
                    "functools.partial of that."
                )
        check_integer("num_samples", given.num_samples, 8)
        check_integer("num_chains", given.num_chains, 2)  # One cannot show that it is stuck.
        usual = 3000 if given.guide else 200
        return replace(given, num_warmup=usual if given.num_warmup is None else given.num_warmup)


def n_screened_of(model: Any) -> int | None:
    """How many features a panel gives to its program; None for all."""
    if model.n_screened is not None:
        return check_integer("n_screened", model.n_screened)
    is_horseshoe = label_of(model.reference).partition(",")[0] in ("horseshoe", "horseshoe_program")
    return _HORSESHOE_WIDTH if is_horseshoe else None


def label_of(option: Any) -> str:
    """The option in words, which is all that a model file keeps of it."""
    if isinstance(option, str):
        return option
    given = option if isinstance(option, Reference) else Reference(option)
    engine = f"SVI with {_name(given.guide)}" if given.guide else _name(given.kernel or "NUTS")
    return f"{_name(given.program)}{', with blocks' * (given.blocks is not None)}, by {engine}"


def _name(maker: Any) -> str:
    maker = getattr(maker, "func", maker)
    return maker if isinstance(maker, str) else getattr(maker, "__name__", type(maker).__name__)
