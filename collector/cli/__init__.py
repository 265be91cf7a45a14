"""The commands: flags in, text out, and no reasoning of their own. Answers come from `agent.diagnosis`."""
