"""Protocols, studies, statistics, the report and the audit."""
