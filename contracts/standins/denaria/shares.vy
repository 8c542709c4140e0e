# pragma version 0.4.3
"""
@title Each LP's part of the pool, by the whitepaper's matrix
@notice Every trade maps all LPs' holdings by the same 2x2 matrix, so only the running product M is kept.
        An LP stores its holding taken back through M's inverse. Volume drives M's determinant to zero,
        so a worn M is left to its LPs and a new epoch starts from the identity.
"""

import units

ONE: constant(int256) = 10**30
WORN_DETERMINANT: constant(int256) = 10**18
MAX_EPOCHS: constant(uint256) = 8

struct Pair:
    stable: int256
    asset: int256

struct Epoch:
    stable_row: Pair
    asset_row: Pair
    funding_row: Pair  # the asset row, summed over the steps of the funding index
    members: uint256
    retired: bool  # by the admin, before volume has worn it out

struct Stake:
    initial_stable: uint256
    initial_asset: uint256
    stable_debt: uint256
    asset_debt: uint256
    epoch: uint256
    origin: Pair
    funding_mark: int256

epochs: HashMap[uint256, Epoch]
oldest: uint256
current: uint256
stakes: HashMap[address, Stake]


@internal
@pure
def _dot(row: Pair, column: Pair) -> int256:
    return (row.stable * column.stable + row.asset * column.asset) // ONE


@internal
@pure
def fraction(part: int256, whole: uint256) -> int256:
    return part * ONE // convert(whole, int256)


@internal
def reset(epoch: uint256):
    self.epochs[epoch].stable_row = Pair(stable=ONE, asset=0)
    self.epochs[epoch].asset_row = Pair(stable=0, asset=ONE)


@internal
@view
def is_lp(user: address) -> bool:
    return self.stakes[user].initial_stable != 0 or self.stakes[user].initial_asset != 0


@internal
@view
def holding(user: address) -> (uint256, uint256):
    if not self.is_lp(user):
        return 0, 0
    epoch: uint256 = self.stakes[user].epoch
    stable: int256 = self._dot(self.epochs[epoch].stable_row, self.stakes[user].origin)
    asset: int256 = self._dot(self.epochs[epoch].asset_row, self.stakes[user].origin)
    return convert(max(stable, 0), uint256), convert(max(asset, 0), uint256)


@internal
@view
def funding_due(user: address) -> int256:
    """
    @notice What the asset that the LP held in the pool has run up since its mark.
    """
    row: Pair = self.epochs[self.stakes[user].epoch].funding_row
    return self._dot(row, self.stakes[user].origin) - self.stakes[user].funding_mark


@internal
def mark_funding(user: address):
    self.stakes[user].funding_mark += self.funding_due(user)


@internal
def accrue(step: int256):
    for epoch: uint256 in range(self.oldest, self.current + 1, bound=MAX_EPOCHS):
        self.epochs[epoch].funding_row.stable += step * self.epochs[epoch].asset_row.stable // units.WAD
        self.epochs[epoch].funding_row.asset += step * self.epochs[epoch].asset_row.asset // units.WAD


@internal
def shift(stable_gain: Pair, asset_gain: Pair):
    """
    @notice Give every LP this much stable and asset for each unit of stable and of asset that it holds.
    """
    for epoch: uint256 in range(self.oldest, self.current + 1, bound=MAX_EPOCHS):
        top: Pair = self.epochs[epoch].stable_row
        bottom: Pair = self.epochs[epoch].asset_row
        left: Pair = Pair(stable=top.stable, asset=bottom.stable)
        right: Pair = Pair(stable=top.asset, asset=bottom.asset)
        self.epochs[epoch].stable_row.stable += self._dot(stable_gain, left)
        self.epochs[epoch].stable_row.asset += self._dot(stable_gain, right)
        self.epochs[epoch].asset_row.stable += self._dot(asset_gain, left)
        self.epochs[epoch].asset_row.asset += self._dot(asset_gain, right)


@internal
@view
def _determinant() -> int256:
    top: Pair = self.epochs[self.current].stable_row
    bottom: Pair = self.epochs[self.current].asset_row
    return (top.stable * bottom.asset - top.asset * bottom.stable) // ONE


@internal
def _renew_if_worn():
    if self._determinant() > WORN_DETERMINANT and not self.epochs[self.current].retired:
        return
    for _: uint256 in range(MAX_EPOCHS):
        if self.oldest > self.current or self.epochs[self.oldest].members != 0:
            break
        self.oldest += 1
    self.current += 1
    assert self.current - self.oldest < MAX_EPOCHS, "LECAP"
    self.reset(self.current)


@internal
def snapshot(user: address, stable: uint256, asset: uint256):
    """
    @notice Restate the LP's holding in the current epoch. Its funding must have been settled.
    """
    stays: bool = stable != 0 or asset != 0
    if stays:
        self._renew_if_worn()
    if self.is_lp(user):
        self.epochs[self.stakes[user].epoch].members -= 1
    origin: Pair = empty(Pair)
    if stays:
        top: Pair = self.epochs[self.current].stable_row
        bottom: Pair = self.epochs[self.current].asset_row
        determinant: int256 = self._determinant()
        s: int256 = convert(stable, int256)
        a: int256 = convert(asset, int256)
        origin.stable = (bottom.asset * s - top.asset * a) // determinant
        origin.asset = (top.stable * a - bottom.stable * s) // determinant
        self.epochs[self.current].members += 1
    self.stakes[user].initial_stable = stable
    self.stakes[user].initial_asset = asset
    self.stakes[user].epoch = self.current if stays else 0
    self.stakes[user].origin = origin
    self.mark_funding(user)
