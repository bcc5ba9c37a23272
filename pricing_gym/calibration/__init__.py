"""From a seller's sales file to a scenario, and to today's price."""

#: The demand curves that are fitted: each has one parameter.
KINDS = ("exponential", "linear", "quadratic", "logit", "isoelastic")
SEASONS = ("weekday", "month", "trend")
