"""The estimator that turns documents into sets."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_flag, check_integer, check_option
from sklearn_lsh._utils.rows import column_dtype, starts_of
from sklearn_lsh.text._columns import distinct_columns
from sklearn_lsh.text._dna import MAX_KMER, name_kmers
from sklearn_lsh.text._reading import Reader, iterate_documents
from sklearn_lsh.text._shingles import Names, name_characters
from sklearn_lsh.text._tokens import name_tokens, read_tokens
from sklearn_lsh.text._unicode import UNSPACED, Normaliser
from sklearn_lsh.text._words import name_words

#: The characters or tokens in one block, whose scratch arrays then fit the cache.
_BLOCK = 2**20


#: The size of each row of a block, their columns, and the values or the one value of those.
_Part = tuple[np.ndarray, np.ndarray, np.ndarray | float]


def _join(parts: list[_Part], n_features: int, runner: Runner) -> Any:
    """Copy blocks into one matrix. First touching its memory is slow, so threads share that."""
    edges = starts_of(np.array([len(part[1]) for part in parts], dtype=np.int64))
    columns: np.ndarray = np.empty(edges[-1], dtype=column_dtype(n_features))
    values = np.empty(edges[-1], dtype=np.float32)

    def copy(group: slice) -> None:
        for i in range(group.start, group.stop):
            span = slice(edges[i], edges[i + 1])
            _, columns[span], values[span] = parts[i]

    runner.quiet.map(copy, weighted_blocks(edges, 2**20))
    sizes = np.concatenate([edges[:0], *(part[0] for part in parts)])
    matrix = make_csr(values, columns, starts_of(sizes), n_features)
    matrix.has_canonical_format = True
    return matrix


class ShingleVectorizer(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn each document into the set of its shingles, as a row of a sparse matrix.

    A shingle is a run of consecutive words, characters or bases. Each is hashed to a column,
    so nothing is learnt and ``fit`` is optional. A text shorter than ``size`` is one shingle.
    None, NaN and text without words give an empty row.

    Parameters
    ----------
    analyzer : {"word", "multilingual", "char", "dna", "tokens"}, default="word"
        What a shingle is made of.

        - ``"word"``: runs of Unicode letters, digits, combining marks and underscores.
        - ``"char"``: code points, with each run of white space as one space and none at the
          ends. Choose it for short texts, and for scripts without spaces, such as Chinese.
        - ``"dna"``: bases. A k-mer and its reverse complement are one shingle. Case and white
          space are ignored. Any letter but ACGT breaks a k-mer, and so does a FASTA header,
          which is skipped. Of FASTQ, only the reads are used.
        - ``"tokens"``: each row is already a collection of strings, bytes or integers. Each
          member is one element as it stands; ``size`` and ``lowercase`` do not apply.
    size : int, default=3
        The length of a shingle. Try 3 to 5 words, 5 characters, or 21 bases (at most 32).
    n_features : int, default=None
        The number of columns. None means 2**31 - 1, or 2**62 for DNA. Columns cost this
        package nothing, but an estimator with a weight for each needs fewer, such as 2**20.
    binary : bool, default=True
        Store ones. False stores how often each shingle occurs.
    lowercase : bool, default=True
        Fold case, after the NFKC normalisation that all text gets.
    strip_accents : bool or "unicode", default=False
        Drop accents, as CountVectorizer does with ``"unicode"``.
    strip_invisible : bool, default=True
        Drop Unicode's default-ignorable characters, such as soft hyphens.
    preprocessor : callable, default=None
        Applied to the text of each document first.
    input : {"content", "filename"}, default="content"
        Whether a document is the text itself or the name of a file, which may be gzipped.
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
            Strings, bytes, file names or collections of tokens. It is read once.

        Returns
        -------
        sparse matrix of shape (n_documents, n_features)
            CSR of float32, with sorted indices.
        """
        return self._transform_batch(X)

    def _transform_batch(self, X: Any) -> Any:
        """Shingle a part of the documents, which is too few to judge the whole by."""
        n_features = self._check_parameters()

        def vectorize(documents: list[Any]) -> _Part:
            sizes, columns, counts = distinct_columns(*self._name(documents), n_features)
            return sizes, columns, 1.0 if self.binary else counts

        # A bar needs its total, and documents that are in memory can be cut up ahead to give one.
        in_memory = isinstance(X, list | tuple | np.ndarray) or hasattr(X, "iloc")
        ahead = self.verbose and self.input == "content" and in_memory
        blocks = list(self._blocks(X)) if ahead else self._blocks(X)
        total = len(blocks) if isinstance(blocks, list) else None
        runner = Runner.of(self)
        return _join(list(runner.stream(vectorize, blocks, "Shingling", total)), n_features, runner)

    def _check_parameters(self) -> int:
        """Refuse bad parameters, and give the number of columns."""
        analyzers = "word", "multilingual", "char", "dna", "tokens"
        is_dna = check_option("analyzer", self.analyzer, analyzers) == "dna"
        check_integer("size", self.size, 1, MAX_KMER if is_dna else 2**31)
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
        try:
            "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError):
            raise ValueError(
                f"encoding must name a text encoding; got {self.encoding!r}."
            ) from None
        if self.n_features is None:
            return 2**62 if is_dna else 2**31 - 1
        return check_integer("n_features", self.n_features, 1, 2**62)

    def _blocks(self, X: Any) -> Iterator[list[Any]]:
        """Read the documents, a block at a time."""
        of_tokens = self.analyzer == "tokens"
        is_text = type(X) is list and self.input == "content" and not of_tokens
        # A loop in Python holds the GIL, and so keeps the threads that shingle waiting.
        if is_text and set(map(type, X)) == {str}:
            lengths = np.fromiter(map(len, X), dtype=np.int64, count=len(X))
            yield from (X[block] for block in weighted_blocks(starts_of(lengths), _BLOCK, 16))
            return
        reader = Reader(self.input == "filename", self.encoding, self.decode_error)
        read = read_tokens if of_tokens else reader.read
        # From any other source, plain strings at least skip the call.
        ready = None if of_tokens or reader.from_files else str
        block, weight = [], 0
        for position, document in enumerate(iterate_documents(X, allow_matrix=of_tokens)):
            content = document if type(document) is ready else read(document, position)
            block.append(content)
            weight += len(content) + 16
            if weight >= _BLOCK:
                yield block
                block, weight = [], 0
        if block:
            yield block

    def _name(self, documents: list[Any]) -> Names:
        if self.analyzer == "tokens":
            return name_tokens(documents)
        if self.analyzer == "dna":
            return name_kmers(documents, int(self.size))
        if self.preprocessor:
            documents = list(map(self.preprocessor, documents))
        flags = map(bool, (self.lowercase, self.strip_accents, self.strip_invisible))
        documents = list(map(Normaliser(*flags), documents))
        if self.analyzer == "multilingual":
            documents = [re.sub(f"[{UNSPACED}]", r" \g<0> ", text) for text in documents]
        name = name_characters if self.analyzer == "char" else name_words
        return name(documents, int(self.size), bool(self.lowercase))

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
