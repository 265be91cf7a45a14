"""The checks. docs/troubleshooting.md says what each means; a false alarm costs more than a missed one."""
