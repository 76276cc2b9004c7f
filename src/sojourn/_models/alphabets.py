"""Which columns of a model's data hold symbols."""

from sojourn._core.encoding import Symbols
from sojourn._models.base import BaseModel
from sojourn._models.emission_model import EmissionModel
from sojourn._models.mixture.mixture import BaseMixture
from sojourn._models.symbolic.base import SymbolModel


def alphabets(model: BaseModel) -> list[Symbols | None]:
    """For each of the model's columns, its symbols, or None if it holds measurements."""
    if isinstance(model, BaseMixture):
        return alphabets(model.models[0])
    if isinstance(model, EmissionModel) and model.emission.n_features:
        return model.emission._alphabets()
    return [model._alphabet] if isinstance(model, SymbolModel) else [None] * model._n_features
