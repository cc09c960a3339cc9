site_name: jaxcop
theme: readthedocs
markdown_extensions: [tables, fenced_code]
nav:
  - index.md
  - choosing.md
  - families.md
  - models.md
  - margins.md
  - measures.md
  - estimation.md
  - resampling.md
  - tests.md
  - ties.md
  - time-series.md
  - many-columns.md
  - dynamics.md
  - extending.md
  - validity.md
  - jax.md
  - numpyro.md
  - files.md
  - performance.md
  - from-r.md
  - papers.md
  - api.md
  - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            filters: ["!^_"]
            docstring_options: {warnings: false}
