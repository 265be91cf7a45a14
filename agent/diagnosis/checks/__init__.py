"""The checks on routes, VPNs and sessions. docs/troubleshooting.md says what each means."""
