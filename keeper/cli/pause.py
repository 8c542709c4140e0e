import asyncio

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, say
from keeper.config.loader import load_local_settings


def command(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Stop taking new risk, until `keeper resume`. Unwinding goes on, and restarts keep the pause.

    Example: `keeper pause -c keeper.toml`
    """
    from keeper.operations.store import store_name, store_pause

    store = load_local_settings(config, "store").store
    asyncio.run(store_pause(store, True))
    say(f"Paused. Every keeper on {store_name(store)} sees it within about a second.")
    say("Open positions are still unwound. A pending transaction is cancelled, unless it is mined first.")
