"""Routes merged across peers, and the tables that find them by RD, PE and VRF. There is no SQL here."""
