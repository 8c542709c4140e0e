import asyncio

from keeper.cli.common import DEFAULT_CONFIG, ConfigOption, say
from keeper.config.loader import load_local_settings


def command(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """End a pause.

    Example: `keeper resume -c keeper.toml`
    """
    from keeper.operations.store import store_name, store_pause

    store = load_local_settings(config, "store").store
    asyncio.run(store_pause(store, False))
    say(f"Resumed. Every keeper on {store_name(store)} sees it within about a second.")
