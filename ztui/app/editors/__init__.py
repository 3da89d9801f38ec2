"""Dialogs that edit a setting or add an intervention, by offering what is valid."""
