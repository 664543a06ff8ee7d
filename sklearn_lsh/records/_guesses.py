"""Every guess that is made about a user's files, and what is said where one may be wrong.

No guess may cost a record. Each is therefore one of three things:

- safe: it follows from the file, or at worst it leaves a duplicate in;
- a doubt: the work goes on after a warning, which ``--quiet`` does not hide;
- a refusal: nothing is done, and the message names the cure.

A new guess gets its entry here. The messages go through ``ReadOptions.doubt`` and ``.refusal``.
"""

# Which files of a folder count (_inputs.py, _folders.py)
#
# Safe: a pattern that is no file's name is expanded. Hidden things are left out, and links are
# followed, each file once. A folder holds records if at least half of its files do, and otherwise
# documents. Of a saved data set, the files that its state.json lists count.
LEFT_OUT = (
    "{folder} is read as files of records, which leaves out {files}. Name a file to have it read; "
    "with --format text, each file is one document."
)
RECORDS_AS_DOCUMENTS = (
    "Each file in {folder} is read as one document, even {files}. To read records, name their "
    "files, or their format with --format."
)
NOT_REGULAR = "{path} is left out: it is not a regular file."
IN_VERSIONED_TABLE = (
    "{path} is {table}, whose files also hold deleted and outdated rows. To read only "
    "the current ones, export the table to plain Parquet."
)
REFUSE_VERSIONED_TABLE = (
    "{folder} is {table}, whose log says which files and rows count. Export the table to plain "
    "Parquet first."
)
REFUSE_FEW_RECORDS = (
    "Most files in {folder} have no columns. Name the files to read, or their format with --format."
)

# The format (_formats.py)
#
# Safe: a file's first bytes tell its compression, and whether it is Parquet, Arrow, a JSON array or
# JSON Lines. Only then does its name count.
ONE_DOCUMENT = (
    "{path} is read as one document. If it has a record on each line, give --format lines; for "
    "other records, name their --format."
)
ONE_RECORD = (
    "{path} is read as one record. If its records are the entries of {column!r}, write them to a "
    "file of their own first, as with jq or with pandas' to_json(orient='records')."
)
NOT_TEXT = "{path} is {format}, not text. Such files are kept, and are not compared."
REFUSE_OTHER_FORMAT = "{path} cannot be read: it is {format}. Unpack or convert it first."

# The encoding (text/_encodings.py)
#
# Safe: a byte-order mark, the zero bytes of UTF-16 and UTF-32, and valid UTF-8. Records are copied
# as bytes, so a wrong encoding changes none.
ENCODING = (
    "{place} is not UTF-8. Such text is read as {encoding}; if that is wrong, name the encoding "
    "with --encoding."
)

# The dialect of CSV (_csv_layout.py, _csv_quoting.py)
#
# Safe: the separator is the one that gives a regular table, and the quoting the one that reads the
# whole file with the fewest faults. An unquoted NA, NULL or \N is no text, so its record stays.
QUOTING = (
    "{path} can be read in two ways: as {n_rows:,} rows with --quoting {chosen}, which is used, or "
    "as {n_others:,} with --quoting {other}. Give the right one."
)
SHORT_ROW = (
    "{place} has fewer fields than the header. In such rows the last columns count as empty."
)

# The header of CSV (_csv_layout.py)
#
# Safe: titles and comments above the header are copied as they are.
HEADER = (
    "The first row of {path} is taken for its header, yet {cell!r} looks like data. If the file "
    "has no header, give --no-header."
)

# The column (_columns.py)
#
# Safe: the column "text". Else the only column of plain text, unless a nested one holds chats or
# more text. Else the only column that holds any text. Only the first records tell, so the result is
# looked at too.
LABELS = (
    "{path} is compared by {column!r} alone, which looks like a label: records with the same one "
    "count as duplicates. Name the columns to compare with {option}."
)
MOST_REMOVED = (
    "Most records are duplicates by {column!r}, which was guessed to be their text. Other columns "
    "may tell them apart; name those to compare with --column."
)
NUMBERS = (
    "The column {column!r} of {path} holds lists or objects of numbers, and only strings in those "
    "count. Name a single number by its path, or store the values as text."
)
OTHER_COLUMN = "{path} has no column {wanted!r}, so {column!r} is read. To choose, give {option}."
CHATS_AS_TEXT = (
    "The column {column!r} of {path} holds chats that are written out as one string, so a long "
    "shared prompt makes them all alike. Store them as lists, or give --exact or --ignore."
)
REFUSE_COLUMNS = "{path} has no column {wanted!r}. {listed} Name the text with {option}."
REFUSE_ID_COLUMN = "{path} has no column {wanted!r}. {listed} Name the id with --id-column."
REFUSE_SAME_NAMES = (
    "{path} has {count} columns named {wanted!r}. Rename one, or give its exact spelling. {listed}"
)
