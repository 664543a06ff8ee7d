"""From a recall to a plan.

``_planner`` chooses among the drafts of each ``*_planner``, which measure ``_budgets`` on a
``_sample``.
"""
