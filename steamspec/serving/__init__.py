"""Serves a result folder: its report as a live page, its tables, and metrics."""
