"""The rows of every table in OID order, for each audience. What a column shows is in `agent.mibs`."""
