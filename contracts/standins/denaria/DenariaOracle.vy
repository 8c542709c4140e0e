# pragma version 0.4.3
"""
@title A stand-in for Denaria's pull oracle. It checks no signature.
"""

import units

event DecodedPrice:
    price: int192

# The price integrated over time up to each report gives the hourly average without a loop over reports.
struct Entry:
    at: uint256
    price: uint256
    integral: uint256

HOUR: constant(uint256) = 3600
BODY_OFFSET_AT: constant(uint256) = 96

feedId: public(bytes32)
maxTimeDelta: public(uint256)
lastDecodedPrice: public(int192)
lastDecodedValidFromTimestamp: public(uint256)
lastDecodedExpiresAt: public(uint256)
updateIndex: public(uint256)
entries: HashMap[uint256, Entry]
hour_start: uint256  # the entry that was in force an hour before the last report


@deploy
def __init__(feed_id: bytes32, max_age: uint256):
    self.feedId = feed_id
    self.maxTimeDelta = max_age


@internal
@view
def _is_fresh(valid_from: uint256) -> bool:
    return units.magnitude(units.net(block.timestamp, valid_from)) <= self.maxTimeDelta


@internal
def _record(at: uint256, price: uint256) -> uint256:
    """
    @notice Returns the average price over the hour before this report.
    """
    count: uint256 = self.updateIndex
    self.updateIndex = count + 1
    if count == 0:
        self.entries[0] = Entry(at=at, price=price, integral=0)
        return price
    last: Entry = self.entries[count - 1]
    integral: uint256 = last.integral + last.price * (at - last.at)
    self.entries[count] = Entry(at=at, price=price, integral=integral)
    for _: uint256 in range(HOUR + 1):
        if self.entries[self.hour_start + 1].at + HOUR > at:
            break
        self.hour_start += 1
    first: Entry = self.entries[self.hour_start]
    since: uint256 = max(first.at, at - HOUR)
    return (integral - first.integral - first.price * (since - first.at)) // (at - since)


@external
def verifyReportIfNecessary(report: Bytes[units.MAX_REPORT]):
    if len(report) == 0:
        return
    body: uint256 = extract32(report, BODY_OFFSET_AT, output_type=uint256) + 32
    feed_id: bytes32 = extract32(report, body)
    valid_from: uint256 = extract32(report, body + 32, output_type=uint256)
    expires_at: uint256 = extract32(report, body + 160, output_type=uint256)
    wide_price: int192 = extract32(report, body + 192, output_type=int192)
    assert slice(feed_id, 0, 2) == x"0003", "not v3"
    if self.updateIndex != 0 and valid_from <= self.entries[self.updateIndex - 1].at:
        return
    assert feed_id == self.feedId, "OM5"
    assert self._is_fresh(valid_from) and wide_price > 0, "OM6"

    price: uint256 = convert(wide_price, uint256) // 10**10
    average: uint256 = self._record(valid_from, price)
    if 2 * units.magnitude(units.net(price, average)) <= average:
        self.lastDecodedPrice = wide_price
        self.lastDecodedValidFromTimestamp = valid_from
        self.lastDecodedExpiresAt = expires_at
    log DecodedPrice(price=wide_price)


@external
@view
def getPrice() -> int256:
    assert self._is_fresh(self.lastDecodedValidFromTimestamp), "OM2"
    assert block.timestamp < self.lastDecodedExpiresAt, "OM2"
    return convert(self.lastDecodedPrice, int256) // 10**10


@external
@view
def lastTimestamps(index: uint256) -> uint256:
    assert index < self.updateIndex
    return self.entries[index].at
