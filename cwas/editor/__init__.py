"""The server and the page of ``cwas edit``. The edits themselves are the library's, in `cwas.editing`."""
