# A template for Zabbix 6.4 and later. UNTRIED in Zabbix itself: a test holds its OIDs against the agent.
# If you set snmp.root_oid, replace 1.3.6.1.4.1.8072.9999.9999.6514 throughout.
zabbix_export:
  version: '6.4'
  template_groups:
    - uuid: de92ebd1b1a14d48b38047104d69f0c1
      name: Templates/Multicast VPN
  templates:
    - uuid: e08f2fe9531a41fdb2a76da85a270564
      template: MVPN collector by SNMP
      name: MVPN collector by SNMP
      groups:
        - name: Templates/Multicast VPN
      items:
        - uuid: cedd06b142b541ce929e8abec1a1ce06
          name: 'Collector state'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.1.0'
          key: 'mvpn.state'
          triggers:
            - uuid: 73ea9bf2b9bc4040be12c5f7457b4314
              name: 'The collector is not keeping its store current'
              expression: 'min(/MVPN collector by SNMP/mvpn.state,2m)>1'
              priority: HIGH
        - uuid: 0b78dd04a1554962beef45c1b2b8fa39
          name: 'Critical findings'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.6.0'
          key: 'mvpn.findings.critical'
          triggers:
            - uuid: 30997f7f07d44019a82e8eef51cc803b
              name: 'A multicast VPN has a critical fault: run mvpn-collector check'
              expression: 'last(/MVPN collector by SNMP/mvpn.findings.critical)>0'
              priority: HIGH
        - uuid: b62c738d8744472e9249f2a67ef56df6
          name: 'Warnings'
          type: SNMP_AGENT
          snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.1.7.0'
          key: 'mvpn.findings.warning'
      discovery_rules:
        - uuid: 58202119b90047fdba60135e19a0753b
          name: VRFs
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#STATUS},1.3.6.1.2.1.10.166.11.1.2.2.1.6]'
          key: mvpn.vrf.discovery
          delay: 10m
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
        - uuid: 0e6eff8c2c8a425fba243bc45395fd87
          name: Peers
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#PEER},1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.5]'
          key: mvpn.peer.discovery
          delay: 10m
          item_prototypes:
            - uuid: 20edcb1c82684edc8d0e99619cb5c618
              name: 'Peer {#PEER}: state'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.4.{#SNMPINDEX}'
              key: 'mvpn.peer.state[{#SNMPINDEX}]'
              trigger_prototypes:
                - uuid: 953d3efb58454359aac230795f5c44cf
                  name: 'The BGP session with {#PEER} is down'
                  expression: 'last(/MVPN collector by SNMP/mvpn.peer.state[{#SNMPINDEX}])=1'
                  priority: HIGH
            - uuid: ad19c60709fb4165899190562b98af60
              name: 'Peer {#PEER}: routes'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.12.{#SNMPINDEX}'
              key: 'mvpn.peer.routes[{#SNMPINDEX}]'
            - uuid: 788d6ce514514fa08514ebd03166a292
              name: 'Peer {#PEER}: malformed'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.3.1.2.1.16.{#SNMPINDEX}'
              key: 'mvpn.peer.malformed[{#SNMPINDEX}]'
              trigger_prototypes:
                - uuid: 2741525d0d554a8c8de57899436a67ba
                  name: '{#PEER} is sending malformed UPDATEs'
                  expression: 'last(/MVPN collector by SNMP/mvpn.peer.malformed[{#SNMPINDEX}])>min(/MVPN collector by SNMP/mvpn.peer.malformed[{#SNMPINDEX}],15m)'
                  priority: WARNING
        - uuid: 79b885be171c444cab855fc0ca24a151
          name: I-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.4.1.1]'
          key: mvpn.ipmsi.discovery
          delay: 10m
          item_prototypes:
            - uuid: 177831d646834e02b7be576a0bfeed02
              name: '{#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.1.1.7.{#SNMPINDEX}'
              key: 'mvpn.ipmsi.malformed[{#SNMPINDEX}]'
              trigger_prototypes:
                - uuid: 3de6d380bde34049b32fcbeb458d267e
                  name: '{#ROUTE} arrived with a malformed tunnel'
                  expression: 'last(/MVPN collector by SNMP/mvpn.ipmsi.malformed[{#SNMPINDEX}])>min(/MVPN collector by SNMP/mvpn.ipmsi.malformed[{#SNMPINDEX}],15m)'
                  priority: HIGH
        - uuid: d5ead799295c4d5eb91c5630cc95391c
          name: Inter-AS I-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.5.1.1]'
          key: mvpn.interas.discovery
          delay: 10m
          item_prototypes:
            - uuid: 77b426c3b9654078bdc3c2e5ccbadf23
              name: '{#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.2.1.6.{#SNMPINDEX}'
              key: 'mvpn.interas.malformed[{#SNMPINDEX}]'
              trigger_prototypes:
                - uuid: 4c2fc5f7e0ec414fb35f33cccc2490ca
                  name: '{#ROUTE} arrived with a malformed tunnel'
                  expression: 'last(/MVPN collector by SNMP/mvpn.interas.malformed[{#SNMPINDEX}])>min(/MVPN collector by SNMP/mvpn.interas.malformed[{#SNMPINDEX}],15m)'
                  priority: HIGH
        - uuid: c4e7fdaf41b344b4aca6962bb3187d69
          name: S-PMSI advertisements
          type: SNMP_AGENT
          snmp_oid: 'discovery[{#ROUTE},1.3.6.1.4.1.8072.9999.9999.6514.3.1.6.1.1]'
          key: mvpn.spmsi.discovery
          delay: 10m
          item_prototypes:
            - uuid: 8b3549db95ac493b902e0947a5a3a839
              name: '{#ROUTE}: malformed tunnels'
              type: SNMP_AGENT
              snmp_oid: '1.3.6.1.4.1.8072.9999.9999.6514.1.1.4.3.1.12.{#SNMPINDEX}'
              key: 'mvpn.spmsi.malformed[{#SNMPINDEX}]'
              trigger_prototypes:
                - uuid: 5be4e99d8b1845a09adaf8bbe6e8fe99
                  name: '{#ROUTE} arrived with a malformed tunnel'
                  expression: 'last(/MVPN collector by SNMP/mvpn.spmsi.malformed[{#SNMPINDEX}])>min(/MVPN collector by SNMP/mvpn.spmsi.malformed[{#SNMPINDEX}],15m)'
                  priority: HIGH
