"""The steps of `studies.fit`, from a posterior to a result."""
