# The same pins for conda users: conda env create -f envs/analysis.yaml, then pip install --no-deps .
name: gammabar
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
