"""What proposes candidates.

The table, sketch and range finders hash. The overlap, weighted, product and MIL finders are exact,
and ``_families`` says which serves a metric. Those for tables of counts search the ``_distinct``
rows only.
"""
