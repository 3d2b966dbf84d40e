"""The station: PPS -> scope or radio -> F-array -> capture file -> outbox -> uplink."""
