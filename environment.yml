# The same environment as `make setup`, through conda, with Quarto.
name: bayestreat
channels:
  - conda-forge
dependencies:
  - python=3.11
  - quarto=1.10
  - pip
  - pip:
      - -r requirements.txt
      - -e .
