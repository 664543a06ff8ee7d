"""The estimator that turns documents into sets."""

import codecs
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import TransformerMixin

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.columns import Utf8, unwrap
from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_flag, check_integer, check_option
from sklearn_lsh._utils.rows import SparseRows, column_dtype, sizes_of, starts_of
from sklearn_lsh._utils.set_output import SparseOutputMixin
from sklearn_lsh.text._code_points import Texts, from_strings, from_utf8
from sklearn_lsh.text._columns import columns_of, distinct_columns
from sklearn_lsh.text._decoding import Reader
from sklearn_lsh.text._diagnosis import Probe, diagnose, take_probes
from sklearn_lsh.text._fastq import without_qualities
from sklearn_lsh.text._reading import fields_of, is_in_memory, text_blocks, token_blocks
from sklearn_lsh.text._sequences import MAX_KMER, name_kmers
from sklearn_lsh.text._shingles import Names, name_characters
from sklearn_lsh.text._spelling import spell
from sklearn_lsh.text._tokens import Tokens, name_tokens
from sklearn_lsh.text._unicode import Normaliser
from sklearn_lsh.text._words import name_words

_SEQUENCES = ("dna", "protein")


class _Part(NamedTuple):
    """The rows of one block."""

    sizes: np.ndarray
    columns: np.ndarray
    #: The value of each column, or the one value of all.
    values: np.ndarray | float
    probes: list[Probe]


def _join(parts: list[_Part], n_features: int, runner: Runner) -> Any:
    """Copy blocks into one matrix. First touching its memory is slow, so threads share that."""
    edges = starts_of(np.array([len(part.columns) for part in parts], dtype=np.int64))
    columns: np.ndarray = np.empty(edges[-1], dtype=column_dtype(n_features))
    values = np.empty(edges[-1], dtype=np.float32)

    def copy(group: slice) -> None:
        for i in range(group.start, group.stop):
            span = slice(edges[i], edges[i + 1])
            columns[span], values[span] = parts[i].columns, parts[i].values

    runner.quiet.map(copy, weighted_blocks(edges, 2**20))
    sizes = np.concatenate([edges[:0], *(part.sizes for part in parts)])
    matrix = make_csr(values, columns, starts_of(sizes), n_features)
    matrix.has_canonical_format = True
    return matrix


