"""The least that any liquidator must do once it has a price: simulate, sign, send. It keeps no record."""

import aiohttp
import coincurve
import rlp
import uvloop
from eth_hash.auto import keccak
from orders import SETUP, Order, orders, request


def sign(order: Order, key: coincurve.PrivateKey) -> bytes:
    to, data = bytes.fromhex(SETUP["executor"][2:]), bytes.fromhex(order.data[2:])
    fields = [SETUP["chain_id"], order.nonce, SETUP["tip"], SETUP["max_fee"], SETUP["gas"], to, 0, data, []]
    signature = key.sign_recoverable(keccak(b"\x02" + rlp.encode(fields)), hasher=None)
    r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
    return b"\x02" + rlp.encode([*fields, signature[64], r, s])


async def main() -> None:
    key = coincurve.PrivateKey.from_hex(SETUP["key"][2:])
    async with aiohttp.ClientSession() as session, session.ws_connect(SETUP["ws_rpc"]) as socket:
        async for order in orders(session):
            link = socket if order.transport == "ws" else session
            call = {"from": SETUP["operator"], "to": SETUP["executor"], "data": order.data}
            await request(link, "eth_call", call, "latest")
            await request(link, "eth_sendRawTransaction", "0x" + sign(order, key).hex())


if __name__ == "__main__":
    uvloop.run(main())
