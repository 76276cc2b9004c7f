"""The section on many sequences, and on their clusters."""

from functools import partial

import numpy as np

from sojourn._models.mixture.mixture import BaseMixture
from sojourn.plots import _many
from sojourn.plots._report.parts import Material, Section, first_few
from sojourn.plots._style import percent

#: With fewer, each sequence gets a picture of its own.
FEWEST_SEQUENCES, _MOST_CLUSTERS = 9, 12


def sequences(material: Material, section: Section) -> None:
    subject, model, easel = material.subject, material.subject.model, material.easel
    section.keyed = True
    section.guide = (
        "Each thin line is a sequence, coloured by its likeliest path, and those that begin alike lie together. The "
        "stacked plots show the share of the sequences that is in each state, step by step."
    )
    if subject.n_sequences > _many.MOST_LINES:
        section.notes.append(f"The lines are those of {_many.MOST_LINES:,} evenly chosen sequences.")
    section.pictures.append(easel.along_time([(partial(_many.draw_sequences, subject=subject), 4.0)], "Every sequence"))
    draw = partial(_many.draw_occupation, subject=subject)
    if not isinstance(model, BaseMixture):
        section.pictures.append(easel.along_time([(draw, 2.0)], "The share of each state at each step"))
        return
    table = [["cluster", "fitted share", "sequences", "mean chance"]]
    for k in range(model.n_clusters):
        own = subject.memberships[subject.clusters == k, k]
        sure = percent(float(np.minimum(own.mean(), 1))) if len(own) else "-"
        table.append([str(k), percent(model._shares.typical[k]), f"{len(own):,}", sure])
    section.blocks.append(table)
    section.terms = {
        "sequences": "How many are likelier to be from this cluster than from any other.",
        "mean chance": "How sure the model is of those. Under about 80%, the clusters overlap much.",
    }
    for k in first_few(section, model.n_clusters, _MOST_CLUSTERS, "clusters", "sojourn.plots.occupation(cluster=)"):
        own_draw = partial(draw, states=model._states[k])
        section.pictures.append(easel.small(own_draw, f"The share of each state in cluster {k}", f"Cluster {k}"))
