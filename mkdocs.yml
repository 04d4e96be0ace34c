site_name: gridlang
site_description: A language for optimising power distribution grids
site_dir: build/site
strict: true
hooks: [scripts/manual/site.py]

theme:
  name: material
  font: false  # Or the pages would fetch fonts from the internet.
  palette: { primary: custom, accent: custom }
  icon: { logo: material/transmission-tower }
  features: [navigation.tabs, navigation.sections, navigation.indexes, navigation.prune, navigation.footer, search.highlight, content.code.copy]
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
plugins: [search, offline]

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Tutorial:
      - tutorial/README.md
      - tutorial/day.md
      - tutorial/plan.md
  - How-to:
      - how-to/README.md
      - how-to/coming-from.md
      - how-to/editor.md
      - Connecting generation:
          - how-to/hosting-capacity.md
          - how-to/unbalanced-feeder.md
          - how-to/operating-envelopes.md
          - how-to/volt-var.md
          - how-to/parameter-sweep.md
      - Operating a feeder:
          - how-to/losses.md
          - how-to/reconfiguration.md
          - how-to/conservation-voltage.md
          - how-to/meter-data.md
          - how-to/nodal-prices.md
          - how-to/pq-area.md
      - Outages:
          - how-to/outages.md
          - how-to/restoration.md
      - Storage and flexible demand:
          - how-to/peak-shaving.md
          - how-to/rolling-horizon.md
          - how-to/ev-charging.md
          - how-to/heat-pump.md
          - how-to/unit-commitment.md
      - Planning:
          - how-to/reinforcement.md
          - how-to/chance-constraints.md
          - how-to/soft-open-points.md
          - how-to/trade-off.md
          - how-to/out-of-sample.md
      - Your own data and devices:
          - how-to/own-network.md
          - how-to/own-device.md
          - how-to/python.md
          - how-to/infeasible.md
  - Reference:
      - reference/README.md
      - reference/glossary.md
      - Writing a model:
          - reference/language.md
          - reference/library.md
          - reference/devices.md
          - reference/phases.md
          - reference/time.md
          - reference/outages.md
          - reference/controls.md
          - reference/scenarios.md
          - reference/stages.md
          - reference/search.md
          - reference/bilevel.md
      - Your files:
          - reference/data.md
          - reference/pandapower.md
          - reference/matpower.md
          - reference/opendss.md
      - Running:
          - reference/installing.md
          - reference/commands.md
          - reference/running.md
          - reference/backends.md
      - Reading the answer:
          - reference/results.md
          - reference/troubleshooting.md
          - reference/limits.md
  - Explanation:
      - explanation/README.md
      - explanation/trust.md
      - explanation/methods.md
      - explanation/large-models.md
      - explanation/hosting-and-envelopes.md
      - explanation/accuracy.md
      - explanation/performance.md
      - The four papers:
          - explanation/papers/README.md
          - explanation/papers/day_ahead_reactive.md
          - explanation/papers/flexibility_planning.md
          - explanation/papers/reactive_planning.md
          - explanation/papers/sop_planning.md
      - For developers:
          - extending.md
          - architecture.md
