# Alert rules for the collector's /metrics, scraped as job "mvpn-collector". Tried with promtool.
groups:
  - name: mvpn-collector
    rules:
      - alert: MvpnCollectorUnreachable
        expr: up{job="mvpn-collector"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent on {{ $labels.instance }} does not answer."
      - alert: MvpnDataNotCurrent
        expr: mvpn_health{state=~"stalled|dropping|stopped|clock-skew"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The collector is {{ $labels.state }}. Run mvpn-collector status."
      - alert: MvpnCannotTell
        expr: mvpn_view_whole == 0 and on (instance) mvpn_health{state="ok"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A table is lacking, so faults may go unseen. Run mvpn-collector status."
      - alert: MvpnPeerDown
        expr: >-
          mvpn_peer_up == 0 unless on (instance, collector, via)
          label_replace(mvpn_bmp_router_up == 0, "via", "$1", "router", "(.+)")
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The BGP session with {{ $labels.peer }} is down."
      - alert: MvpnBmpRouterDown
        expr: mvpn_bmp_router_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The BMP connection from {{ $labels.router }} is down."
      # A finding has settled already, and brings its own severity label.
      - alert: MvpnFinding
        expr: mvpn_findings{check!="peer-down"} > 0
        annotations:
          summary: "{{ $labels.check }}: {{ $value }} found. Run mvpn-collector check."
      - alert: MvpnMalformedUpdates
        expr: increase(mvpn_peer_malformed_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} sends malformed UPDATEs. Run mvpn-collector malformed."
      - alert: MvpnRoutesRefused
        expr: increase(mvpn_peer_refused_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} has reached max_routes."
