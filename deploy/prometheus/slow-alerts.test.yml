# The alerts that wait for hours. They are evaluated in longer steps, to keep the test quick.
rule_files: [alerts.yml]
evaluation_interval: 15m

tests:
  - name: a healthy leader raises nothing
    interval: 1m
    input_series:
      - &up {series: 'up{job="keeper", instance="a"}', values: 1x800}
      - &live {series: 'keeper_live{job="keeper", instance="a"}', values: 1x800}
      - &leader {series: 'keeper_leader{job="keeper", instance="a"}', values: 1x800}
      - &node {series: 'keeper_rpc_endpoint_up{job="keeper", instance="a", endpoint="rpc[0]"}', values: 1x800}
    promql_expr_test:
      - expr: &firing count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 13h
        exp_samples: []

  - name: LeftPaused fires a ticket after six hours
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_paused{job="keeper", instance="a"}', values: 1x800}]
    promql_expr_test: [{expr: *firing, eval_time: 6h15m, exp_samples: [{labels: '{alertname="LeftPaused", severity="ticket"}', value: 1}]}]

  - name: LeftPaused is quiet before that
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_paused{job="keeper", instance="a"}', values: 1x800}]
    promql_expr_test: [{expr: *firing, eval_time: 5h, exp_samples: []}]

  - name: PoolDeleveraged fires a ticket after twelve hours
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_leverage{job="keeper", instance="a", market="m"}', values: 8x800},
      {series: 'keeper_pool_effective_leverage{job="keeper", instance="a", market="m", side="short"}', values: 8x800},
      {series: 'keeper_pool_reserve_target{job="keeper", instance="a", market="m"}', values: 9x800},
      {series: 'keeper_pool_effective_leverage{job="keeper", instance="a", market="m", side="long"}', values: 5x800}]
    promql_expr_test: [{expr: *firing, eval_time: 12h15m, exp_samples: [{labels: '{alertname="PoolDeleveraged", severity="ticket"}', value: 1}]}]

  - name: PoolDeleveraged is quiet when the ramp catches up
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_leverage{job="keeper", instance="a", market="m"}', values: 8x800},
      {series: 'keeper_pool_effective_leverage{job="keeper", instance="a", market="m", side="short"}', values: 8x800},
      {series: 'keeper_pool_reserve_target{job="keeper", instance="a", market="m"}', values: 9x800},
      {series: 'keeper_pool_effective_leverage{job="keeper", instance="a", market="m", side="long"}', values: 5x600 7.5x200}]
    promql_expr_test: [{expr: *firing, eval_time: 12h15m, exp_samples: []}]

  - name: InterestBelowBreakEven fires a ticket after six hours
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_interest_rate_ratio{job="keeper", instance="a", market="m"}', values: 7x800},
      {series: 'keeper_pool_position_value{job="keeper", instance="a", market="m"}', values: 900x800},
      {series: 'keeper_pool_break_even_rate_ratio{job="keeper", instance="a", market="m"}', values: 12x800}]
    promql_expr_test: [{expr: *firing, eval_time: 6h15m, exp_samples: [{labels: '{alertname="InterestBelowBreakEven", severity="ticket"}', value: 1}]}]

  - name: InterestBelowBreakEven is quiet when the interest pays
    interval: 1m
    input_series: [*up, *live, *leader, *node,
      {series: 'keeper_pool_interest_rate_ratio{job="keeper", instance="a", market="m"}', values: 7x800},
      {series: 'keeper_pool_position_value{job="keeper", instance="a", market="m"}', values: 900x800},
      {series: 'keeper_pool_break_even_rate_ratio{job="keeper", instance="a", market="m"}', values: 5x800}]
    promql_expr_test: [{expr: *firing, eval_time: 6h15m, exp_samples: []}]
