site_name: scenephot
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
hooks: [.ci/site_links.py]
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - idea.md
  - Guides:
      - guides/first-light-curve.md
      - guides/several-telescopes.md
      - guides/no-template.md
      - guides/blended-sources.md
      - guides/crowded-fields.md
      - guides/survey.md
      - guides/survey-cutouts.md
      - guides/alerts.md
      - guides/supplied-psf.md
      - guides/space-telescopes.md
      - guides/is-my-result-right.md
      - guides/vet-it.md
      - guides/send-it.md
      - guides/instrument-plugin.md
      - guides/effect-plugin.md
  - What goes in:
      - inputs.md
      - instruments.md
      - archives.md
  - What comes out:
      - outputs.md
      - flags.md
      - warnings.md
  - Reference:
      - commands.md
      - config.md
      - python.md
      - api.md
  - The method:
      - method.md
      - method/frames.md
      - method/series.md
      - method/scene.md
      - method/errors.md
      - method/calibration.md
      - method/validation.md
      - accuracy.md
      - performance.md
  - Extending it:
      - plugins.md
      - architecture.md
