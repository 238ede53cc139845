# The same environment as `make setup`, through conda. Set-up takes these versions of the programs.
name: bayestreat
channels:
  - conda-forge
dependencies:
  - python>=3.11,<=3.13.99
  - quarto=1.9.38
  - katex=0.16.9
  - actionlint=1.7.12
  - pip
  - pip:
      - -r requirements.txt
      - -e .
