"""One module for each benchmark of `roadwatt hil benchmark`, named after it."""
