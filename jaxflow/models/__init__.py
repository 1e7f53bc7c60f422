"""The models, their fits and the saved format. Importing a model registers it for loading."""

from jaxflow.models import arma_arch, chain  # noqa: F401
