site_name: bmsfit
site_description: Experience rating for insurance, from a panel of contracts to a bonus-malus tariff.
docs_dir: build/manual # docs/gather.py fills it

theme:
  font: false
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

markdown_extensions:
  - md_in_html
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            filters: ["!^_", "!^internal$", "!^initialize$"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_source: false
            show_root_toc_entry: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - book-in-force.md
      - study-files.md
      - decision.md
      - glossary.md
  - Data:
      - files.md
      - preparing.md
      - segments.md
      - datasets.md
      - large-portfolios.md
  - Models:
      - count-models.md
      - formulas.md
      - offsets.md
      - bms.md
      - table-bms.md
      - history.md
      - item-risk.md
      - random-effects.md
      - bayes.md
      - severity.md
  - Tariffs:
      - scales.md
      - relativities.md
      - credibility.md
      - collision.md
      - bonus-hunger.md
      - premium-impact.md
  - Validation:
      - cross-validation.md
      - checks.md
      - bootstrap.md
      - studies.md
  - Output:
      - tables-and-plots.md
      - saved-fits.md
      - deployment.md
      - rating-tables.md
  - Reports:
      - reports/model-comparison.md
      - reports/replication.md
      - reports/benchmarks.md
      - reports/history-study.md
      - reports/bonus-hunger.md
      - reports/verdict.md
      - reports/recovery.md
  - The project:
      - sources.md
      - architecture.md
      - contributing.md
  - Reference:
      - limits.md
      - commands.md
      - saved-format.md
      - upgrading.md
      - reference.md
