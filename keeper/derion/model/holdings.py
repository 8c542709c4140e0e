"""Where our shares are. With a maturity, an address takes one lot only, so further lots go to holders."""

from typing import NamedTuple


class Lot(NamedTuple):
    """One address's shares of one pool. They all mature together."""

    address: str
    shares: int
    matures_at: int  # 0 once the address has been emptied

    def accepts(self, matures_at: int, time: int) -> bool:
        """Whether the token lets shares of that date in. It never moves a date that is set."""
        return self.matures_at == 0 or matures_at <= max(self.matures_at, time)


class Holdings(NamedTuple):
    own: Lot  # in the keeper's wallet, the only place from which shares are redeemed
    held: tuple[Lot, ...] = ()  # in the holding contracts that are deployed

    @property
    def shares(self) -> int:
        return self.own.shares + sum(lot.shares for lot in self.held)

    def matured(self, time: int) -> int:
        """The shares that can be redeemed now at full value."""
        return self.own.shares if self.own.matures_at <= time else 0

    def recipient(self, maturity: int, time: int) -> str | None:
        """An address that can take a new lot, in whichever later second the add is mined."""
        later = time + 1
        return next(
            (lot.address for lot in (self.own, *self.held) if lot.accepts(later + maturity, later)), None
        )

    def ripe(self, time: int) -> Lot | None:
        """The largest held lot that can move to the wallet."""
        lots = [lot for lot in self.held if 0 < lot.matures_at <= time]
        return max(lots, key=lambda lot: lot.shares, default=None)

    def next_maturity(self, time: int) -> int | None:
        return min((lot.matures_at for lot in (self.own, *self.held) if lot.matures_at > time), default=None)


def unearned(paid: int, burned: int, bought: int) -> int:
    """The part of a removal's pay that is for shares we did not buy. Those that we did are burned first."""
    return paid - paid * bought // burned if burned > bought else 0
