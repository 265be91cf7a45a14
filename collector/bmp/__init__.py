"""BMP (RFC 7854) as a source of events: what each PE sends its reflector."""
