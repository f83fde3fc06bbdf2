site_name: OMORA Gym
use_directory_urls: false
strict: true
hooks: [docs/site.py]
extra_css: [site.css]
exclude_docs: |
  site.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site asks no other host for anything
  features: [navigation.sections, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents]
          options:
            heading_level: 3
            preload_modules: [omora_agents] # `omora_gym.evaluate` is defined there
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^model_config$"]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Leaderboard: leaderboard.md
  - How to:
      - how-to/score-an-agent.md
      - how-to/use-a-library.md
      - how-to/train.md
      - how-to/enter-the-leaderboard.md
      - how-to/change-the-model.md
      - how-to/import-a-city.md
      - how-to/sweep.md
      - how-to/write-an-evaluation.md
      - how-to/watch.md
  - Reference:
      - reference/features.md
      - reference/environment.md
      - reference/scenarios.md
      - reference/contention.md
      - reference/radios.md
      - reference/tasks.md
      - reference/parts.md
      - reference/agents.md
      - reference/results.md
      - reference/leaderboards.md
      - reference/training.md
      - reference/imports.md
      - reference/speed.md
      - reference/commands.md
      - reference/api.md
  - Explanation:
      - explanation/score.md
      - explanation/controllers.md
      - explanation/learning.md
      - explanation/task-agents.md
      - explanation/bounds.md
      - explanation/paper.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
