"""Reads the store and serves it over SNMP. Nothing here is a public Python API."""
