"""What the functions call. A compiled install has `loops.pyx` here, which turns to `formulas` for large sizes."""

from protocols.functions.formulas import (
    logistic_newton,
    onto_simplices,
    pair_gaps,
    ridge_steps,
    share_moves,
    shrink_entries,
    shrink_lengths,
    shrink_singular_values,
    shrink_unevenly,
    whitened_spring,
)

__all__ = [
    "logistic_newton",
    "onto_simplices",
    "pair_gaps",
    "ridge_steps",
    "share_moves",
    "shrink_entries",
    "shrink_lengths",
    "shrink_singular_values",
    "shrink_unevenly",
    "whitened_spring",
]