class ShingleVectorizer(SparseOutputMixin, TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each document into the set of its shingles, as a row of a sparse matrix.

    A shingle is a run of consecutive words, characters, bases or amino acids. Each is hashed to a
    column, so nothing is learnt and ``fit`` is optional. A text shorter than ``size`` is one
    shingle. None, NaN and text without words give an empty row. A result that is almost surely
    not what was meant, such as sets that are mostly empty or all alike, draws a warning that
    names the cause. See :doc:`/guide/input`.

    Parameters
    ----------
    analyzer : {"word", "multilingual", "char", "dna", "protein", "tokens"}, default="word"
        What a shingle is made of.

        - ``"word"``: runs of Unicode letters, digits, combining marks and underscores.
        - ``"multilingual"``: the same, but each character of a script without spaces, such as
          Chinese, Japanese or Thai, is a word. Other text gets the columns of ``"word"``.
        - ``"char"``: code points, with each run of white space as one space and none at the
          ends. Choose it for short texts, such as names.
        - ``"dna"``: bases, bare or in FASTA or FASTQ. A k-mer and its reverse complement are one
          shingle, and U is T. Case, white space, digits and comments are ignored. Any other
          character breaks a k-mer, and so does the start of a record.
        - ``"protein"``: amino acids, read in the same way. B, J, X, Z and ``*`` break a k-mer.
        - ``"tokens"``: each row is already a collection of strings, bytes or integers. Each
          member is one element as it stands, and missing ones are skipped.
    size : int, default=3
        The length of a shingle. Try 3 to 5 words, 5 characters, 21 bases (at most 32), or 5 to 9
        amino acids. Tokens do not use it.
    n_features : int, default=None
        The number of columns. None means 2**31 - 1, or 2**62 for sequences. Columns cost this
        package nothing, but an estimator with a weight for each needs fewer, such as 2**20.
    binary : bool, default=True
        Store ones. False stores how often each shingle occurs.
    lowercase : bool, default=True
        Fold case, after the NFKC normalisation that all text gets. This and the next two
        parameters do not apply to sequences or tokens.
    strip_accents : bool or "unicode", default=False
        Drop accents, as CountVectorizer does with ``"unicode"``, so that "é" is "e".
    strip_invisible : bool, default=True
        Drop Unicode's default-ignorable characters first, such as soft hyphens and variation
        selectors. U+200B and U+200C still separate words. A vectorizer that was stored in format
        1 loads with False, and so keeps its columns.
    preprocessor : callable, default=None
        Takes the text of each document that is not missing, and returns a string: to remove
        markup, for instance. Unlike in CountVectorizer, the three parameters above still apply
        to the result. Only a pickle can store a vectorizer that has one.
    input : {"content", "filename"}, default="content"
        Whether a document is the text itself or the name of a file. Files and bytes may be
        compressed with gzip, bz2, xz or zstd.
    encoding : str, default="utf-8"
        The encoding of bytes and files that do not start with a byte-order mark.
    decode_error : {"strict", "ignore", "replace"}, default="strict"
        What to do with bytes that are not valid in the encoding.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.

    See Also
    --------
    Deduplicator : Finds the documents whose sets are nearly the same.

    References
    ----------
    Broder, "On the Resemblance and Containment of Documents".

    Examples
    --------
    >>> from sklearn_lsh import ShingleVectorizer
    >>> sets = ShingleVectorizer(size=2).fit_transform(["To be, or not to be", None])
    >>> sets.shape, sets[0].nnz, sets[1].nnz
    ((2, 2147483647), 4, 0)
    """

    def __init__(
        self,
        analyzer: str = "word",
        *,
        size: int = 3,
        n_features: int | None = None,
        binary: bool = True,
        lowercase: bool = True,
        strip_accents: bool | str | None = False,
        strip_invisible: bool = True,
        preprocessor: Callable[[str], str] | None = None,
        input: str = "content",
        encoding: str = "utf-8",
        decode_error: str = "strict",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.analyzer = analyzer
        self.size = size
        self.n_features = n_features
        self.binary = binary
        self.lowercase = lowercase
        self.strip_accents = strip_accents
        self.strip_invisible = strip_invisible
        self.preprocessor = preprocessor
        self.input = input
        self.encoding = encoding
        self.decode_error = decode_error
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters; there is nothing to learn.

        Parameters
        ----------
        X : iterable of documents
            Not read.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The vectorizer.
        """
        self._check_parameters()
        return self

    def transform(self, X: Any) -> Any:
        """Shingle the documents.

        Parameters
        ----------
        X : iterable of documents
            Strings, bytes, file names or collections of tokens, in a list, an iterator, or a
            column of pandas, polars, Arrow or Hugging Face. It is read once. A table of several
            columns of text gives each row the shingles of all its cells.

        Returns
        -------
        sparse matrix of shape (n_documents, n_features)
            CSR of float32, with sorted indices.
        """
        sets, probes, doubts = self._shingle(X, sampled=True)
        if doubt := doubts[0] if doubts else diagnose(self, probes, sets):
            warn_caller(doubt)
        return self._with_index(sets, X)

    @property
    def _n_features_out(self) -> int:
        return self._check_parameters()

    def _transform_batch(self, X: Any) -> Any:
        """Shingle a part of the documents, which is too few to judge the whole by."""
        return self._shingle(X, sampled=False)[0]

    def _bags(self, texts: Any) -> Iterator[SparseRows]:
        """Give the columns of blocks of plain texts as they come, unsorted and with repeats."""
        n_features = self._check_parameters()
        for block in text_blocks(unwrap(texts), Reader(False, "utf-8", "strict", None)):
            names, starts = self._name(self._texts(block))
            yield SparseRows(starts, columns_of(names, n_features), None, n_features)

    def _shingle(self, X: Any, sampled: bool) -> tuple[Any, list[Probe], list[str]]:
        """Give the sets, a sample of the documents, and any doubts from reading them."""
        self._check_parameters()
        fields = fields_of(X, self.analyzer == "tokens")
        if len(fields) == 1:
            return self._shingle_field(fields[0][1], sampled)
        sets, doubts = None, []
        for name, field in fields:
            try:
                own, _, more = self._shingle_field(field, False)
            except ValueError as error:
                raise ValueError(f"In column {name!r}: {error}") from None
            sets = own if sets is None else sets.maximum(own) if self.binary else sets + own
            doubts += more
        return sets, [], doubts

    def _shingle_field(self, documents: Any, sampled: bool) -> tuple[Any, list[Probe], list[str]]:
        n_features, runner = self._check_parameters(), Runner.of(self)
        of_tokens, from_files = self.analyzer == "tokens", self.input == "filename"
        reader = Reader(from_files, self.encoding, self.decode_error, self.preprocessor)

        def vectorize(block: list[str] | Utf8 | Tokens) -> _Part:
            content = block if isinstance(block, Tokens) else self._texts(block)
            names, starts = self._name(content)
            n_shingles = sizes_of(starts)
            sizes, columns, counts = distinct_columns(names, starts, n_features)
            probes = take_probes(content, n_shingles, sizes) if sampled else []
            return _Part(sizes, columns, 1.0 if self.binary else counts, probes)

        of_sequences = self.analyzer in _SEQUENCES
        blocks: Any = (
            token_blocks(documents) if of_tokens else text_blocks(documents, reader, of_sequences)
        )
        total = None
        # A bar needs its total, and documents that are in memory can be cut up ahead to give one.
        if self.verbose and not from_files and is_in_memory(documents):
            total = len(blocks := list(blocks))
        parts = list(runner.stream(vectorize, blocks, "Shingling", total))
        probes = [probe for part in parts for probe in part.probes]
        return _join(parts, n_features, runner), probes, reader.doubts

    def _check_parameters(self) -> int:
        """Refuse bad parameters, and give the number of columns."""
        check_option(
            "analyzer", self.analyzer, ("word", "multilingual", "char", *_SEQUENCES, "tokens")
        )
        check_integer("size", self.size, 1, MAX_KMER if self.analyzer == "dna" else 2**31)
        check_flag("binary", self.binary)
        check_flag("lowercase", self.lowercase)
        check_flag("strip_invisible", self.strip_invisible)
        if not isinstance(self.strip_accents, bool | np.bool_ | None) and (
            not isinstance(self.strip_accents, str) or self.strip_accents != "unicode"
        ):
            raise ValueError(
                f"strip_accents must be True, False or 'unicode'; got {self.strip_accents!r}."
            )
        if self.preprocessor is not None and not callable(self.preprocessor):
            raise ValueError(f"preprocessor must be None or callable; got {self.preprocessor!r}.")
        check_option("input", self.input, ("content", "filename"))
        check_option("decode_error", self.decode_error, ("strict", "ignore", "replace"))
        Runner.of(self)
        if self.analyzer == "tokens" and self.input == "filename":
            raise ValueError("analyzer='tokens' takes collections, so input must be 'content'.")
        if self.analyzer == "tokens" and self.preprocessor is not None:
            raise ValueError("analyzer='tokens' takes no text, so preprocessor must be None.")
        try:
            "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError):
            raise ValueError(
                f"encoding must name a text encoding; got {self.encoding!r}."
            ) from None
        if self.n_features is None:
            return 2**62 if self.analyzer in _SEQUENCES else 2**31 - 1
        return check_integer("n_features", self.n_features, 1, 2**62)

    def _texts(self, block: list[str] | Utf8) -> Texts:
        texts = (
            from_utf8(block, self.decode_error) if isinstance(block, Utf8) else from_strings(block)
        )
        return without_qualities(texts) if self.analyzer in _SEQUENCES else texts

    def _name(self, content: Texts | Tokens) -> Names:
        if isinstance(content, Tokens):
            return name_tokens(content)
        if self.analyzer in _SEQUENCES:
            return name_kmers(content, int(self.size), self.analyzer == "protein")
        flags = map(bool, (self.lowercase, self.strip_accents, self.strip_invisible))
        spelt = spell(content, self.analyzer, Normaliser(*flags))
        name = name_characters if self.analyzer == "char" else name_words
        return name(*spelt, int(self.size), bool(self.lowercase))

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> dict[str, Any]:
        if version > 1:
            return state
        # As plain attributes, since a user's subclass may not have these parameters.
        added = {"strip_accents": False, "strip_invisible": False, "preprocessor": None}
        return state | {"other": added | state.get("other", {})}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        tags.input_tags.allow_nan = True
        tags.requires_fit = False
        tags.transformer_tags.preserves_dtype = []
        return tags
