"""Several gauges fitted at once."""


class BasinFit:
    pass
