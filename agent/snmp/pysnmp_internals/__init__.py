"""Everything that depends on pysnmp's internals. pysnmp does the message processing and the security.

We give it datagrams and take datagrams from it, look up communities for it, and hand it varbind lists
that are already encoded.
"""
