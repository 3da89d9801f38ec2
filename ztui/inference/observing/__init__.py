"""How a model's curve becomes a count: lags, days of the week and noise; and the likelihood of the counts."""
