# promtool test rules deploy/prometheus/*.test.yml
#
# Each case states every alert that fires, so a second alert for the same cause fails it.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy leader with a standby raises nothing
    interval: 1m
    input_series:
      - &up {series: 'up{job="keeper", instance="a"}', values: 1x800}
      - &live {series: 'keeper_live{job="keeper", instance="a"}', values: 1x800}
      - &leader {series: 'keeper_leader{job="keeper", instance="a"}', values: 1x800}
      - &node {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[0]"}', values: 1x800}
      - &b-up {series: 'up{job="keeper", instance="b"}', values: 1x800}
      - &b-live {series: 'keeper_live{job="keeper", instance="b"}', values: 1x800}
      - &b-standby {series: 'keeper_leader{job="keeper", instance="b"}', values: 0x800}
      - &b-node {series: 'keeper_rpc_endpoint_up{job="keeper", instance="b", endpoint="rpc[0]"}', values: 1x800}
    promql_expr_test:
      - expr: &firing count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples: []

  - name: KeeperDown fires when the only process stops answering
    interval: 1m
    input_series: [{series: 'up{job="keeper", instance="a"}', values: 1 1 0x60},
      {series: 'keeper_live{job="keeper", instance="a"}', values: 1 1 stale}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="KeeperDown", severity="page"}', value: 1}]}]

  - name: KeeperDown fires when its targets vanish, as pods do
    interval: 1m
    input_series: [{series: 'up{job="keeper", instance="a"}', values: 1 1 stale},
      {series: 'keeper_live{job="keeper", instance="a"}', values: 1 1 stale}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="KeeperDown", severity="page"}', value: 1}]}]

  - name: KeeperDown fires when no keeper is scraped at all
    interval: 1m
    input_series: []
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="KeeperDown", severity="page"}', value: 1}]}]

  - name: KeeperDown fires a ticket for a dry run
    interval: 1m
    input_series: [{series: 'up{job="keeper", instance="a"}', values: 1 1 0x200},
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0 0 stale}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="KeeperDown", severity="ticket"}', value: 1}]}]

  - name: KeeperDown is quiet through a restart
    interval: 1m
    input_series: [*live, *leader, *node,
      {series: 'up{job="keeper", instance="a"}', values: 1 0 0 1}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: []}]

  - name: KeeperRestarting fires on a crash loop
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_process_start_time_seconds{job="keeper", instance="a"}', values: 0+60x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="KeeperRestarting", severity="page"}', value: 1}]}]

  - name: KeeperRestarting is quiet for an upgrade
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_process_start_time_seconds{job="keeper", instance="a"}', values: 0 0 120x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: []}]

  - name: NoLeader fires once when neither replica leads
    interval: 1m
    input_series: [*up, *live, *node, *b-up, *b-live, *b-standby, *b-node,
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 1 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="NoLeader", severity="page"}', value: 1}]}]

  - name: NoLeader is quiet when the standby takes over
    interval: 1m
    input_series: [*up, *live, *node, *b-up, *b-live, *b-node,
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 1 0x60},
      {series: 'keeper_leader{job="keeper", instance="b"}', values: 0 0 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: []}]

  - name: NoLeader is quiet in a dry run
    interval: 1m
    input_series: [*up, *node,
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: []}]

  - name: ReplicaDown fires a ticket when the standby dies
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'up{job="keeper", instance="b"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="ReplicaDown", severity="ticket"}', value: 1}]}]

  - name: ReplicaDown is quiet during an upgrade
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'up{job="keeper", instance="b"}', values: 0x5 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: []}]

  - name: AllEndpointsDown fires alone, though everything else goes stale with it
    interval: 1m
    input_series: [*up, *live, *leader,
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[0]"}', values: 0x60},
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[1]"}', values: 0x60},
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="private_rpc"}', values: 1x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="head_stale"}', values: 1x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="n", reason="read_failed"}', values: 1x60},
      {series: 'keeper_oldest_pending_seconds{job="keeper", instance="a"}', values: 0+60x60},
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="a", market="m"}', values: 9000x60},
      {series: 'keeper_stream_silence_seconds{job="keeper", instance="a", market="m"}', values: 0+60x60}]
    promql_expr_test: [{expr: *firing, eval_time: 45m, exp_samples: [{labels: '{alertname="AllEndpointsDown", severity="page"}', value: 1}]}]

  - name: AllEndpointsDown fires a ticket for a dry run
    interval: 1m
    input_series: [*up,
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[0]"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="AllEndpointsDown", severity="ticket"}', value: 1}]}]

  - name: AllEndpointsDown is quiet when only the standby is cut off
    interval: 1m
    input_series: [*up, *live, *leader, *node, *b-up, *b-live, *b-standby,
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="b", endpoint="rpc[0]"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: []}]

  - name: EndpointDown fires a ticket when a spare stays bad
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[1]"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="EndpointDown", severity="ticket"}', value: 1}]}]

  - name: EndpointDown is quiet for a short outage
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[1]"}', values: 0x20 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: []}]

  - name: HeadStale fires once for all markets
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="head_stale"}', values: 1x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="n", reason="head_stale"}', values: 1x60},
      {series: 'keeper_pool_price_stale{job="keeper", instance="a", market="m"}', values: 1x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="m"}', values: 9x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="HeadStale", severity="page"}', value: 1}]}]

  - name: HeadStale is quiet for a moment without blocks
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="head_stale"}', values: 0 1 1 0}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: []}]

  - name: UnableToAct fires when simulations keep failing
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_unable{job="keeper", instance="a", to="simulate"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 4m, exp_samples: [{labels: '{alertname="UnableToAct", severity="page"}', value: 1}]}]

  - name: UnableToAct is quiet after a short fault
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_unable{job="keeper", instance="a", to="send"}', values: 0 0 1 1 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 4m, exp_samples: []}]

  - name: MarketUnreadable fires when reads keep failing
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="read_failed"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="MarketUnreadable", severity="page"}', value: 1}]}]

  - name: MarketUnreadable is quiet for failures that pass
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="read_failed"}', values: 1 1 0 1 1 0 1}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: []}]

  - name: SyncSlow fires a ticket after half an hour
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="syncing"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="SyncSlow", severity="ticket"}', value: 1}]}]

  - name: SyncSlow is quiet for an ordinary start
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="syncing"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 10m, exp_samples: []}]

  - name: PriceStale fires when a pool's feed stops
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_price_stale{job="keeper", instance="a", market="m"}', values: 1x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="m"}', values: 9x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="PriceStale", severity="page"}', value: 1}]}]

  - name: PriceStale fires once when the stream is silent for both replicas
    interval: 1m
    input_series: [*up, *live, *leader, *node, *b-up, *b-live, *b-standby, *b-node,
      {series: 'keeper_stream_silence_seconds{job="keeper", instance="a", market="m"}', values: 0+60x60},
      {series: 'keeper_stream_silence_seconds{job="keeper", instance="b", market="m"}', values: 0+60x60}]
    promql_expr_test: [{expr: *firing, eval_time: 9m, exp_samples: [{labels: '{alertname="PriceStale", severity="page"}', value: 1}]}]

  - name: PriceStale is quiet with no stream, and on a pool with no budget
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="price_stale"}', values: 1x60},
      {series: 'keeper_mark_price_stale{job="keeper", instance="a", market="m"}', values: 1x60},
      {series: 'keeper_pool_price_stale{job="keeper", instance="a", market="n"}', values: 1x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="n"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: ModelMismatch fires when a pool is held for it
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_model_mismatch{job="keeper", instance="a", market="m"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: [{labels: '{alertname="ModelMismatch", severity="page"}', value: 1}]}]

  - name: ModelMismatch is quiet while the model fits
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_model_mismatch{job="keeper", instance="a", market="m"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 9m, exp_samples: []}]

  - name: GasMoneyOut fires when the wallet is empty
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_balance_usd{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_gas_runway_transactions{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_gas_last_day_usd{job="keeper", instance="a"}', values: 5x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: [{labels: '{alertname="GasMoneyOut", severity="page"}', value: 1}]}]

  - name: GasMoneyOut fires when a send cannot be paid for
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_runway_transactions{job="keeper", instance="a"}', values: 2x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="no_gas_money"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 3m, exp_samples: [{labels: '{alertname="GasMoneyOut", severity="page"}', value: 1}]}]

  - name: GasMoneyOut is quiet in a dry run
    interval: 1m
    input_series: [*up, *node,
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_gas_runway_transactions{job="keeper", instance="a"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: GasMoneyLow fires a ticket with under three days' worth
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_balance_usd{job="keeper", instance="a"}', values: 100x60},
      {series: 'keeper_gas_last_day_usd{job="keeper", instance="a"}', values: 40x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="GasMoneyLow", severity="ticket"}', value: 1}]}]

  - name: GasMoneyLow fires a ticket with few transactions' worth, though nothing was spent lately
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_balance_usd{job="keeper", instance="a"}', values: 100x60},
      {series: 'keeper_gas_runway_transactions{job="keeper", instance="a"}', values: 19x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="GasMoneyLow", severity="ticket"}', value: 1}]}]

  - name: GasMoneyLow is quiet with cents on a chain where they go far
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_balance_usd{job="keeper", instance="a"}', values: 0.8x60},
      {series: 'keeper_gas_runway_transactions{job="keeper", instance="a"}', values: 40x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: []}]

  - name: GasMoneyLow is quiet with enough
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_gas_balance_usd{job="keeper", instance="a"}', values: 100x60},
      {series: 'keeper_gas_last_day_usd{job="keeper", instance="a"}', values: 30x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: []}]

  - name: TransactionStuck fires after five minutes
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_oldest_pending_seconds{job="keeper", instance="a"}', values: 0+60x60}]
    promql_expr_test: [{expr: *firing, eval_time: 7m, exp_samples: [{labels: '{alertname="TransactionStuck", severity="page"}', value: 1}]}]

  - name: TransactionStuck is quiet while transactions keep being mined
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_oldest_pending_seconds{job="keeper", instance="a"}', values: 90x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: TransactionsReverting fires on three, though the series starts there
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_reverts_in_a_row{job="keeper", instance="a", market="m"}', values: 3x60}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: [{labels: '{alertname="TransactionsReverting", severity="page"}', value: 1}]}]

  - name: TransactionsReverting is quiet for lost races
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_reverts_in_a_row{job="keeper", instance="a", market="m"}', values: 1 2 2 2 2}]
    promql_expr_test: [{expr: *firing, eval_time: 4m, exp_samples: []}]

  - name: CannotSend fires once for all markets when the signer fails
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="send_failed"}', values: 1x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="n", reason="send_failed"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="CannotSend", severity="page"}', value: 1}]}]

  - name: CannotSend is quiet in a dry run before setup
    interval: 1m
    input_series: [*up, *node,
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="setup_needed"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: ActionRefused fires a ticket when a simulation keeps reverting
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="simulation_reverted"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="ActionRefused", severity="ticket"}', value: 1}]}]

  - name: ActionRefused is quiet when a rival was first
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="simulation_reverted"}', values: 1 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: []}]

  - name: BookIncomplete fires when a gap stays
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_book_gap_usd{job="keeper", instance="a", market="m"}', values: 900x60}]
    promql_expr_test: [{expr: *firing, eval_time: 16m, exp_samples: [{labels: '{alertname="BookIncomplete", severity="ticket"}', value: 1}]}]

  - name: BookIncomplete is quiet when it is repaired
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_book_gap_usd{job="keeper", instance="a", market="m"}', values: 900 900 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 16m, exp_samples: []}]

  - name: AccountLeftLiquidatable fires once, though the standby sees it too
    interval: 1m
    input_series: [*up, *live, *leader, *node, *b-up, *b-live, *b-standby, *b-node,
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="a", market="m"}', values: 9000x60},
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="b", market="m"}', values: 9000x60}]
    promql_expr_test: [{expr: *firing, eval_time: 4m, exp_samples: [{labels: '{alertname="AccountLeftLiquidatable", severity="page"}', value: 1}]}]

  - name: AccountLeftLiquidatable is quiet for dust
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="a", market="m"}', values: 30x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: AccountLeftLiquidatable is quiet in a dry run
    interval: 1m
    input_series: [*up, *node,
      {series: 'keeper_live{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_leader{job="keeper", instance="a"}', values: 0x60},
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="a", market="m"}', values: 9000x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: AccountLeftLiquidatable is quiet under a pause
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_largest_liquidatable_usd{job="keeper", instance="a", market="m"}', values: 9000x60},
      {series: 'keeper_paused{job="keeper", instance="a"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: PositionLeftOpen fires for a short, even under a pause
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_inherited_position_usd{job="keeper", instance="a", market="m"}', values: -4000x60},
      {series: 'keeper_paused{job="keeper", instance="a"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 4m, exp_samples: [{labels: '{alertname="PositionLeftOpen", severity="page"}', value: 1}]}]

  - name: PositionLeftOpen is quiet for one that is closed at once
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_inherited_position_usd{job="keeper", instance="a", market="m"}', values: 0 4000 0 4000 0}]
    promql_expr_test: [{expr: *firing, eval_time: 3m, exp_samples: []}]

  - name: OurAccountChanged fires when it is liquidated
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_ledger_difference_timestamp_seconds{job="keeper", instance="a", market="m", cause="liquidated"}', values: 0 0 120x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="OurAccountChanged", severity="page"}', value: 1}]}]

  - name: OurAccountChanged is quiet for funding
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_ledger_difference_timestamp_seconds{job="keeper", instance="a", market="m", cause="funding"}', values: 0 0 120x60},
      {series: 'keeper_ledger_difference_timestamp_seconds{job="keeper", instance="a", market="m", cause="unknown"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 5m, exp_samples: []}]

  - name: LossLimitReached fires on the daily loss
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="loss_limit"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: [{labels: '{alertname="LossLimitReached", severity="page"}', value: 1}]}]

  - name: LossLimitReached fires on a pool's stop-loss
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_stopped{job="keeper", instance="a", market="m"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: [{labels: '{alertname="LossLimitReached", severity="page"}', value: 1}]}]

  - name: LossLimitReached is quiet within the limits
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="loss_limit"}', values: 0x60},
      {series: 'keeper_pool_stopped{job="keeper", instance="a", market="m"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 9m, exp_samples: []}]

  - name: UnexplainedLoss fires when adds hold for it
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="p", reason="unexplained_loss"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 3m, exp_samples: [{labels: '{alertname="UnexplainedLoss", severity="page"}', value: 1}]}]

  - name: UnexplainedLoss is quiet once resumed
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="p", reason="unexplained_loss"}', values: 1 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 3m, exp_samples: []}]

  - name: LimitReached fires a ticket on the day's gas
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="gas_limit"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="LimitReached", severity="ticket"}', value: 1}]}]

  - name: LimitReached is quiet for a spike in fees
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_holding{job="keeper", instance="a", market="m", reason="fee_ceiling"}', values: 1 1 1 0}]
    promql_expr_test: [{expr: *firing, eval_time: 2m, exp_samples: []}]

  - name: PoolExposed fires on a shallow pair
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_exposure_ratio{job="keeper", instance="a", market="p"}', values: 3x60},
      {series: 'keeper_pool_position_value{job="keeper", instance="a", market="p"}', values: 500x60}]
    promql_expr_test: [{expr: *firing, eval_time: 16m, exp_samples: [{labels: '{alertname="PoolExposed", severity="ticket"}', value: 1}]}]

  - name: PoolExposed fires without the guard
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_fill_guarded{job="keeper", instance="a", market="p"}', values: 0x60},
      {series: 'keeper_pool_position_value{job="keeper", instance="a", market="p"}', values: 500x60}]
    promql_expr_test: [{expr: *firing, eval_time: 16m, exp_samples: [{labels: '{alertname="PoolExposed", severity="ticket"}', value: 1}]}]

  - name: PoolExposed is quiet with no stake
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_exposure_ratio{job="keeper", instance="a", market="p"}', values: 3x60},
      {series: 'keeper_pool_position_value{job="keeper", instance="a", market="p"}', values: 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 16m, exp_samples: []}]

  - name: BufferNearlySpent fires a ticket under a tenth
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_buffer{job="keeper", instance="a", market="m"}', values: 900x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="m"}', values: 10000x60},
      {series: 'keeper_pool_reserve_target{job="keeper", instance="a", market="m"}', values: 9x800}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="BufferNearlySpent", severity="ticket"}', value: 1}]}]

  - name: BufferNearlySpent is quiet with more, and on a pool that is only observed
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_buffer{job="keeper", instance="a", market="m"}', values: 1100x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="m"}', values: 10000x60},
      {series: 'keeper_pool_reserve_target{job="keeper", instance="a", market="m"}', values: 9x800},
      {series: 'keeper_pool_buffer{job="keeper", instance="a", market="n"}', values: 0x60},
      {series: 'keeper_pool_budget{job="keeper", instance="a", market="n"}', values: 10000x60}]
    promql_expr_test: [{expr: *firing, eval_time: 20m, exp_samples: []}]

  - name: VaultShortfall fires when the vault holds less than it owes
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_vault_owed_usd{job="keeper", instance="a", market="m", token="USDC"}', values: 1000000x60},
      {series: 'keeper_vault_balance_usd{job="keeper", instance="a", market="m", token="USDC"}', values: 990000x60}]
    promql_expr_test: [{expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="VaultShortfall", severity="page"}', value: 1}]}]

  - name: VaultShortfall is quiet for rounding
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_vault_owed_usd{job="keeper", instance="a", market="m", token="USDC"}', values: 1000000x60},
      {series: 'keeper_vault_balance_usd{job="keeper", instance="a", market="m", token="USDC"}', values: 999950x60}]
    promql_expr_test: [{expr: *firing, eval_time: 30m, exp_samples: []}]

  - name: BadDebt fires a ticket when it stays
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_bad_debt_usd{job="keeper", instance="a", market="m"}', values: 800x60}]
    promql_expr_test: [{expr: *firing, eval_time: 11m, exp_samples: [{labels: '{alertname="BadDebt", severity="ticket"}', value: 1}]}]

  - name: BadDebt is quiet when it is liquidated
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_bad_debt_usd{job="keeper", instance="a", market="m"}', values: 800 800 0x60}]
    promql_expr_test: [{expr: *firing, eval_time: 11m, exp_samples: []}]

  - name: LpEpochsBehind fires a ticket well before the limit
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_lp_epochs_behind{job="keeper", instance="a", market="m"}', values: 4x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="LpEpochsBehind", severity="ticket"}', value: 1}]}]

  - name: LpEpochsBehind is quiet while LPs are refreshed
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_lp_epochs_behind{job="keeper", instance="a", market="m"}', values: 1x60}]
    promql_expr_test: [{expr: *firing, eval_time: 35m, exp_samples: []}]
