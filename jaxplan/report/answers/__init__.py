"""A plan in plain sentences, for the terminal and the page alike: a module for each question."""
