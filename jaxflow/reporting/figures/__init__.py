"""One function a figure. `jaxflow.plot` is their public namespace."""
