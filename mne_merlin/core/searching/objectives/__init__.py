"""The MERLiN family. Like a user's own, each objective maps a `Candidate` to a number."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from torch import Tensor

from ..candidate import Candidate
from . import paper, robust

Score = Callable[[Candidate], Tensor]
_BUILT_IN = {
    "paper": {"bp": paper.bp, "bp+": paper.bp_plus, "nlbp": paper.nlbp},
    "robust": {"bp": robust.bp, "bp+": robust.bp_plus, "nlbp": robust.nlbp},
}
_L1_SOFTNESS = 0.1  # of a typical weight: the width over which the L1 norm's kink is rounded off


def scorer(options: Mapping[str, Any]) -> Score:
    """Return the function that a search with these options maximises."""
    objective = options["objective"]
    if isinstance(objective, str):
        built_in = _BUILT_IN[options["method"]][objective]
        objective = partial(built_in, lam=options["lam"], tau=options["tau"])
    return partial(_score, objective, options["penalty"])


def _score(objective: Score, penalty: float, candidate: Candidate) -> Tensor:
    value = objective(candidate)
    _check(value, needs_gradient=candidate.filter.requires_grad)
    if penalty:
        softness = _L1_SOFTNESS**2 / len(candidate.filter)
        value = value - penalty * (candidate.filter**2 + softness).sqrt().sum()
    return value.reshape(())


def _check(value: Any, needs_gradient: bool) -> None:
    if not isinstance(value, Tensor) or value.numel() != 1:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise TypeError(f"objective must return a torch.Tensor that holds one number, got {found}.")
    if needs_gradient and not value.requires_grad:
        raise TypeError(
            "objective returned a value with no gradient. Build it from candidate.effect with "
            "torch operations, without .item(), .detach() or NumPy."
        )
