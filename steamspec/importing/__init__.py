"""Turns the networks of other tools into specs."""
