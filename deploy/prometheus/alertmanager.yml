# Nobody is told anything until you put your own services under `receivers`.
route:
  receiver: ticket
  group_by: [job]  # one message for a keeper, however many of its markets are hit
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: ['severity="page"']
      receiver: page
      repeat_interval: 4h

# A cause that has paged keeps its symptoms quiet.
inhibit_rules:
  - source_matchers: ['alertname="GasMoneyOut"']
    target_matchers: ['alertname=~"TransactionStuck|CannotSend|AccountLeftLiquidatable|PositionLeftOpen"']
    equal: [job]
  - source_matchers: ['alertname=~"TransactionStuck|CannotSend"']
    target_matchers: ['alertname=~"AccountLeftLiquidatable|PositionLeftOpen"']
    equal: [job]
  - source_matchers: ['alertname=~"PriceStale|MarketUnreadable|TransactionsReverting|ModelMismatch|LossLimitReached"']
    target_matchers: ['alertname="AccountLeftLiquidatable"']
    equal: [job, market]

receivers:
  - name: page  # wakes someone
    webhook_configs:
      - url: http://127.0.0.1:5001/page
    # pagerduty_configs:
    #   - routing_key_file: /run/secrets/pager_key
  - name: ticket  # can wait for the morning
    webhook_configs:
      - url: http://127.0.0.1:5001/ticket
