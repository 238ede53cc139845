# The same environment as `make setup`, through conda, with Quarto.
name: bayestreat
channels:
  - conda-forge
dependencies:
  - python>=3.11,<=3.13.99
  - quarto>=1.9,<=1.10.18
  - pip
  - pip:
      - -r requirements.txt
      - -e .
