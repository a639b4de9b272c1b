"""One module a part: `cases` says what to measure, and `report` turns the data into a page."""
