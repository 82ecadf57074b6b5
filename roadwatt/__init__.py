"""What two or more agents share: messages, links, journal, runtime, config and roads."""
