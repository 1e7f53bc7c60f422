"""The record, its calendar, gaps, seasons and transforms."""
