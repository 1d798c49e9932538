"""The verbs: each takes a study, runs the pipeline and gives labelled tables."""
