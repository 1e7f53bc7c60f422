"""`python -m jaxflow`."""

from jaxflow.cli import main

main()
