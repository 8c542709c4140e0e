"""The most that one account can earn, by trying every size on a fine grid after every bite.

It is written from the protocol's rules, in dollars, and imports nothing of the keeper. Each field of a
`World` is an array, so that all sequences of one length are played at once.
"""

from typing import NamedTuple

import numpy as np

MMR, DISCOUNT, FEE, FLAT, CAP = 0.04, 0.0075, 0.001, 0.12, 500
CUSHION = 2e-5  # the least ratio at which a solvent account may be left, or funding would sink it
END_OF_RUN = 0.7 * (FLAT + 2 * 48 * FEE)  # the smallest trade the other way, before all but the first close


class World(NamedTuple):
    position: np.ndarray  # positive when long
    equity: np.ndarray
    stable: np.ndarray  # in the pool
    asset: np.ndarray
    fund: np.ndarray
    usual: np.ndarray  # the moving average of slippage; a bite that slips ten times that is priced at spot
    lp_stable: np.ndarray = 0
    lp_asset: np.ndarray = 0
    lp_free: np.ndarray = 0  # asset outside the pool, less what it borrowed
    profit: np.ndarray = 0

    def pick(self, which):
        return World(*(field[which] for field in self))

    @property
    def ratio(self):
        return np.maximum(self.equity, 0) / np.maximum(np.abs(self.position), 1e-12)

    @property
    def limit(self):
        """The most that the engine lets one liquidation take."""
        return np.abs(self.position) * np.select([self.ratio <= MMR / 2, self.ratio <= MMR], [1, 0.5], 0)


def world(*fields):
    return World(*(np.array([float(field)]) for field in World(*fields)))


def slipped(stable, asset, size, long):
    """By bisection on the curve's invariant, with A = 1 and B = 0.1."""
    side = np.maximum(stable if long else asset, 1e-9)
    low, high = np.zeros_like(size), size * size / np.maximum(side + (size if long else -size), 1e-9)
    for _ in range(26):
        gap = (low + high) / 2
        paid_in, out = (size, size - gap) if long else (size + gap, size)
        w = np.maximum((1 + paid_in / side) * (1 - out / side), 1e-12)
        too_large = gap / ((stable + asset) * (1.1 - w) ** 2) + 1 - 1 / w > 0
        low, high = np.where(too_large, low, gap), np.where(too_large, gap, high)
    return low if long else np.where(size < asset, low, 1e12)


def discount(ratio):
    half = MMR / 2
    return np.where(ratio <= half, DISCOUNT * (2 - ratio / half), DISCOUNT / 2 * (1 + (MMR - ratio) / half))


def withdraw(w, size, long):
    """An LP's part of the pool leaves first, for a fee."""
    part = size / np.abs(w.position)
    stable, asset = w.lp_stable * part, w.lp_asset * part
    asset = np.minimum(np.maximum(asset, size - w.lp_free), w.lp_asset) if long else asset
    before, after = w.stable / w.asset, (w.stable - stable) / np.maximum(w.asset - asset, 1e-9)
    before, after = np.where(before <= 1, 1 / before, before), np.where(before <= 1, 1 / after, after)
    rate = 0.05 * (after - 1) ** 2 / (1 + (before - 1) ** 2 + (after - 1) ** 2)
    fee = np.where((after > 1) & (after < before), 0, rate) * (stable + asset)
    back = fee * (w.lp_stable + w.lp_asset - stable - asset) / (w.stable + w.asset - stable - asset)
    return w._replace(
        equity=w.equity - fee + back,
        stable=w.stable - stable + fee,
        asset=w.asset - asset,
        lp_stable=w.lp_stable - stable + back,
        lp_asset=w.lp_asset - asset,
        lp_free=w.lp_free + asset - (size if long else -size),
    )


def insure(fund, amount):
    return np.maximum(fund, np.minimum(fund + amount, CAP))


