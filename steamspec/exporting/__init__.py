"""Turns a spec into the network of another tool."""
