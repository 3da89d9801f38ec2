"""The panes. Each shows what it is given, and posts a message for what the user does."""
