"""What an editor says of the names that are part of the language, and so have no text in the library."""

from collections.abc import Mapping

_DATA = "header, decimal, time, from, to, zone, dates, stamps, resample, where, each"
_DRAW = "relative, min, max"


def _entries(text: str) -> Mapping[str, tuple[str, str]]:
    """By name, the signature and the meaning."""
    pairs = (line.strip().split(": ", 1) for line in text.strip().splitlines())
    return {signature.partition("(")[0]: (signature, meaning) for signature, meaning in pairs}


FUNCTIONS = _entries(f"""
    sum(x): The sum over instances and time, over the axis after 'over', or for each group after 'by'.
    mean(x): The mean over instances and time, over the axis after 'over', or for each group after 'by'.
    count(x): How often a condition holds, the size of a selection, or the corners of a curve.
    max(x, ...): The greatest over instances and time. Of several arguments, element by element.
    min(x, ...): The least over instances and time. Of several arguments, element by element.
    norm(x, ...): The Euclidean norm of its arguments, element by element.
    abs(x): The absolute value.
    sqrt(x): The square root.
    exp(x): The exponential of a plain number.
    log(x): The natural logarithm of a plain number.
    sin(x): The sine of an angle.
    cos(x): The cosine of an angle.
    tan(x): The tangent of an angle.
    asin(x): The angle that has this sine.
    acos(x): The angle that has this cosine.
    atan(x): The angle that has this tangent.
    floor(x): A plain number that is known before solving, rounded down.
    ceil(x): A plain number that is known before solving, rounded up.
    round(x): A plain number that is known before solving, rounded to the nearest whole one.
    prev(x, first): The value in the period before. The first period has none, unless 'first' gives it.
    next(x, last): The value in the period after. The last period takes 'last'.
    first(x): The value in the first period.
    last(x): The value in the last period.
    lag(x, length, first): The value so many periods, or so long, before. 'first' stands in where there is none.
    window(x, length): The sum over this period and those before it.
    year_before(x, first): The value in the investment year before. In the first year it is 'first', or 0.
    present_value(rate, once, yearly): What is paid in the investment years, discounted to the first.
    piecewise(x, curve, flat): The line through a curve's corners, continued past its ends unless it is 'flat'.
    lowest(x): The lower limit that the ranges of its decisions put on a value.
    highest(x): The upper limit that the ranges of its decisions put on a value.
    expect(x): The mean over scenarios, by their probabilities.
    probability(x): The chance that a condition holds.
    worst(x): The greatest value in any scenario.
    cvar(x, level): The mean over the highest '1 - level' of the probability.
    quantile(x, level): The value that is not exceeded with this probability. For reports only.
    value_at_risk(x, level): The same as 'quantile'. For reports only.
    lower(x): The lower envelope of the days behind a typical day.
    upper(x): The upper envelope of the days behind a typical day.
    csv(file, column, encoding, delimiter, {_DATA}): A column of a CSV file, or its whole table.
    excel(file, column, sheet, {_DATA}): A column of a workbook, or a whole sheet.
    loadshape(name, yearly, reactive, base): A load shape of the OpenDSS feeder, as a series.
    all(instance): Every instance of this one's family.
    parallel(condition): The first instance between the same two buses that meets the condition.
""")
VALUES = _entries("""
    true: A condition that holds, which is the number 1.
    false: A condition that does not hold, which is the number 0.
    pi: The ratio of a circle's circumference to its diameter.
    inf: No limit. It fits any unit.
    dt: The length of a period, in h.
    period: The period's number, from 0.
    hour: The time from the start to the beginning of the period, in h.
    time_of_day: The time on the clock as the period begins, in h.
    date: The number of the day, from 0.
    lead_time: In a rolling horizon, how far the period lies beyond those that are carried out, in h.
    weekday: From 1 for Monday to 7. It needs a start date.
    day: The day of the month, from 1. It needs a start date.
    day_of_year: From 1. It needs a start date.
    week: The ISO week. It needs a start date.
    month: From 1 to 12. It needs a start date.
    year: The year of the date, or the investment year.
""")
SETS = _entries("""
    forecast: The model's own values, with no scenarios.
    monte_carlo(count, seed, matching): Independent samples of the draws in the block.
    latin_hypercube(count, seed, matching): Samples of the draws in the block, spread evenly over each range.
    wasserstein(points, order): A few weighted points for each draw, in every pairing.
    typical_days(count, seasons, years, seed, real, extremes): A few days that stand for the histories in the block.
    every_day(days): All the days behind a set of typical days.
    corners(): Every pairing of the ends of the intervals in the block.
    reduce(set, count, extremes, keep_correlations, refine): The few scenarios that best stand for a set.
    outages(..., intact): One scenario for the outage of each of these lines or generators.
    years(years, days, until): Investment years, each of which stands for those up to the next.
    csv(file, encoding, delimiter, header, decimal, where): The scenarios that a CSV file lists.
    excel(file, sheet, header, decimal, where): The scenarios that a workbook lists.
""")
DISTRIBUTIONS = _entries(f"""
    normal(mean, sd, {_DRAW}): With no mean, an error of the forecast, which is relative if 'sd' has no unit.
    uniform(low, high, {_DRAW}): Every value between two ends is as likely.
    weibull(shape, scale, {_DRAW}): The Weibull distribution, as of wind speeds.
    beta(alpha, beta, low, high, {_DRAW}): The beta distribution, by default from 0 to 1.
    empirical(values, {_DRAW}): One of the values in a list or in a file's column.
""")
SOLVES = _entries("""
    auto: The method that fits the problem.
    weighted(weights): The least weighted sum of the objectives, each in its own unit.
    sweep(weight): A front of two objectives, with the weights '1 - weight' and 'weight'.
    lexicographic(tolerance): Each objective in turn, with those before it held within the tolerance.
    epsilon_constraint(points): A front on which every objective but one is limited. Name those, or give 'points'.
    ideal_point(weights, normalize): The point nearest to where every objective is at its own best.
    swarm(particles, iterations, weights): A particle swarm's search over the stage's decisions.
    ldbas(beetles, iterations, weights): A beetle antennae search over the stage's decisions.
    enumerate(weights): Every combination of the stage's decisions.
    kkt(complementarity, big_m, relax_integers): A follower, replaced by its conditions of optimality.
    rolling(window, step): A rolling horizon, which solves a window and carries out one step of it.
""")
PICKS = _entries("""
    topsis(weights): The point of a front that is nearest to the best and farthest from the worst.
    grey_target(weights): The point of a front that is nearest to the bullseye of the centred objectives.
""")
WEIGHTS = _entries("""
    entropy: For a pick, weights from how much each objective varies over the front.
    ahp(comparisons): Weights from a matrix that says how many times each row matters more than each column.
""")
AXES = _entries("""
    instance: The instances of a family.
    time: The periods.
    scenario: The scenarios.
""")
TYPES = _entries("""
    bool: True or false.
    integer: A whole number.
    binary: A decision between 0 and 1.
    text: A text in double quotes.
""")
