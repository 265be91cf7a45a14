"""The SNMP protocol: transport, access, pysnmp, requests and notifications."""
