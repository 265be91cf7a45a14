# A template in Zabbix 6.0's format, tried in 6.0. Later versions convert it as they import it (untried).
# Import it, and link it to a host with an SNMP interface. Each finding is one problem, until it clears.
# If you set snmp.root_oid, replace 1.3.6.1.4.1.8072.9999.9999.6514 throughout.
# The three advertisement rules make an item for each route. On a large network, disable them.
zabbix_export:
  version: '6.0'
  groups:
    - uuid: de92ebd1b1a14d48b38047104d69f0c1
      name: Templates/Multicast VPN
  templates:
    - uuid: e08f2fe9531a41fdb2a76da85a270564
      template: MVPN collector by SNMP
      name: MVPN collector by SNMP
      groups:
        - name: Templates/Multicast VPN
      macros:
        - {macro: '{$MVPN.INTERVAL}', value: 1m, description: Between polls.}
        - {macro: '{$MVPN.DISCOVERY}', value: 10m, description: 'Between discoveries of VRFs, peers and routes.'}
        - {macro: '{$MVPN.PATIENCE}', value: 3m, description: How long the collector may be silent or behind.}
      items:
        - uuid: cedd06b142b541ce929e8abec1a1ce06
          name: 'Collector state'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.1.0'
          key: 'mvpn.state'
          delay: '{$MVPN.INTERVAL}'
          valuemap: {name: Collector state}
          triggers:
            - uuid: 73ea9bf2b9bc4040be12c5f7457b4314
              name: 'The collector is not keeping its store current'
              expression: 'min(/MVPN collector by SNMP/mvpn.state,{$MVPN.PATIENCE})>1 and last(/MVPN collector by SNMP/mvpn.state)<>5'
              priority: HIGH
              description: Findings stay as they were. Run mvpn-collector status.
            - uuid: eb62e23a74564d7381ac95b9abac0375
              name: 'The collector does not answer'
              expression: 'nodata(/MVPN collector by SNMP/mvpn.state,{$MVPN.PATIENCE})=1'
              priority: HIGH
              description: Findings stay as they were. Check the service, and the way to its SNMP port.
        - uuid: 0b78dd04a1554962beef45c1b2b8fa39
          name: 'Critical findings'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.6.0'
          key: 'mvpn.findings.critical'
          delay: '{$MVPN.INTERVAL}'
        - uuid: 3d8e5b1a97c64f2ab0d4e6c81f72a935
          name: 'The view is whole'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.9.0'
          key: 'mvpn.view.whole'
          delay: '{$MVPN.INTERVAL}'
          description: 1 for true, and 2 for false.
        - uuid: b62c738d8744472e9249f2a67ef56df6
          name: 'Warnings'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.7.0'
          key: 'mvpn.findings.warning'
          delay: '{$MVPN.INTERVAL}'
        - uuid: d9e907829dfd41b9aa704c66fc4b2b78
          name: 'Findings'
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#CHECKED},1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.8,{#CHECK},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.2,{#SEVERITY},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.3,{#VRF},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.4,{#SUBJECT},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.5,{#MESSAGE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.6,{#PES},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.8,{#KEY},1.3.6.1.4.1.8072.9999.9999.6514.3.1.8.1.9]'
          key: 'mvpn.findings'
          delay: '{$MVPN.INTERVAL}'
          value_type: TEXT
          history: '0'
          trends: '0'
          description: The whole table in one walk. An item that polled its own row could never see it go.
          preprocessing:
            - &as_text
              type: JAVASCRIPT
              parameters:
                - |
                  // Net-SNMP gives text that is not ASCII in hex. A name may also just look like hex.
                  return JSON.stringify(JSON.parse(value), function (_, given) {
                    if (typeof given !== 'string' || !/^([0-9A-F]{2}\s+)+([0-9A-F]{2})?$/.test(given)) return given;
                    try {
                      var text = decodeURIComponent(given.replace(/([0-9A-F]{2})\s*/g, '%$1'));
                      return /[^\x00-\x7f]/.test(text) ? text : given;
                    } catch (error) {
                      return given;
                    }
                  });
            - type: JAVASCRIPT
              parameters:
                - |
                  var rows = JSON.parse(value);
                  // An agent that has just started has no findings yet, and that must close no problem.
                  if (!rows.some(function (row) { return row['{#CHECKED}'] === '1'; })) return null;
                  // A row that came during the walk has only its later columns, and waits for the next.
                  return JSON.stringify(rows.filter(function (row) { return row['{#CHECK}'] && row['{#KEY}']; }).map(function (row) {
                    var vrf = row['{#VRF}'], pes = row['{#PES}'];
                    return {
                      key: row['{#KEY}'], check: row['{#CHECK}'], severity: row['{#SEVERITY}'], vrf: vrf, pes: pes,
                      subject: row['{#SUBJECT}'], message: row['{#MESSAGE}'],
                      place: (vrf ? ' in ' + vrf : '') + (pes ? ' on ' + pes : '')
                    };
                  }));
        - uuid: 6a1f0c7d52b94e0c8f3d27a4b9e1c560
          name: 'Findings listed'
          type: DEPENDENT
          key: 'mvpn.findings.listed'
          delay: '0'
          master_item: {key: mvpn.findings}
          preprocessing:
            - type: JSONPATH
              parameters: ['$.length()']
      discovery_rules:
        - uuid: 1b46652d22c6415582326fa11cabcf70
          name: Findings
          type: DEPENDENT
          key: mvpn.finding.discovery
          delay: '0'
          master_item: {key: mvpn.findings}
          lifetime: 1d
          lld_macro_paths:
            - {lld_macro: '{#KEY}', path: $.key}
            - {lld_macro: '{#CHECK}', path: $.check}
            - {lld_macro: '{#SEVERITY}', path: $.severity}
            - {lld_macro: '{#VRF}', path: $.vrf}
            - {lld_macro: '{#PES}', path: $.pes}
            - {lld_macro: '{#PLACE}', path: $.place}
            - {lld_macro: '{#SUBJECT}', path: $.subject}
            - {lld_macro: '{#MESSAGE}', path: $.message}
          item_prototypes:
            - uuid: cdc00bb46bdd45d5a1fdf4e136c6de90
              name: 'Finding {#CHECK}{#PLACE}: {#SUBJECT}'
              type: DEPENDENT
              key: 'mvpn.finding[{#KEY}]'
              delay: '0'
              master_item: {key: mvpn.findings}
              preprocessing:
                - type: JSONPATH
                  parameters: ['$[?(@.key == "{#KEY}")].length()']
              trigger_prototypes:
                - uuid: b1cb250a6f5f4a9d80cca7475dfb69dc
                  name: '{#CHECK}{#PLACE}: {#SUBJECT}'
                  expression: 'last(/MVPN collector by SNMP/mvpn.finding[{#KEY}])>0'
                  priority: HIGH
                  description: '{#MESSAGE}'
                  tags:
                    - {tag: check, value: '{#CHECK}'}
                    - {tag: pe, value: '{#PES}'}
                    - {tag: vrf, value: '{#VRF}'}
          overrides:
            - name: A warning is less severe
              step: '1'
              filter:
                conditions:
                  - {macro: '{#SEVERITY}', value: '^1$', formulaid: A}
              operations:
                - {operationobject: TRIGGER_PROTOTYPE, operator: REGEXP, value: '.', severity: WARNING}
        - uuid: 58202119b90047fdba60135e19a0753b
          name: VRFs
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#STATUS},1.3.6.1.2.1.10.166.11.1.2.2.1.6]'
          key: mvpn.vrf.discovery
          delay: '{$MVPN.DISCOVERY}'
          preprocessing:
            - type: JAVASCRIPT
              parameters:
                - |
                  // A VRF's name is in its index: a length, then one number for each octet.
                  return JSON.stringify(JSON.parse(value).map(function (row) {
                    var octets = row['{#SNMPINDEX}'].split('.').slice(1);
                    row['{#VRF}'] = decodeURIComponent(escape(String.fromCharCode.apply(null, octets)));
                    return row;
                  }));
          item_prototypes:
            - uuid: 44a0fee64f1a4337ab616f979d83acf2
              name: 'VRF {#VRF}: routes'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.2.1.10.166.11.1.3.1.1.3.{#SNMPINDEX}'
              key: 'mvpn.vrf.routes[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
        - uuid: 0e6eff8c2c8a425fba243bc45395fd87
          name: Peers
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#PEER},1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.21]'
          key: mvpn.peer.discovery
          preprocessing: [*as_text]
          delay: '{$MVPN.DISCOVERY}'
          item_prototypes:
            - uuid: 20edcb1c82684edc8d0e99619cb5c618
              name: 'Peer {#PEER}: state'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.4.{#SNMPINDEX}'
              key: 'mvpn.peer.state[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
              valuemap: {name: Peer state}
            - uuid: ad19c60709fb4165899190562b98af60
              name: 'Peer {#PEER}: routes'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.12.{#SNMPINDEX}'
              key: 'mvpn.peer.routes[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
            - uuid: 788d6ce514514fa08514ebd03166a292
              name: 'Peer {#PEER}: malformed'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.16.{#SNMPINDEX}'
              key: 'mvpn.peer.malformed[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
              trigger_prototypes:
                - uuid: 2741525d0d554a8c8de57899436a67ba
                  name: '{#PEER} is sending malformed UPDATEs'
                  expression: 'last(/MVPN collector by SNMP/mvpn.peer.malformed[{#SNMPINDEX}])>min(/MVPN collector by SNMP/mvpn.peer.malformed[{#SNMPINDEX}],15m)'
                  priority: WARNING
                  description: This covers messages that left no route to make a finding. Run mvpn-collector malformed.
        - uuid: 79b885be171c444cab855fc0ca24a151
          name: I-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.1,{#VRF},1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.5,{#FAMILY},1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.6]'
          key: mvpn.ipmsi.discovery
          preprocessing: [*as_text]
          delay: '{$MVPN.DISCOVERY}'
          lifetime: 1h
          item_prototypes:
            - uuid: 177831d646834e02b7be576a0bfeed02
              name: '{#VRF}: {#FAMILY} {#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.7.{#SNMPINDEX}'
              key: 'mvpn.ipmsi.malformed[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
        - uuid: d5ead799295c4d5eb91c5630cc95391c
          name: Inter-AS I-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.1,{#VRF},1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.5,{#FAMILY},1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.6]'
          key: mvpn.interas.discovery
          preprocessing: [*as_text]
          delay: '{$MVPN.DISCOVERY}'
          lifetime: 1h
          item_prototypes:
            - uuid: 77b426c3b9654078bdc3c2e5ccbadf23
              name: '{#VRF}: {#FAMILY} {#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.6.{#SNMPINDEX}'
              key: 'mvpn.interas.malformed[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
        - uuid: c4e7fdaf41b344b4aca6962bb3187d69
          name: S-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.1,{#VRF},1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.5,{#FAMILY},1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.6]'
          key: mvpn.spmsi.discovery
          preprocessing: [*as_text]
          delay: '{$MVPN.DISCOVERY}'
          lifetime: 1h
          item_prototypes:
            - uuid: 8b3549db95ac493b902e0947a5a3a839
              name: '{#VRF}: {#FAMILY} {#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.12.{#SNMPINDEX}'
              key: 'mvpn.spmsi.malformed[{#SNMPINDEX}]'
              delay: '{$MVPN.INTERVAL}'
      valuemaps:
        - uuid: 5815a037a8d147958be5b3c589d2a7a7
          name: Collector state
          mappings:
            - {value: '1', newvalue: ok}
            - {value: '2', newvalue: stalled}
            - {value: '3', newvalue: dropping}
            - {value: '4', newvalue: stopped}
            - {value: '5', newvalue: imported}
            - {value: '6', newvalue: clockSkew}
        - uuid: acb5b53ef54b4fb68ab24945945741dc
          name: Peer state
          mappings:
            - {value: '1', newvalue: down}
            - {value: '2', newvalue: loading}
            - {value: '3', newvalue: up}
  triggers:
    - uuid: 9c4b7e20d1f843a6a5e98b3f60c2d714
      name: 'The collector cannot tell: it lacks a whole table'
      expression: 'min(/MVPN collector by SNMP/mvpn.view.whole,{$MVPN.PATIENCE})=2 and last(/MVPN collector by SNMP/mvpn.state)=1 and count(/MVPN collector by SNMP/mvpn.view.whole,{$MVPN.PATIENCE})>1'
      priority: WARNING
      description: Faults may go unseen. Run mvpn-collector status.
    - uuid: e57a93c6480b4d1f9b26d0a7c3f81e42
      name: 'The findings cannot be read'
      expression: 'nodata(/MVPN collector by SNMP/mvpn.findings.listed,{$MVPN.PATIENCE})=1 and count(/MVPN collector by SNMP/mvpn.findings.critical,{$MVPN.PATIENCE})>2'
      priority: HIGH
      description: Their problems stay as they were. See the error of the item Findings.
