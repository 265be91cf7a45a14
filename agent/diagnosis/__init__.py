"""What the routes mean. `trace` follows one stream, `checks` look at the rest, and `survey` runs both.

`report` and `monitor` decide when a condition has become a finding, and `answers` are for the commands.
"""
