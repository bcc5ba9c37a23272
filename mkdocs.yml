site_name: pricing-gym
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  examples/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]
extra_css: [assets/site.css]
extra:
  # Without a file of this name, the offline plugin would load one from the internet.
  polyfills: [assets/iframe-worker.js]

markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc: {permalink: true}]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
            filters: public

nav:
  - index.md
  - Tutorial:
      - tutorial/1-first-policy.md
      - tutorial/2-train.md
      - tutorial/3-explain.md
      - tutorial/4-paper.md
      - tutorial/5-own-problem.md
  - Guides:
      - your-agent.md
      - libraries.md
      - suites.md
      - training.md
      - logs.md
      - leaderboard.md
      - looking-inside.md
      - hard-tasks.md
      - competition.md
      - sales.md
      - markdowns.md
      - adding-a-problem.md
  - Environments:
      - Overview: environments.md
      - environments/DecayBalancing-v0.md
      - environments/Nonperishable-v0.md
      - environments/NonperishableStopping-v0.md
      - environments/ProductVersioning-v0.md
      - environments/MultiStore-v0.md
      - environments/FiniteHorizon-v0.md
      - environments/UnknownDemand-v0.md
      - environments/AirlineNetworkM1-v0.md
      - environments/AirlineNetworkM2-v0.md
      - environments/AirlineNetworkM3-v0.md
      - environments/AirlineNetwork-v0.md
      - environments/TwoMarkets-v0.md
      - environments/DriftingMarket-v0.md
      - environments/SeasonLearning-v0.md
      - environments/ChoiceNetwork-v0.md
      - environments/Markdown-v0.md
      - environments/CompetingSeason-v0.md
      - environments/RepeatedPricing-v0.md
      - environments/ContextualPricing-v0.md
      - environments/FreshGoods-v0.md
      - environments/Substitutes-v0.md
      - environments/ReferencePrice-v0.md
      - environments/Overbooking-v0.md
  - Reference:
      - baselines.md
      - api.md
      - formats.md
      - limits.md
      - speed.md
      - glossary.md
  - Explanation:
      - scoring.md
      - uniformisation.md
      - papers.md
  - Leaderboard: results/index.html
  - contributing.md
