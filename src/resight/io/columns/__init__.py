"""Recognising what a column holds: identifiers, dates, seasons or statuses."""
