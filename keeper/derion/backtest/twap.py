"""An oracle whose TWAP trails its spot, as a Uniswap pair's does."""

from collections import deque
from itertools import pairwise
from math import exp, log


class TrailingOracle:
    """The geometric mean over `window` seconds of a price that runs straight from row to row."""

    def __init__(self, window: int, time: int, spot: int) -> None:
        self.window, self.spot = window, spot
        self._rows = deque([(time - window, log(spot)), (time, log(spot))])

    def move(self, time: int, spot: int) -> None:
        self.spot = spot
        if self.window:
            self._rows.append((time, log(spot)))
            while self._rows[1][0] <= time - self.window:
                self._rows.popleft()

    def twap(self, time: int) -> int:
        """Past the last row, the price is taken to have stood still."""
        start, (last_time, last) = time - self.window, self._rows[-1]
        if start >= last_time or not self.window:
            return self.spot
        lag = 0.0
        for (began, first), (ended, then) in pairwise(self._rows):
            if (inside := ended - max(began, start)) > 0:
                lag += inside * (then - last - (then - first) * inside / (ended - began) / 2)
        up, down = exp(lag / self.window).as_integer_ratio()
        return self.spot * up // down or 1
