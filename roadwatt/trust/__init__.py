"""Who may say what: keys, the roster, and the checks between a link and a core."""
