"""The search estimators and their engine. Import them from :mod:`sklearn_lsh`.

A query runs through ``_neighbors``, ``_gather``, ``_batches``, ``_index``, a finder and
``_answers``. The modules, from the user down:

Estimators
    ``_neighbors`` and ``_deduplicator``, on the bases ``_editing``, ``_growing`` and
    ``_search_base``. ``_requests`` reads their parameters, and ``_stats`` scores a search.
Duplicates
    ``_duplicates`` keeps what is known of the rows so far: their ``_copies``, which are exactly
    equal, and the links that form ``_clusters``.
Rows that change
    A ``_collection`` is a few of ``_segment``, which ``_gather`` searches as one. ``_stored``
    and ``_caches`` turn it into plain values and back.
Planning
    The package ``planning`` makes a ``_plan``, which hashes through a ``_coder``.
Searching
    An ``_index`` takes its queries in ``_batches``, or a ``_single`` one by a short cut. One of
    the ``finders`` proposes candidates, and ``_answers`` verifies them.
"""
