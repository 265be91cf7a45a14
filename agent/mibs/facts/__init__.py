"""What the objects show. Where two MIBs show one fact, it is derived once, here."""
