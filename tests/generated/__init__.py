"""Models that nobody wrote by hand, and an oracle for them that shares no code with ztui."""
