# conda env create -f environment.yml, from this folder. The versions are those of constraints.txt.
name: binary-quantum-control
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[study]
