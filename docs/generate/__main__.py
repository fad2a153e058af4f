"""`python -m docs.generate` rewrites every generated part that is out of date."""

from docs.generate.pages import PAGES, ROOT, filled

for page in PAGES:
    text = filled(page)
    if text != page.read_text(encoding="utf-8"):
        page.write_text(text, encoding="utf-8")
        print(f"Updated {page.relative_to(ROOT)}")
