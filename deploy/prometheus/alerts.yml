# Each alert has an entry in docs/runbook.md, and a firing and a quiet case in alerts.test.yml.
#
# A keeper is a Prometheus job whose name starts with "keeper"; its replicas are that job's instances.
# severity=page wakes someone and severity=ticket can wait. A dry run never pages.
groups:
  - name: keeper
    rules:
      # Whose word counts. These come first, since a group is evaluated in order.

      # One series for each keeper, with the mode in which it was last seen; live, if never seen.
      - record: job:keeper_live:last
        expr: |
          max by (job) (keeper_live)
          or max by (job) (last_over_time(keeper_live[1w]))
          or group by (job) (up{job=~"keeper.*"})
      - record: job:keeper:info
        expr: |
          label_replace(group by (job) (job:keeper_live:last == 0), "mode", "dry", "", "")
          or label_replace(group by (job) (job:keeper_live:last == 1), "mode", "live", "", "")

      # The leader, or a dry run. A standby sees the same markets, and must not say it all again.
      - record: instance:keeper_in_charge:info
        expr: |
          label_replace(group by (job, instance) (keeper_leader == 1), "mode", "live", "", "")
          or label_replace(group by (job, instance) (keeper_live == 0), "mode", "dry", "", "")
      - record: instance:keeper_connected:info
        expr: |
          instance:keeper_in_charge:info
          and on (job, instance) keeper_rpc_endpoint_up{endpoint!="private_rpc"} == 1

      # Without blocks every other figure is stale, and only that cause is worth an alert.
      - record: instance:keeper_watching:info
        expr: instance:keeper_connected:info unless on (job, instance) keeper_holding{reason="head_stale"} == 1
      - record: instance:keeper_acting:info
        expr: instance:keeper_watching:info{mode="live"}

      # Is it alive?

      - alert: KeeperDown
        expr: (job:keeper:info unless on (job) up == 1) or absent(job:keeper:info)
        for: 2m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "No process of {{ or $labels.job `any keeper` }} answers."
          runbook: "docs/runbook.md#keeperdown"

      # Each restart may be too quick for KeeperDown.
      - alert: KeeperRestarting
        expr: |
          group by (job, mode) (
            (changes(keeper_process_start_time_seconds[15m]) > 3) * on (job) group_left (mode) job:keeper:info
            and on (job) up == 1
          )
        for: 1m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.job }} keeps restarting."
          runbook: "docs/runbook.md#keeperrestarting"

      - alert: NoLeader
        expr: max by (job) (keeper_live) == 1 unless on (job) keeper_leader == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "No process of {{ $labels.job }} leads, so nothing is sent."
          runbook: "docs/runbook.md#noleader"

      - alert: ReplicaDown
        expr: up{job=~"keeper.*"} == 0 and on (job) up == 1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} is down; another replica still answers."
          runbook: "docs/runbook.md#replicadown"

      - alert: AllEndpointsDown
        expr: group by (job, mode) (instance:keeper_in_charge:info unless instance:keeper_connected:info)
        for: 1m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.job }} cannot reach any node."
          runbook: "docs/runbook.md#allendpointsdown"

      - alert: EndpointDown
        expr: |
          group by (job, endpoint) (
            keeper_rpc_endpoint_up == 0 and on (job, instance) instance:keeper_connected:info
          )
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "chain.{{ $labels.endpoint }} is set aside; another still works."
          runbook: "docs/runbook.md#endpointdown"

      - alert: HeadStale
        expr: group by (job, mode) (instance:keeper_connected:info unless instance:keeper_watching:info)
        for: 2m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.job }} reaches its node but gets no new block."
          runbook: "docs/runbook.md#headstale"

      - alert: UnableToAct
        expr: |
          group by (job, mode, to) (
            (keeper_unable == 1) * on (job, instance) group_left (mode) instance:keeper_watching:info
          )
        for: 2m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.job }} is not ready: it keeps failing to {{ $labels.to }}."
          runbook: "docs/runbook.md#unabletoact"

      - alert: MarketUnreadable
        expr: |
          group by (job, mode, market) (
            (keeper_holding{reason=~"read_failed|internal_error"} == 1)
            * on (job, instance) group_left (mode) instance:keeper_watching:info
          )
        for: 5m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.market }} cannot be read or planned."
          runbook: "docs/runbook.md#marketunreadable"

      - alert: SyncSlow
        expr: |
          group by (job, mode, market) (
            (keeper_holding{reason="syncing"} == 1)
            * on (job, instance) group_left (mode) instance:keeper_watching:info
          )
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.market }} is still syncing."
          runbook: "docs/runbook.md#syncslow"

      # A Denaria market with no stream is stale whenever nobody trades, which is no news.
      - alert: PriceStale
        expr: |
          group by (job, mode, market) (
            (
              (keeper_pool_price_stale == 1 and keeper_pool_budget > 0)
              or keeper_stream_silence_seconds > 60
            )
            * on (job, instance) group_left (mode) instance:keeper_watching:info
          )
        for: 5m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.market }} has no usable price."
          runbook: "docs/runbook.md#pricestale"

      - alert: ModelMismatch
        expr: |
          group by (job, mode, market) (
            (keeper_pool_model_mismatch == 1)
            * on (job, instance) group_left (mode) instance:keeper_watching:info
          )
        for: 1m
        labels: {severity: '{{ if eq $labels.mode "dry" }}ticket{{ else }}page{{ end }}'}
        annotations:
          summary: "{{ $labels.market }} does not behave as its version says, and is held."
          runbook: "docs/runbook.md#modelmismatch"

      # Is it acting?

      - alert: GasMoneyOut
        expr: |
          group by (job) (
            (keeper_gas_runway_transactions < 1 or keeper_holding{reason="no_gas_money"} == 1)
            and on (job, instance) instance:keeper_acting:info
          )
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.job }} cannot pay for gas."
          runbook: "docs/runbook.md#gasmoneyout"

      - alert: GasMoneyLow
        expr: |
          max by (job) (
            (
              keeper_gas_balance_usd < 3 * keeper_gas_last_day_usd
              or (keeper_gas_balance_usd and keeper_gas_runway_transactions < 20)
            )
            unless keeper_gas_runway_transactions < 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.job }} has ${{ $value | printf \"%.2f\" }} of gas money left."
          runbook: "docs/runbook.md#gasmoneylow"

      - alert: TransactionStuck
        expr: |
          max by (job) (
            keeper_oldest_pending_seconds > 240
            and on (job, instance) instance:keeper_acting:info
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "A transaction of {{ $labels.job }} has been pending for {{ $value | printf \"%.0f\" }} s."
          runbook: "docs/runbook.md#transactionstuck"

      # One revert is a race lost to a rival.
      - alert: TransactionsReverting
        expr: |
          max by (job, market) (
            keeper_reverts_in_a_row >= 3
            and on (job, instance) instance:keeper_acting:info
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $value | printf \"%.0f\" }} transactions in a row have reverted on {{ $labels.market }}."
          runbook: "docs/runbook.md#transactionsreverting"

      - alert: CannotSend
        expr: |
          group by (job, reason) (
            keeper_holding{reason=~"send_failed|store_failed|setup_needed"} == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.job }} wants to act but holds: {{ $labels.reason }}."
          runbook: "docs/runbook.md#cannotsend"

      - alert: ActionRefused
        expr: |
          group by (job, market, reason) (
            keeper_holding{reason=~"simulation_reverted|report_not_adopted"} == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.market }} keeps refusing an action: {{ $labels.reason }}."
          runbook: "docs/runbook.md#actionrefused"

      - alert: BookIncomplete
        expr: |
          max by (job, market) (
            keeper_book_gap_usd > 48
            and on (job, instance) instance:keeper_acting:info
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The book of {{ $labels.market }} lacks an account."
          runbook: "docs/runbook.md#bookincomplete"

      # Smaller ones may never pay for their gas.
      - alert: AccountLeftLiquidatable
        expr: |
          max by (job, market) (
            keeper_largest_liquidatable_usd > 500 unless on (job, instance) keeper_paused == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "A position of ${{ $value | printf \"%.0f\" }} on {{ $labels.market }} is still liquidatable."
          runbook: "docs/runbook.md#accountleftliquidatable"

      - alert: PositionLeftOpen
        expr: |
          max by (job, market) (
            abs(keeper_inherited_position_usd) > 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "We hold an open position of ${{ $value | printf \"%.0f\" }} on {{ $labels.market }}."
          runbook: "docs/runbook.md#positionleftopen"

      - alert: OurAccountChanged
        expr: |
          group by (job, market, cause) (
            time() - (keeper_ledger_difference_timestamp_seconds{cause!="funding"} > 0) < 3600
            and on (job, instance) instance:keeper_acting:info
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Our account on {{ $labels.market }} changed without the keeper: {{ $labels.cause }}."
          runbook: "docs/runbook.md#ouraccountchanged"

      - alert: LossLimitReached
        expr: |
          group by (job, market) (
            (keeper_holding{reason="loss_limit"} == 1 or keeper_pool_stopped == 1)
            and on (job, instance) instance:keeper_acting:info
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.market }} has lost as much as its config allows, and takes no new risk."
          runbook: "docs/runbook.md#losslimitreached"

      - alert: UnexplainedLoss
        expr: |
          group by (job, market) (
            keeper_holding{reason="unexplained_loss"} == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Our stake in {{ $labels.market }} lost value to neither price nor funding."
          runbook: "docs/runbook.md#unexplainedloss"

      - alert: LimitReached
        expr: |
          group by (job, market, reason) (
            keeper_holding{reason=~"gas_limit|fee_ceiling|position_limit|margin_limit|gift_limit"} == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.market }} is held by a limit: {{ $labels.reason }}."
          runbook: "docs/runbook.md#limitreached"

      - alert: LeftPaused
        expr: |
          group by (job) (
            keeper_paused == 1
            and on (job, instance) instance:keeper_acting:info
          )
        for: 6h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.job }} has been paused for six hours."
          runbook: "docs/runbook.md#leftpaused"

      # What is at risk?

      - alert: PoolExposed
        expr: |
          group by (job, market) (
            (keeper_pool_exposure_ratio > 1 or keeper_pool_fill_guarded == 0) and keeper_pool_position_value > 0
            and on (job, instance) instance:keeper_acting:info
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Others can profit at the cost of our stake in {{ $labels.market }}."
          runbook: "docs/runbook.md#poolexposed"

      # A pool that is only observed has no target.
      - alert: BufferNearlySpent
        expr: |
          max by (job, market) (
            keeper_pool_buffer / keeper_pool_budget < 0.1 and keeper_pool_reserve_target
            and on (job, instance) instance:keeper_acting:info
          )
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.market }} can add only {{ $value | humanizePercentage }} of max_deployed."
          runbook: "docs/runbook.md#buffernearlyspent"

      - alert: PoolDeleveraged
        expr: |
          group by (job, market, side) (
            keeper_pool_effective_leverage < ignoring (side) group_left () 0.8 * keeper_pool_leverage
            and ignoring (side) keeper_pool_reserve_target
            and on (job, instance) instance:keeper_acting:info
          )
        for: 12h
        labels: {severity: ticket}
        annotations:
          summary: "The {{ $labels.side }} side of {{ $labels.market }} has long been well under its leverage."
          runbook: "docs/runbook.md#pooldeleveraged"

      - alert: InterestBelowBreakEven
        expr: |
          group by (job, market) (
            keeper_pool_interest_rate_ratio < keeper_pool_break_even_rate_ratio
            and keeper_pool_position_value > 0
            and on (job, instance) instance:keeper_acting:info
          )
        for: 6h
        labels: {severity: ticket}
        annotations:
          summary: "The interest of {{ $labels.market }} does not pay for its volatility."
          runbook: "docs/runbook.md#interestbelowbreakeven"

      # Less than this is rounding.
      - alert: VaultShortfall
        expr: |
          max by (job, market, token) (
            keeper_vault_owed_usd - keeper_vault_balance_usd > 1 + 0.0001 * keeper_vault_owed_usd
            and on (job, instance) instance:keeper_acting:info
          )
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "The vault of {{ $labels.market }} lacks ${{ $value | printf \"%.0f\" }} of {{ $labels.token }}."
          runbook: "docs/runbook.md#vaultshortfall"

      - alert: BadDebt
        expr: |
          max by (job, market) (
            keeper_bad_debt_usd > 100
            and on (job, instance) instance:keeper_acting:info
          )
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "Open accounts on {{ $labels.market }} owe ${{ $value | printf \"%.0f\" }} more than they have."
          runbook: "docs/runbook.md#baddebt"

      - alert: LpEpochsBehind
        expr: |
          max by (job, market) (
            keeper_lp_epochs_behind >= 4
            and on (job, instance) instance:keeper_acting:info
          )
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: "An LP on {{ $labels.market }} is {{ $value | printf \"%.0f\" }} epochs behind; at 7 no LP can be liquidated."
          runbook: "docs/runbook.md#lpepochsbehind"
