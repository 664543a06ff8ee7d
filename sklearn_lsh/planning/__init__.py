"""From a recall to a plan: the sample, the costs and the choice."""
