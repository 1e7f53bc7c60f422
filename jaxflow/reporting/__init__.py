"""Figures and the HTML report. The public names are `jaxflow.report` and `jaxflow.plot`."""
