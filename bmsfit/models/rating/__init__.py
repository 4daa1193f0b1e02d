"""Tariffs in use: an optimal one applied to policies, and what any tariff charges."""
