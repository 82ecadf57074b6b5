"""One module per kind of file, named after it, with `recognises(head)` and `describe(question)`."""
