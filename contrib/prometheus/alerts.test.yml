# promtool test rules alerts.test.yml
#
# Each alert is quiet at the first time, and fires at the second for the faulty series alone.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{job="bierd",instance="r1"}
        values: 1x4 0x20
      - series: up{job="bierd",instance="r2"}
        values: 1 0 1x22
    alert_rule_test:
      - { alertname: BierdDown, eval_time: 5m }
      - alertname: BierdDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1", job: "bierd" }
            exp_annotations:
              summary: bierd on r1 does not answer

  - interval: 1m
    input_series:
      - series: bierd_interface_up{instance="r1",interface="east"}
        values: 1x4 0x20
      - series: bierd_interface_up{instance="r1",interface="west"}
        values: 1x24
    alert_rule_test:
      - { alertname: BierdInterfaceDown, eval_time: 5m }
      - alertname: BierdInterfaceDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "east" }
            exp_annotations:
              summary: east on r1 has no carrier

  - interval: 1m
    input_series:
      - series: bierd_neighbor_up{instance="r1",interface="east",neighbor="192.0.2.6"}
        values: 1x4 0x20
      - series: bierd_interface_up{instance="r1",interface="east"}
        values: 1x24
      - series: bierd_neighbor_up{instance="r1",interface="west",neighbor="192.0.2.2"}
        values: 0x24
      - series: bierd_interface_up{instance="r1",interface="west"}
        values: 0x24
    alert_rule_test:
      - { alertname: BierdNeighborDown, eval_time: 5m }
      - alertname: BierdNeighborDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "east", neighbor: "192.0.2.6" }
            exp_annotations:
              summary: r1 cannot reach 192.0.2.6 on east, which has a carrier

  - interval: 1m
    input_series:
      - series: bierd_neighbor_up{instance="r1",neighbor="192.0.2.6"}
        values: 1 0 1 0 1 0 1 1
    alert_rule_test:
      - { alertname: BierdNeighborFlapping, eval_time: 5m }
      - alertname: BierdNeighborFlapping
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", neighbor: "192.0.2.6" }
            exp_annotations:
              summary: the link from r1 to 192.0.2.6 keeps failing

  - interval: 1m
    input_series:
      - series: bierd_drops_total{instance="r1",reason="neighbor_down"}
        values: 0+600x20
      - series: bierd_drops_total{instance="r1",reason="unresolved_neighbor"}
        values: 0 40x20
      - series: bierd_drops_total{instance="r1",reason="not_bier"}
        values: 0+600x20
    alert_rule_test:
      - { alertname: BierdTrafficLost, eval_time: 3m }
      - alertname: BierdTrafficLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1", reason: "neighbor_down" }
            exp_annotations:
              summary: r1 loses copies that no backup takes (neighbor_down)

  - interval: 1m
    input_series:
      - series: bierd_drops_total{instance="r1",reason="no_route"}
        values: 0+600x20
      - series: bierd_drops_total{instance="r1",reason="ttl_expired"}
        values: 0+6x20
    alert_rule_test:
      - { alertname: BierdMisconfiguredTraffic, eval_time: 9m }
      - alertname: BierdMisconfiguredTraffic
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", reason: "no_route" }
            exp_annotations:
              summary: r1 drops packets; see bierd trace --drop no_route

  - interval: 1m
    input_series:
      - series: bierd_drops_total{instance="r1",reason="tx_full"}
        values: 0x20
      - series: bierd_rx_missed_total{instance="r1",interface="east"}
        values: 0+600x20
      - series: bierd_drops_total{instance="r2",reason="tx_full"}
        values: 7x20
      - series: bierd_rx_missed_total{instance="r2",interface="east"}
        values: 7x20
    alert_rule_test:
      - { alertname: BierdOverloaded, eval_time: 5m }
      - alertname: BierdOverloaded
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1" }
            exp_annotations:
              summary: r1 loses frames to full queues

  - interval: 1m
    input_series:
      - series: bierd_frr_packets_total{instance="r1",kind="te"}
        values: 0+600x20
      - series: bierd_frr_packets_total{instance="r1",kind="bier"}
        values: 0+600x5 3000x14
    alert_rule_test:
      - { alertname: BierdOnBackup, eval_time: 15m }
      - alertname: BierdOnBackup
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", kind: "te" }
            exp_annotations:
              summary: traffic on r1 has been on a backup for 15 minutes

  - interval: 1m
    input_series:
      - series: bierd_worker_busy_seconds_total{instance="r1",worker="0"}
        values: 0+58x20
      - series: bierd_worker_busy_seconds_total{instance="r1",worker="1"}
        values: 0+50x20
    alert_rule_test:
      - { alertname: BierdWorkerBusy, eval_time: 10m }
      - alertname: BierdWorkerBusy
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", worker: "0" }
            exp_annotations:
              summary: worker 0 on r1 is near its limit

  - interval: 1m
    input_series:
      - series: bierd_buffers_in_use{instance="r1",pool="node0"}
        values: 500x2 950x10
      - series: bierd_buffers_capacity{instance="r1",pool="node0"}
        values: 1000x13
    alert_rule_test:
      - { alertname: BierdBuffersLow, eval_time: 7m }
      - alertname: BierdBuffersLow
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", pool: "node0" }
            exp_annotations:
              summary: pool node0 on r1 is nearly empty

  - interval: 1m
    input_series:
      - series: bierd_config_reloads_total{instance="r1",result="error"}
        values: 0x4 1x20
      - series: bierd_config_reloads_total{instance="r1",result="ok"}
        values: 0+1x24
    alert_rule_test:
      - { alertname: BierdReloadFailed, eval_time: 4m }
      - alertname: BierdReloadFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", result: "error" }
            exp_annotations:
              summary: r1 refused a configuration, and kept the one that it had

  - interval: 1m
    input_series:
      - series: bierd_rx_errors_total{instance="r1",interface="east"}
        values: 0+600x20
      - series: bierd_tx_errors_total{instance="r1",interface="east"}
        values: 0x20
      - series: bierd_drops_total{instance="r1",reason="tx_error"}
        values: 0x20
      - series: bierd_device_faults_total{instance="r1",interface="east",kind="reset"}
        values: 0x4 1x20
    alert_rule_test:
      - { alertname: BierdDeviceErrors, eval_time: 9m }
      - alertname: BierdDeviceErrors
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1" }
            exp_annotations:
              summary: r1 loses frames in a NIC or in Linux; see bierd show counters
      - { alertname: BierdDeviceFault, eval_time: 4m }
      - alertname: BierdDeviceFault
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "east", kind: "reset" }
            exp_annotations:
              summary: the device of east on r1 stopped working (reset)

  - interval: 1m
    input_series:
      - series: bierd_bfr_ids{instance="r1",sub_domain="0",state="unreachable"}
        values: 0x4 3x20
      - series: bierd_bfr_ids{instance="r1",sub_domain="0",state="unprotected"}
        values: 7x24
    alert_rule_test:
      - { alertname: BierdBfrIdsUnreachable, eval_time: 9m }
      - alertname: BierdBfrIdsUnreachable
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", sub_domain: "0", state: "unreachable" }
            exp_annotations:
              summary: r1 cannot reach 3 BFR-ids of sub-domain 0; see bierd show routes

  - interval: 1m
    input_series:
      - series: bierd_isis_adjacency_up{instance="r1",interface="east",neighbor="0000.0000.0002"}
        values: 1x4 0x20
      - series: bierd_interface_up{instance="r1",interface="east"}
        values: 1x24
      - series: bierd_isis_adjacency_up{instance="r1",interface="west",neighbor="0000.0000.0003"}
        values: 0x24
      - series: bierd_interface_up{instance="r1",interface="west"}
        values: 0x24
    alert_rule_test:
      - { alertname: BierdIsisAdjacencyDown, eval_time: 5m }
      - alertname: BierdIsisAdjacencyDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "east", neighbor: "0000.0000.0002" }
            exp_annotations:
              summary: r1 has no adjacency with 0000.0000.0002 on east, which has a carrier

  - interval: 1m
    input_series:
      - series: bierd_isis_refused_pdus_total{instance="r1",interface="east",reason="unauthenticated"}
        values: 0+6x20
      - series: bierd_isis_refused_pdus_total{instance="r1",interface="west",reason="malformed"}
        values: 0 1x20
    alert_rule_test:
      - { alertname: BierdIsisPdusRefused, eval_time: 9m }
      - alertname: BierdIsisPdusRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "east", reason: "unauthenticated" }
            exp_annotations:
              summary: r1 refuses PDUs on east (unauthenticated); see bierd show isis

  - interval: 1m
    input_series:
      - series: bierd_isis_database_full{instance="r1"}
        values: 0x4 1x20
      - series: bierd_isis_database_full{instance="r2"}
        values: 0x24
    alert_rule_test:
      - { alertname: BierdIsisDatabaseFull, eval_time: 4m }
      - alertname: BierdIsisDatabaseFull
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1" }
            exp_annotations:
              summary: r1 has no room for more LSPs, so its routes are incomplete

  - interval: 1m
    input_series:
      - series: bierd_isis_spf_runs_total{instance="r1"}
        values: 0+120x30
      - series: bierd_isis_spf_runs_total{instance="r2"}
        values: 0+2x30
    alert_rule_test:
      - { alertname: BierdIsisUnstable, eval_time: 14m }
      - alertname: BierdIsisUnstable
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1" }
            exp_annotations:
              summary: the network around r1 keeps changing; see bierd show lsdb

  # News stops, and the unnamed flow has never had a packet. Sport is silent only while it changes ingress.
  - interval: 1m
    input_series:
      - series: bierd_channel_silent{instance="r1",source="203.0.113.9",group="232.1.1.1",name="News"}
        values: 0x4 1x20
      - series: bierd_channel_silent{instance="r1",source="*",group="239.1.1.1",name=""}
        values: _x5 1x20
      - series: bierd_channel_silent{instance="r1",source="203.0.113.9",group="232.1.1.2",name="Sport"}
        values: 0x5 1 0x18
    alert_rule_test:
      - { alertname: BierdChannelSilent, eval_time: 5m }
      - alertname: BierdChannelSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1", source: "203.0.113.9", group: "232.1.1.1", name: "News" }
            exp_annotations:
              summary: viewers behind r1 get nothing of News (203.0.113.9,232.1.1.1); see bierd show flows
          - exp_labels: { severity: critical, instance: "r1", source: "*", group: "239.1.1.1" }
            exp_annotations:
              summary: viewers behind r1 get nothing of (*,239.1.1.1); see bierd show flows

  - interval: 1m
    input_series:
      - series: bierd_unlisted_silent_flows{instance="r1"}
        values: 0x4 7x20
      - series: bierd_unlisted_silent_flows{instance="r2"}
        values: 0x24
    alert_rule_test:
      - { alertname: BierdMoreChannelsSilent, eval_time: 5m }
      - alertname: BierdMoreChannelsSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: "r1" }
            exp_annotations:
              summary: viewers behind r1 get nothing of 7 more flows; see bierd show flows

  - interval: 1m
    input_series:
      - series: bierd_host_joins_ignored_total{instance="r1",interface="lan",protocol="igmp",reason="max_groups"}
        values: 0x4 1x20
      - series: bierd_host_joins_ignored_total{instance="r1",interface="lan",protocol="igmp",reason="no_channel"}
        values: 0+5x24
    alert_rule_test:
      - { alertname: BierdGroupLimitReached, eval_time: 4m }
      - alertname: BierdGroupLimitReached
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", interface: "lan", protocol: "igmp", reason: "max_groups" }
            exp_annotations:
              summary: r1 ignores joins on lan (max_groups); see bierd show groups

  - interval: 1m
    input_series:
      - series: bierd_pim_joins_ignored_total{instance="r1",reason="router_limit"}
        values: 0x4 1x20
      - series: bierd_pim_joins_ignored_total{instance="r1",reason="no_rule"}
        values: 0+5x24
    alert_rule_test:
      - { alertname: BierdJoinLimitReached, eval_time: 4m }
      - alertname: BierdJoinLimitReached
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: "r1", reason: "router_limit" }
            exp_annotations:
              summary: r1 has no room for more joins (router_limit)
