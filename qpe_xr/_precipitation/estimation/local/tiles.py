"""Overlapping groups of gauges, so that the cost of kriging grows only as their number does."""

from collections.abc import Iterator

import numpy as np
import scipy

_ONE_TILE = 600  # gauges that are kriged all at once
_CENTRAL, _MOST_MEMBERS = 80, 600  # gauges at the centre of a tile, and with its surroundings
_OVERLAP = 4  # tiles that each gauge belongs to
_BLEND = 1.2  # tiles up to this many times as far as the nearest have a part in a point


def split(points: np.ndarray, size: int, numbers: np.ndarray | None = None) -> list[np.ndarray]:
    """The numbers of the points, in compact groups of at most ``size``."""
    numbers = np.arange(len(points)) if numbers is None else numbers
    if numbers.size <= size:
        return [numbers]
    along = points[numbers, np.ptp(points[numbers], axis=0).argmax()]
    halves = np.array_split(numbers[np.argsort(along, kind="stable")], 2)
    return [group for half in halves for group in split(points, size, half)]


class Tiles:
    """``members`` lists each tile's gauges, and ``home`` is the nearest tile of each gauge."""

    def __init__(self, gauges: np.ndarray) -> None:
        self._centres, self.home = None, np.zeros(len(gauges), int)
        self.members = [np.arange(len(gauges))]
        if len(gauges) > _ONE_TILE:
            self._centres = scipy.spatial.KDTree(
                [gauges[group].mean(axis=0) for group in split(gauges, _CENTRAL)]
            )
            distances, nearest = self._centres.query(gauges, _OVERLAP)
            self.home, self.members = nearest[:, 0], []
            for tile in range(self._centres.n):
                numbers, ranks = np.nonzero(nearest == tile)
                order = np.lexsort((distances[numbers, ranks], ranks))
                self.members.append(np.sort(numbers[order[:_MOST_MEMBERS]]))

    def shares(self, points: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each tile, the points that it has a part in, and its parts. These leave no seams."""
        if self._centres is None:
            yield 0, np.arange(len(points)), np.ones(len(points), np.float32)
            return
        distances, nearest = self._centres.query(points, _OVERLAP)
        limit = np.minimum(_BLEND * distances[:, :1], distances[:, -1:])
        weights = np.maximum(limit - distances, 0) ** 2
        weights[:, 0] += 1e-9
        weights /= weights.sum(axis=1, keepdims=True)
        numbers, ranks = np.nonzero(weights)
        tiles, parts = nearest[numbers, ranks], weights[numbers, ranks].astype(np.float32)
        order = np.argsort(tiles, kind="stable")
        for run in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1):
            yield int(tiles[run[0]]), numbers[run], parts[run]
