"""The live source: ExaBGP holds the sessions, and its lines become events for the writer."""
