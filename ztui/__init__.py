"""A terminal workbench for outbreak models."""
