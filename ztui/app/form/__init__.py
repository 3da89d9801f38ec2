"""The form's rows, with no Textual in them: which there are, what each shows, and how it answers a key."""
