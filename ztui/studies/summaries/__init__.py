"""The sentences that the log shows for each kind of result."""
