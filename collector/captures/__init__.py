"""Capture files as a source of events: pcap, pcapng, MRT and raw BMP."""