def liquidate(w, size):
    """The world after a liquidation, in which `profit` has the stable that changed hands."""
    long, cut_price = bool(w.position[0] > 0), discount(w.ratio)
    w = withdraw(w, size, long) if (w.lp_stable + w.lp_asset).any() else w
    slip = slipped(w.stable, w.asset, size, long)
    at_spot = slip > 10 * w.usual * size
    if not long:
        at_spot |= w.equity - slipped(w.stable, w.asset, -w.position, long) - slip < 0
    quote = size + np.where(at_spot, 0, -slip if long else slip)
    paid, taken = ((1 - cut_price) * quote, size) if long else (-(1 + cut_price) * quote, -size)
    fund, equity = insure(w.fund, cut_price / 6 * quote), w.equity + paid - taken
    left = np.where(size >= np.abs(w.position) * (1 - 1e-9), 0, w.position - taken)
    absorbed = np.where(left == 0, np.minimum(equity, 0), 0)
    return w._replace(
        position=left, equity=equity, fund=fund + absorbed, profit=w.profit - paid - fund + w.fund
    )


def close(w, size, long):
    traded = size + slipped(w.stable, w.asset, size, long) * (-1 if long else 1)
    fee = FEE * traded + FLAT
    stable, asset = (fee / 2 - traded, size) if long else (fee / 2 + traded, -size)
    part = np.where(w.position == 0, 0, w.lp_stable / w.stable if long else w.lp_asset / w.asset)
    return World(
        w.position + part * asset,
        w.equity + part * (stable + asset),
        w.stable + stable,
        w.asset + asset,
        insure(w.fund, 0.2 * fee),
        w.usual,  # a close in the second of its liquidation is not counted
        w.lp_stable + part * stable,
        w.lp_asset + part * asset,
        w.lp_free,
        w.profit + (traded if long else -traded) - 0.7 * fee,
    )


def bite(w, size):
    return close(liquidate(w, size), size, bool(w.position[0] > 0))


def lowest_fund(start):
    """Where taking the account at its largest size at once, at spot, would leave the fund, if lower."""
    at_once = (bite if start.equity[0] > 0 else liquidate)(start._replace(usual=0 * start.usual), start.limit)
    return min(start.fund[0], at_once.fund[0])


def keeps_the_rule(start, w):
    floor = lowest_fund(start) - 0.01
    if start.equity[0] > 0:
        return (w.fund >= floor) & ((w.position == 0) | (w.ratio >= CUSHION))
    given = 2 * DISCOUNT * np.abs(w.position)  # what is left under water is a loss that is yet to be booked
    return np.where(w.position == 0, w.fund, insure(w.fund, given / 6) + w.equity - given) >= floor


def best_profit(start, largest, gas, most_bites, least_gain=1, grid=48):
    """After gas. A bite that is smaller than it could be must add `least_gain`."""
    w, charged, best, best_score = start, np.zeros(1), 0, 0
    whole, plain = abs(start.position[0]), np.ones(1, bool)
    for count in range(1, most_bites + 1):
        limit = np.minimum(w.limit, np.minimum(largest, np.inf if start.position[0] > 0 else w.asset / 2))
        steps = np.broadcast_to(whole * np.arange(1, grid) / grid, (len(limit), grid - 1))
        sizes = np.column_stack([limit, np.where(steps < limit[:, None], steps, 0)])
        row, column = np.nonzero(sizes)
        if not len(row):
            break
        w = bite(w.pick(row), sizes[row, column])
        w = w._replace(profit=w.profit - gas - END_OF_RUN * (count > 1))
        charged, plain = charged[row] + least_gain * (column > 0), plain[row] & (column == 0)
        is_at_once = plain & ((count == 1) & (w.position == 0) | (start.equity[0] <= 0))
        score = w.profit - charged
        allowed = np.where(keeps_the_rule(start, w) | is_at_once, score, -np.inf)
        if allowed.max() > best_score:
            best, best_score = w.profit[allowed.argmax()], allowed.max()
        # Of the sequences that leave the same amount, go on with the best, the kindest and the plainest,
        # and with the best for each ratio.
        left, kept = np.round(np.abs(w.position) / whole * grid * 2), [np.flatnonzero(plain)]
        by_ratio = left * 1000 + np.round(np.minimum(w.ratio, 1) * 400)
        for group, merit in ((left, w.equity + w.fund), (by_ratio, score)):
            order = np.lexsort((-merit, group))
            kept.append(order[np.unique(group[order], return_index=True)[1]])
        kept = np.unique(np.concatenate(kept))
        kept = kept[w.limit[kept] > 0]
        w, charged, plain = w.pick(kept), charged[kept], plain[kept]
    return best
