"""The models, their fits and the saved format. Importing a model registers it for loading."""

from jaxflow.models import arma, arma_arch, chain, farima, farima_garch, fgn, parma, sparfima  # noqa: F401
