"""report.html: `page` is the page and its parts, `figures` the pictures, and `study` what a study shows."""
