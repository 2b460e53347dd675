"""The site's navigation, which is read from the contents in index.md.

That page thus stays plain Markdown. Each of its sections becomes a part of the sidebar, with the
pages that the section's table links to. Sphinx warns of a page that is in none.
"""

import re

_PAGE_IN_TABLE = re.compile(r"^\| \[(.*?)\]\(([\w/-]+)\.md\)", re.MULTILINE)


def add_toctrees(app, page, source):
    """Append a hidden table of contents to the first page, for each of its sections."""
    if page != app.config.root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        entries = "".join(f"{title} <{path}>\n" for title, path in _PAGE_IN_TABLE.findall(section))
        if entries:
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_toctrees)
    return {"parallel_read_safe": True}
