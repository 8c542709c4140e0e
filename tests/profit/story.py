"""Play a script of prices to a daemon."""


def play(fork, stories, script, daemon):
    def settle():
        def has_seen():
            markets = daemon.status()["markets"]
            return all(story.is_seen(market) for story, market in zip(stories, markets, strict=True))

        daemon.wait_for(has_seen, "the prices")
        daemon.wait_idle(lambda: fork.chain.head().number)

    for beat in script:
        for story in stories:
            story.move(beat.move)
        settle()
        for _ in range(beat.repeats if beat.lasts else 0):
            fork.chain.warp(beat.lasts)
            for story in stories:
                story.publish()
            settle()
