"""Tells people when a finding opens or ends, and when the source goes silent."""
