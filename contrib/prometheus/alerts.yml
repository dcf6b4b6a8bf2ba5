# Alerts for bierd. BierdDown expects the scrape job to be named "bierd".
groups:
  - name: bierd
    rules:
      - alert: BierdDown
        expr: up{job="bierd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "bierd on {{ $labels.instance }} does not answer"

      - alert: BierdInterfaceDown
        expr: bierd_interface_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.instance }} has no carrier"

      - alert: BierdNeighborDown
        expr: bierd_neighbor_up == 0 unless on (instance, interface) bierd_interface_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.neighbor }} on {{ $labels.interface }}, which has a carrier"

      - alert: BierdNeighborFlapping
        expr: changes(bierd_neighbor_up[15m]) >= 6
        labels: { severity: warning }
        annotations:
          summary: "the link from {{ $labels.instance }} to {{ $labels.neighbor }} keeps failing"

      - alert: BierdTrafficLost
        expr: rate(bierd_drops_total{reason=~"neighbor_down|unresolved_neighbor"}[2m]) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} loses copies that no backup takes ({{ $labels.reason }})"

      - alert: BierdMisconfiguredTraffic
        expr: >-
          rate(bierd_drops_total{reason=~"unknown_bift_id|bsl_mismatch|no_route|ttl_expired|mtu_exceeded"}[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops packets; see bierd trace --drop {{ $labels.reason }}"

      - alert: BierdOverloaded
        expr: >-
          sum by (instance) (rate(bierd_drops_total{reason=~"tx_full|no_buffer|worker_full"}[2m]))
          + sum by (instance) (rate(bierd_rx_missed_total[2m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} loses frames to full queues"

      - alert: BierdDeviceErrors
        expr: >-
          sum by (instance) (rate(bierd_rx_errors_total[5m]) + rate(bierd_tx_errors_total[5m]))
          + sum by (instance) (rate(bierd_drops_total{reason=~"rx_error|tx_error"}[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} loses frames in a NIC or in Linux; see bierd show counters"

      - alert: BierdDeviceFault
        expr: increase(bierd_device_faults_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "the device of {{ $labels.interface }} on {{ $labels.instance }} stopped working ({{ $labels.kind }})"

      - alert: BierdOnBackup
        expr: rate(bierd_frr_packets_total[2m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "traffic on {{ $labels.instance }} has been on a backup for 15 minutes"

      - alert: BierdWorkerBusy
        expr: rate(bierd_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "worker {{ $labels.worker }} on {{ $labels.instance }} is near its limit"

      - alert: BierdBuffersLow
        expr: bierd_buffers_in_use / bierd_buffers_capacity > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "pool {{ $labels.pool }} on {{ $labels.instance }} is nearly empty"

      - alert: BierdReloadFailed
        expr: increase(bierd_config_reloads_total{result="error"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused a configuration, and kept the one that it had"

      - alert: BierdBfrIdsUnreachable
        expr: bierd_bfr_ids{state="unreachable"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $value }} BFR-ids of sub-domain {{ $labels.sub_domain }}; see bierd show routes"

      - alert: BierdIsisAdjacencyDown
        expr: bierd_isis_adjacency_up == 0 unless on (instance, interface) bierd_interface_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no adjacency with {{ $labels.neighbor }} on {{ $labels.interface }}, which has a carrier"

      - alert: BierdIsisPdusRefused
        expr: rate(bierd_isis_refused_pdus_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refuses PDUs on {{ $labels.interface }} ({{ $labels.reason }}); see bierd show isis"

      - alert: BierdIsisDatabaseFull
        expr: bierd_isis_database_full == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no room for more LSPs, so its routes are incomplete"

      - alert: BierdIsisUnstable
        expr: rate(bierd_isis_spf_runs_total[5m]) > 0.2
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "the network around {{ $labels.instance }} keeps changing; see bierd show lsdb"

      - alert: BierdChannelSilent
        expr: bierd_channel_silent == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "viewers behind {{ $labels.instance }} get nothing of {{ with $labels.name }}{{ . }} {{ end }}({{ $labels.source }},{{ $labels.group }}); see bierd show flows"

      - alert: BierdMoreChannelsSilent
        expr: bierd_unlisted_silent_flows > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "viewers behind {{ $labels.instance }} get nothing of {{ $value }} more flows; see bierd show flows"

      - alert: BierdGroupLimitReached
        expr: increase(bierd_host_joins_ignored_total{reason=~"max_.*"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} ignores joins on {{ $labels.interface }} ({{ $labels.reason }}); see bierd show groups"

      - alert: BierdJoinLimitReached
        expr: increase(bierd_pim_joins_ignored_total{reason=~"limit|router_limit"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no room for more joins ({{ $labels.reason }})"
