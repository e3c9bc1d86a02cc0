"""Communication between the ranks of a distributed model, through an object that the `distributed` package supplies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridpy.errors import MeshError


class Ranks:
    """The processes that share a model. This class is a process on its own, for which nothing need be sent.

    Every rank calls each method, and all in the same order.
    """

    rank, size = 0, 1

    def gather(self, value: Any) -> list[Any]:
        """The small `value` of every rank."""
        return [value]

    def sum(self, value: Any) -> Any:
        """The sum of numbers or small arrays, with the same last digits on every rank."""
        first, *others = self.gather(value)
        return sum(others, first)

    def max(self, value: Any) -> Any:
        return np.max(self.gather(value), axis=0)

    def any(self, flag: Any) -> bool:
        return any(self.gather(bool(flag)))

    def all(self, flag: Any) -> bool:
        return all(self.gather(bool(flag)))

    @contextmanager
    def together(self, communicates: bool = False) -> Iterator[None]:
        """A block whose error on any rank is raised on all, so that all take the same way on.

        If a library `communicates` in it, the others may be left waiting there. Then the error ends the job.
        """
        yield

    def counts_from(self, counts: np.ndarray) -> np.ndarray:
        """What each rank has in its `counts` (size,) for this one."""
        return counts

    def exchange(self, sent: np.ndarray, sent_counts: np.ndarray, received_counts: np.ndarray) -> np.ndarray:
        """Send the rows of `sent` to the ranks in turn, so many to each, and return the rows they send."""
        return sent


ALONE = Ranks()


class Halo:
    """Entries of which several ranks hold copies. One copy is owned, and the others are ghosts.

    `owners` (n,) is the rank that owns each entry, and `keys` (n,) an integer that it knows the entry by.
    """

    def __init__(self, ranks: Ranks, owners: np.ndarray, keys: np.ndarray) -> None:
        self.ranks, self.owners, self.is_owned = ranks, owners, owners == ranks.rank
        owned, ghosts = np.flatnonzero(self.is_owned), np.flatnonzero(~self.is_owned)
        self.ghosts = ghosts[np.argsort(owners[ghosts], kind="stable")]
        self._ghost_counts = np.bincount(owners[ghosts], minlength=ranks.size)
        self._shared_counts = ranks.counts_from(self._ghost_counts)
        wanted = ranks.exchange(keys[self.ghosts].astype(np.int64), self._ghost_counts, self._shared_counts)
        owned = owned[np.argsort(keys[owned], kind="stable")]
        places = np.searchsorted(keys[owned], wanted)
        if (places == len(owned)).any() or (keys[owned[places]] != wanted).any():
            raise MeshError("the ranks disagree on which cells or dofs they share: all must run the same statements")
        self._shared = owned[places]

    def from_owners(self, rows_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A row for each of `ghosts`, which its owner gets from `rows_of(entries)`."""
        return self.ranks.exchange(rows_of(self._shared), self._shared_counts, self._ghost_counts)

    def fill_ghosts(self, values: np.ndarray) -> np.ndarray:
        """`values` (n, ...), with the owners' rows written into the ghosts."""
        values[self.ghosts] = self.from_owners(values.__getitem__)
        return values

    def accumulate(self, values: np.ndarray) -> np.ndarray:
        """`values` (n, ...), with every copy replaced by the sum of all copies."""
        received = self.ranks.exchange(values[self.ghosts], self._ghost_counts, self._shared_counts)
        np.add.at(values, self._shared, received)
        return self.fill_ghosts(values)
