// Package rowset stores a table's rows as immutable Parquet files.
//
// A file holds its rows in apply order. It has every column, hidden ones too, of the table definition that
// it was written with: in that order, under those names, all OPTIONAL, with column IDs as field ids. A later
// ALTER changes no file, so a reader finds columns by ID, casts those that were widened, and uses Backfill
// for those that are absent. Stats tells it what a file has without opening it.
//
//	Column type            Parquet type                                  DuckDB reads
//	BOOLEAN                BOOLEAN                                       BOOLEAN
//	TINYINT, SMALLINT      INT32, INT(8 or 16, signed)                   TINYINT, SMALLINT
//	INT, BIGINT            INT32, INT64                                  INTEGER, BIGINT
//	LARGEINT               BYTE_ARRAY, STRING: decimal digits            VARCHAR, to cast to HUGEINT
//	FLOAT, DOUBLE          FLOAT, DOUBLE; always finite                  FLOAT, DOUBLE
//	DECIMAL(p, s)          INT32 (p <= 9), INT64 (p <= 18), or else
//	                       the shortest FIXED_LEN_BYTE_ARRAY; DECIMAL    DECIMAL(p, s)
//	DATE                   INT32, DATE                                   DATE
//	DATETIME(s)            INT64, TIMESTAMP(MICROS, not UTC-adjusted)    TIMESTAMP
//	CHAR, VARCHAR, STRING  BYTE_ARRAY, STRING                            VARCHAR
//	JSON, VARIANT          BYTE_ARRAY, STRING: valid, compact JSON       VARCHAR, to cast to JSON
//	ARRAY, MAP, STRUCT     BYTE_ARRAY, STRING: normalised JSON           VARCHAR, to cast through JSON
//
// LARGEINT is text because no Parquet number that readers accept has all 128 bits.
//
// In normalised JSON an ARRAY is an array, a MAP is an object with distinct keys in canonical text, and a
// STRUCT is an object with every field, in order. Booleans are true and false, numbers of every type are
// JSON numbers with all their digits, and dates and times are strings in canonical text.
//
// A file made by Merge or WriteScratch ends with two more BIGINT columns. TimeColumnID has each row's commit
// time, and VersionColumnID the table version that committed it; neither ever falls from one row to the next. In
// any other file all rows have their part's version. Before those two, Merge keeps the dropped columns that a
// kept version still has. It sorts expired rows by key, and collapses them.
//
// Deleting rows changes no file either. A part's masks mark them, ReadLive leaves them out, and Rewrite drops them.
package rowset
