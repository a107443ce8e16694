"""The script that times every member of every results class knows how to call them all."""

from pathlib import Path

import pytest
from benchmarks.methods_recipes import RECIPES, calls_of, members_of, parameters_of, people, results_classes


def test_every_results_class_has_a_fit():
    assert {recipe.kind for recipe in RECIPES} == set(results_classes())


@pytest.mark.parametrize("kind", results_classes())
def test_every_member_is_given_the_arguments_that_it_needs(kind):
    data = people(20)
    recipe = next(recipe for recipe in RECIPES if recipe.kind is kind)
    assert "summary_frame" in members_of(kind)
    for member in members_of(kind):
        needed = set()
        for name, parameter in parameters_of(kind, member).items():
            is_collector = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if parameter.default is parameter.empty and not is_collector:
                needed.add(name)
        for arguments in calls_of(recipe, member, data, Path()).values():
            assert needed <= set(arguments), f"Give {member} its arguments in tests/benchmarks/methods_recipes.py."
