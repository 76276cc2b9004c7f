"""The kinds of model that can be fitted from data alone, by name."""

from sojourn._learning.recipes import MarkovRecipe, Recipe, SemiMarkovRecipe

RECIPES: dict[str, type[Recipe]] = {"hsmm": SemiMarkovRecipe, "hmm": MarkovRecipe}
