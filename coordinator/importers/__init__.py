"""Every reader of users' files: tables, feeders, maps and station lists."""
