"""The kinds of model that can be fitted from data alone, by name."""

from sojourn._learning.recipes import MarkovRecipe, Recipe, SemiMarkovRecipe
from sojourn._learning.symbol_recipes import ArrivalRecipe, DoubleRecipe, PairwiseRecipe
from sojourn._switching.recipe import GaussianPairwiseRecipe

RECIPES: dict[str, type[Recipe]] = {
    "hsmm": SemiMarkovRecipe,
    "hmm": MarkovRecipe,
    "double": DoubleRecipe,
    "pairwise": PairwiseRecipe,
    "dbmap": ArrivalRecipe,
    "gaussian-pairwise": GaussianPairwiseRecipe,
}
