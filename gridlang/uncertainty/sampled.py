"""Sets made from distributions: by sampling, or by Wasserstein-optimal points."""

import functools
from typing import cast

import numpy as np
from attrs import AttrsInstance, astuple, evolve

from gridlang.arrays import Floats
from gridlang.diagnostics import error, listing, suggest
from gridlang.sampling.designs import correlate, uniforms
from gridlang.sampling.distributions import Distribution, Empirical
from gridlang.sampling.wasserstein import discretise
from gridlang.semantics import expressions
from gridlang.syntax import tree as t
from gridlang.uncertainty.correlations import Matching, impose
from gridlang.uncertainty.draws import Draw, read_draw
from gridlang.uncertainty.matching import swarm_correlate
from gridlang.uncertainty.outcomes import (
    MOST_SCENARIOS,
    Outcomes,
    check_size,
    equally_likely,
    errors_at,
    product,
    width_of,
)
from gridlang.uncertainty.recipes import Recipe

_MATCHINGS: dict[str, Matching] = {"iman_conover": correlate, "swarm": swarm_correlate}
_MOST_POINTS = 1000


def sample(recipe: Recipe) -> Outcomes:
    nodes = recipe.arguments(["count"], ["seed", "matching"])
    count = expressions.whole_number(nodes["count"], recipe.scope, "the number of samples", 1, MOST_SCENARIOS)
    draws, correlations = _read(recipe)
    check_size(count, width_of([draw.target for draw in draws]), nodes["count"].span)
    rng, matching = recipe.generator(nodes.get("seed")), _matching(nodes.get("matching"))
    is_plain = recipe.call.function.text == "monte_carlo"
    levels = []
    for draw in draws:
        flat = uniforms(
            "monte_carlo" if is_plain else "latin_hypercube", count, int(np.prod(draw.shape)), rng
        )
        levels.append(flat.reshape(count, *draw.shape))
    if correlations:
        impose(recipe.scope.model, correlations, draws, levels, matching, rng)
    return equally_likely(count, [draw.change(own) for draw, own in zip(draws, levels, strict=True)])


def wasserstein(recipe: Recipe) -> Outcomes:
    """Every pairing of the points of each draw. A point holds for all periods and instances."""
    nodes, span = recipe.arguments(["points"], ["order"]), recipe.call.span
    count = expressions.whole_number(nodes["points"], recipe.scope, "the number of points", 1, _MOST_POINTS)
    order = expressions.plain_number(nodes["order"], recipe.scope, "the order") if "order" in nodes else 1
    draws, correlations = _read(recipe)
    for field in correlations:
        mend = "sample with 'latin_hypercube', and 'reduce' the result"
        raise error(field.span, "the points of 'wasserstein' are independent", mend)
    check_size(count ** min(len(draws), 20), width_of([draw.target for draw in draws]), span)
    factors = []
    for draw in draws:
        # The widest stands for all: as quantiles, its points are exact for any that differ in place or scale.
        spread = draw.law.quantile(0.99) - draw.law.quantile(0.01)
        if not spread.size:
            continue
        law = _element(draw.law, spread.shape, int(spread.argmax()))
        with errors_at(span):
            points, probabilities = discretise(law, count, order)
        outcomes = equally_likely(len(points), [draw.change(law.cdf(points)[:, None, None])])
        factors.append(evolve(outcomes, probabilities=probabilities))
    return functools.reduce(lambda a, b: product(a, b, span), factors or [equally_likely(1, [])])


def _element(law: Distribution, shape: tuple[int, ...], at: int) -> Distribution:
    """The distribution of one period and instance."""
    if isinstance(law, Empirical):
        return law
    parts = cast(list[Distribution | Floats], astuple(cast(AttrsInstance, law), recurse=False))
    return type(law)(
        *(
            _element(part, shape, at)
            if isinstance(part, Distribution)
            else np.broadcast_to(part, shape).flat[at]
            for part in parts
        )
    )


def _read(recipe: Recipe) -> tuple[list[Draw], list[t.Field]]:
    block, model = recipe.block, recipe.scope.model
    draws: list[Draw] = []
    correlations = []
    if block.cases or block.rows or not block.fields:
        message = f"'{recipe.call.function.text}' needs to be told what to draw, and nothing else"
        raise error(
            recipe.call.span, message, "follow it with for example '{ load.profile ~ normal(sd = 10 %) }'"
        )
    for field in block.fields:
        if field.kind == "=" and isinstance(field.target, t.Call):
            correlations.append(field)
        elif field.kind != "~":
            mend = "write '~' before a distribution; to fix a value, multiply by a listed set"
            raise error(field.span, "only draws and correlations can stand here", mend)
        else:
            draw = read_draw(model, field)
            rivals = [other.target.positions for other in draws if other.target.name == draw.target.name]
            if any(np.isin(draw.target.positions, positions).any() for positions in rivals):
                mend = "remove one, or select different instances"
                raise error(field.target.span, f"'{draw.target.text}' is drawn twice", mend)
            draws.append(draw)
    return draws, correlations


def _matching(node: t.Expression | None) -> Matching:
    if node is None:
        return correlate
    name = node.span.text.strip('"')
    if name not in _MATCHINGS:
        mend = suggest(name, _MATCHINGS, f"use one of {listing(_MATCHINGS)}")
        raise error(node.span, f"unknown way of matching correlations '{name}'", mend)
    return _MATCHINGS[name]
