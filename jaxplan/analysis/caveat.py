"""The notices that bear on a decision itself."""


class Caveat(str):
    """A notice that whoever signs the plan must read, so the page puts it beside the answer."""
