from html.parser import HTMLParser

import numpy as np

from keeper.derion.backtest.prices import PricePath
from keeper.derion.backtest.scenario import Sketch
from keeper.derion.settings import StrategySettings

NO_FUNDING = {"interest": 0, "premium": 0}
HOUR = 3600


def scenario(pool=(), **strategy):
    return Sketch(**dict(pool)).scenario(StrategySettings(**{"max_deployed": 10**9} | strategy))


def path(prices, every=60):
    return PricePath("test", 1_700_000_000 + every * np.arange(len(prices)), np.array(prices, dtype=float))


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.texts, self.html = [], [], file.read_text(encoding="utf-8")
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def charts(self):
        return [attrs["aria-label"] for tag, attrs in self.tags if tag == "svg"]
