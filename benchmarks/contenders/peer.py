"""The floor's job as a Silverback bot, tuned to the same single round trip.

Nonce, fees and gas are known beforehand, Ape's tracing is off, and the handler is async, so that it needs no
worker thread. Silverback has no trigger for a price stream, so a listener hands each report to its broker.
"""

import asyncio

import aiohttp
import uvloop
from orders import SETUP, orders
from silverback import SilverbackBot
from web3 import LegacyWebSocketProvider

asyncio.set_event_loop_policy(uvloop.EventLoopPolicy())  # the keeper's; Silverback has yet to start its loop
bot = SilverbackBot(signer_required=True)
ethereum = bot.provider.network.ecosystem
executor = ethereum.decode_address(SETUP["executor"])
# Ape takes HTTP whenever it has it, so its web3 is handed the socket directly.
web3, socket = bot.provider.web3, LegacyWebSocketProvider(SETUP["ws_rpc"], {"compression": None})
transports = {"http": web3.provider, "ws": socket}
terms = {
    "chain_id": SETUP["chain_id"],
    "gas_limit": SETUP["gas"],
    "max_fee": SETUP["max_fee"],
    "max_priority_fee": SETUP["tip"],
}


@bot.broker.task
async def liquidate(nonce: int, data: str, transport: str) -> None:
    web3.provider = transports[transport]
    tx = ethereum.create_transaction(
        sender=bot.signer.address, receiver=executor, nonce=nonce, data=data, **terms
    )
    bot.provider.send_call(tx, skip_trace=True)
    raw = bot.signer.sign_transaction(tx).serialize_transaction()
    bot.provider.make_request("eth_sendRawTransaction", ["0x" + raw.hex()])


async def listen() -> None:
    async with aiohttp.ClientSession() as session:
        async for order in orders(session):
            await liquidate.kiq(*order)


@bot.on_startup()
async def start_listening(_snapshot: object) -> None:
    bot.state.listener = asyncio.create_task(listen())


@bot.cron("0 0 1 1 *")
def keep_running(_time: object) -> None:
    """Silverback refuses to run a bot that has none of its own triggers."""
