"""Answer for many numbered items at once, where a user's code asks them the same thing one after another."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from ..core.numerics.arrays import Array

_GROWTH = 4  # of each block over the last, which bounds the work that is wasted
_MOST_CELLS = 2**16  # in a block
_MOST_QUESTIONS = 64  # that are remembered


class _Block(NamedTuple):
    first: int
    answers: Array  # a line for each item


class ReadAhead:
    """A question is first answered for one item. Each time that it recurs, it is answered for more of the next ones."""

    def __init__(self) -> None:
        self._blocks: dict[Hashable, _Block] = {}

    def answer(self, question: Hashable, number: int, work_out: Callable[[slice], Array]) -> Array:
        """Return one item's answer. ``work_out`` gives those of a run of items, which may pass the last."""
        block = self._blocks.pop(question, None)
        if block is None:
            block = _Block(number, work_out(slice(number, number + 1)))
        elif not 0 <= number - block.first < len(block.answers):
            most = _MOST_CELLS // max(block.answers[0].size, 1)
            count = max(min(_GROWTH * len(block.answers), most), 1)
            block = _Block(number, work_out(slice(number, number + count)))
        self._blocks[question] = block
        if len(self._blocks) > _MOST_QUESTIONS:
            least_recent = next(iter(self._blocks))
            del self._blocks[least_recent]
        return block.answers[number - block.first].copy()
