"""The Textual app. It shows results and edits a scenario; the worker computes."""
