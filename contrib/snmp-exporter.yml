# An snmp_exporter module for the three advertisement tables, for versions up to 0.22. Tried with 0.21.
# It makes a series for each advertisement. On a large network, /metrics is far cheaper.
# No lookup replaces an index's label: routes that go during a scrape would then collide, and fail it.
mvpn:
  version: 2
  max_repetitions: 50
  auth:
    community: public
  walk:
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.6
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.8
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.9
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.1
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.7
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.9
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.5
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.7
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.8
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.1
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.7
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.9
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.10
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.11
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.13
    - 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.14
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.1
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.7
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.9
    - 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.11
  metrics:
    - name: mvpn_ipmsi_received_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.6
      type: counter
      help: Announcements heard.
      indexes: &ipmsi_index
        - {labelname: vrf, type: DisplayString}
        - {labelname: afi, type: gauge}
        - {labelname: rd_octets, type: OctetString}
        - {labelname: originator, type: InetAddress}
      lookups: &ipmsi_route
        - labels: [vrf, afi, rd_octets, originator]
          labelname: route
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.1
          type: DisplayString
        - labels: [vrf, afi, rd_octets, originator]
          labelname: pe_name
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.9
          type: DisplayString
        - labels: [vrf, afi, rd_octets, originator]
          labelname: rd
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.7
          type: DisplayString
    - name: mvpn_ipmsi_malformed_tunnel_type_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.8
      type: counter
      help: Those with an undefined tunnel type.
      indexes: *ipmsi_index
      lookups: *ipmsi_route
    - name: mvpn_ipmsi_malformed_tunnel_id_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.9
      type: counter
      help: Those with a malformed tunnel identifier.
      indexes: *ipmsi_index
      lookups: *ipmsi_route
    - name: mvpn_inter_as_ipmsi_received_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.5
      type: counter
      help: Announcements heard.
      indexes: &inter_as_ipmsi_index
        - {labelname: vrf, type: DisplayString}
        - {labelname: afi, type: gauge}
        - {labelname: rd_octets, type: OctetString}
        - {labelname: source_as, type: gauge}
      lookups: &inter_as_ipmsi_route
        - labels: [vrf, afi, rd_octets, source_as]
          labelname: route
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.1
          type: DisplayString
        - labels: [vrf, afi, rd_octets, source_as]
          labelname: pe_name
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.9
          type: DisplayString
        - labels: [vrf, afi, rd_octets, source_as]
          labelname: rd
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.7
          type: DisplayString
    - name: mvpn_inter_as_ipmsi_malformed_tunnel_type_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.7
      type: counter
      help: Those with an undefined tunnel type.
      indexes: *inter_as_ipmsi_index
      lookups: *inter_as_ipmsi_route
    - name: mvpn_inter_as_ipmsi_malformed_tunnel_id_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.8
      type: counter
      help: Those with a malformed tunnel identifier.
      indexes: *inter_as_ipmsi_index
      lookups: *inter_as_ipmsi_route
    - name: mvpn_spmsi_received_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.11
      type: counter
      help: Announcements heard.
      indexes: &spmsi_index
        - {labelname: vrf, type: DisplayString}
        - {labelname: group, type: InetAddress}
        - {labelname: group_length, type: gauge}
        - {labelname: source_octets, type: OctetString}
        - {labelname: source_length, type: gauge}
        - {labelname: originator, type: InetAddress}
      lookups: &spmsi_route
        - labels: [vrf, group, group_length, source_octets, source_length, originator]
          labelname: route
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.1
          type: DisplayString
        - labels: [vrf, group, group_length, source_octets, source_length, originator]
          labelname: pe_name
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.9
          type: DisplayString
        - labels: [vrf, group, group_length, source_octets, source_length, originator]
          labelname: rd
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.7
          type: DisplayString
        - labels: [vrf, group, group_length, source_octets, source_length, originator]
          labelname: source
          oid: 1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.11
          type: DisplayString
    - name: mvpn_spmsi_malformed_tunnel_type_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.13
      type: counter
      help: Those with an undefined tunnel type.
      indexes: *spmsi_index
      lookups: *spmsi_route
    - name: mvpn_spmsi_malformed_tunnel_id_total
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.14
      type: counter
      help: Those with a malformed tunnel identifier.
      indexes: *spmsi_index
      lookups: *spmsi_route
    - name: mvpn_spmsi_joins
      oid: 1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.10
      type: gauge
      help: Joins that the S-PMSI carries.
      indexes: *spmsi_index
      lookups: *spmsi_route
