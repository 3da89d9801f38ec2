"""Engines advance runs of a model through time. They share one state (`runs`) and one handling of events (`agenda`)."""
