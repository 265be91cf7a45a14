"""Capture files as a source of events: pcap, pcapng and MRT."""
